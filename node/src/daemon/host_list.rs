//! Reads a fleet's list again and again, on a thread of its own, since a lookup or a disk may hang.

use std::collections::{BTreeSet, HashMap};
use std::net::{SocketAddr, ToSocketAddrs, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use mdo_proto::Listing;
use tokio::sync::watch;

use crate::files::{Hosts, MAX_HOSTS, read_hosts_file};

/// The list is read this many times in each `timeout`, but within the limits below.
const READS_PER_TIMEOUT: u32 = 4;
const SHORTEST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// A changed file must read the same after this long, since it may be half written.
const SETTLING: Duration = Duration::from_millis(50);

#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Reading {
    /// Nothing until the list has been read once. What cannot be read later stays as it was.
    pub listing: Option<Listing>,
    /// What went wrong the last time.
    pub trouble: Option<String>,
}

#[derive(Clone)]
pub(super) struct Source {
    pub hosts: Hosts,
    pub timeout: Duration,
}

pub(super) struct HostList {
    source: watch::Sender<Source>,
    pub reading: watch::Receiver<Reading>,
}

impl HostList {
    /// The thread ends when this is dropped.
    pub fn start(source: Source, listen: SocketAddr) -> std::io::Result<HostList> {
        let (source, sources) = watch::channel(source);
        let (readings, reading) = watch::channel(Reading::default());
        let mut reader = Reader::new(listen);
        let work = move || {
            while !readings.is_closed() {
                let Source { hosts, timeout } = sources.borrow().clone();
                let new = reader.read(&hosts, |name| Ok(name.to_socket_addrs()?.collect()));
                readings.send_if_modified(|old| std::mem::replace(old, new) != *old);
                let pause = timeout / READS_PER_TIMEOUT;
                std::thread::sleep(pause.clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
            }
        };
        std::thread::Builder::new()
            .name("list".to_owned())
            .spawn(work)?;
        Ok(HostList { source, reading })
    }

    pub fn follow(&self, source: Source) {
        self.source.send_replace(source);
    }
}

struct Reader {
    listen: SocketAddr,
    /// The last lines that could be read, and the addresses that each name last had.
    lines: Vec<String>,
    resolved: HashMap<String, Vec<SocketAddr>>,
    listing: Option<Listing>,
    /// Those of the listing that are this host's.
    own: Vec<SocketAddr>,
}

type Lookup = std::io::Result<Vec<SocketAddr>>;

impl Reader {
    fn new(listen: SocketAddr) -> Reader {
        Reader {
            listen,
            lines: Vec::new(),
            resolved: HashMap::new(),
            listing: None,
            own: Vec::new(),
        }
    }

    fn read(&mut self, hosts: &Hosts, look_up: impl Fn(&str) -> Lookup) -> Reading {
        let mut trouble = self.read_lines(hosts).err();
        let mut earlier = std::mem::take(&mut self.resolved);
        let mut is_partial = false;
        for line in &self.lines {
            let addresses = match self.resolve(line, &look_up) {
                Ok(addresses) => Some(addresses),
                Err(reason) => {
                    trouble.get_or_insert(format!(
                        "{line} does not resolve: {reason}; check the name and the DNS server"
                    ));
                    earlier
                        .remove(line)
                        .or_else(|| self.resolved.get(line).cloned())
                }
            };
            is_partial |= addresses.is_none();
            self.resolved
                .extend(addresses.map(|addresses| (line.clone(), addresses)));
        }
        let addresses: BTreeSet<SocketAddr> = self.resolved.values().flatten().copied().collect();
        if addresses.len() > MAX_HOSTS {
            trouble = Some(format!(
                "it has more than {MAX_HOSTS} addresses; divide the fleet"
            ));
        } else if !addresses.is_empty() {
            self.take(addresses, is_partial);
        }
        if let [first, second, ..] = self.own[..] {
            trouble = Some(format!(
                "both {first} and {second} are this host's; list it once, or give `listen` one of them"
            ));
        }
        Reading {
            listing: self.listing.clone(),
            trouble,
        }
    }

    fn read_lines(&mut self, hosts: &Hosts) -> Result<(), String> {
        let path = match hosts {
            Hosts::Given(lines) => {
                self.lines.clone_from(lines);
                return Ok(());
            }
            Hosts::File(path) => path,
        };
        let read = || read_hosts_file(path).map_err(|bad| bad.summary);
        let lines = read()?;
        if lines != self.lines {
            std::thread::sleep(SETTLING);
            if read()? == lines {
                self.lines = lines;
            }
        }
        Ok(())
    }

    /// A name's addresses are of one family, so that no host has two.
    fn resolve(
        &self,
        line: &str,
        look_up: impl Fn(&str) -> Lookup,
    ) -> Result<Vec<SocketAddr>, String> {
        if let Ok(address) = line.parse::<SocketAddr>() {
            return Ok(vec![SocketAddr::new(
                address.ip().to_canonical(),
                address.port(),
            )]);
        }
        let mut found = look_up(line).map_err(|error| error.to_string())?;
        let takes_both = self.listen.is_ipv6() && self.listen.ip().is_unspecified();
        let wants_ipv4 =
            self.listen.is_ipv4() || takes_both && found.iter().any(SocketAddr::is_ipv4);
        found.retain(|address| address.is_ipv4() == wants_ipv4);
        match found.is_empty() {
            true => Err(format!("it has no address that {} can reach", self.listen)),
            false => Ok(found),
        }
    }

    fn take(&mut self, addresses: BTreeSet<SocketAddr>, is_partial: bool) {
        let is_same = self
            .listing
            .as_ref()
            .is_some_and(|old| *old.addresses == addresses);
        // An interface may come up after the daemon.
        if !is_same || self.own.len() != 1 {
            let listed = addresses.iter().copied();
            self.own = listed
                .filter(|&address| is_own(address, self.listen))
                .collect();
        }
        self.listing = Some(Listing {
            addresses: Arc::new(addresses),
            own: self.own.first().copied().filter(|_| self.own.len() == 1),
            is_partial,
        });
    }
}

/// Whether packets for this address reach a socket at `listen` on this machine.
fn is_own(address: SocketAddr, listen: SocketAddr) -> bool {
    if address.port() != listen.port() {
        return false;
    }
    if !listen.ip().is_unspecified() {
        return address.ip() == listen.ip().to_canonical();
    }
    // Some machines let a socket bind any address, but none lets it send from one. Nothing is sent here.
    let is_local = || UdpSocket::bind((address.ip(), 0))?.connect(address);
    !address.ip().is_unspecified() && is_local().is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn addresses(texts: &[&str]) -> Vec<SocketAddr> {
        texts.iter().map(|text| text.parse().unwrap()).collect()
    }

    #[test]
    fn a_name_that_fails_keeps_its_addresses_and_one_that_never_resolved_leaves_the_list_partial() {
        let hosts = Hosts::Given(vec!["a:7400".to_owned(), "b:7400".to_owned()]);
        let mut reader = Reader::new("10.0.0.1:7400".parse().unwrap());
        let mut read = |a: &[&str], b: &[&str]| {
            reader.read(&hosts, |name| match if name == "a:7400" { a } else { b } {
                [] => Err(std::io::Error::other("no such name")),
                found => Ok(addresses(found)),
            })
        };
        assert_eq!(read(&[], &[]).listing, None);
        let first = read(&["10.0.0.1:7400", "[2001:db8::1]:7400"], &[]);
        assert!(first.trouble.unwrap().contains("b:7400"));
        assert!(
            first
                .listing
                .is_some_and(|list| list.is_partial && list.addresses.len() == 1)
        );
        let whole = read(&["10.0.0.1:7400"], &["10.0.0.2:7400"]);
        assert!(
            whole
                .listing
                .as_ref()
                .is_some_and(|list| !list.is_partial && list.own.is_some())
        );
        let outage = read(&[], &[]);
        assert!(outage.trouble.is_some() && outage.listing == whole.listing);
    }

    #[test]
    fn a_wildcard_owns_only_this_machines_addresses_at_its_port() {
        let listed = addresses(&[
            "127.0.0.1:7400",
            "127.0.0.1:7401",
            "192.0.2.1:7400",
            "0.0.0.0:7400",
        ]);
        let listen = "0.0.0.0:7400".parse().unwrap();
        let owned: Vec<bool> = listed
            .iter()
            .map(|&address| is_own(address, listen))
            .collect();
        assert_eq!(owned, [true, false, false, false]);
    }
}
