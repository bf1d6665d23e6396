//! Impairs the packets that a node sends, each according to its link.

use std::collections::{BTreeMap, HashMap};
use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use mdo_proto::Name;
use quinn::udp::{Transmit, UdpSocketState};

use crate::impairment::{Impairment, Shaper};

/// Packets beyond this many on their way are lost, as in a full router.
const MAX_DELAYED: usize = 16_384;
/// Addresses remembered for each neighbour, the newest last.
const MAX_ADDRESSES: usize = 8;

struct Delayed {
    due: Instant,
    destination: SocketAddr,
    source: Option<IpAddr>,
    contents: Vec<u8>,
}

#[derive(Debug, Default)]
struct Routes {
    neighbors: HashMap<Name, (Shaper, Vec<SocketAddr>)>,
    owners: HashMap<SocketAddr, Name>,
    /// For addresses not yet known to be a neighbour's.
    general: Option<Shaper>,
    line: Option<SyncSender<Delayed>>,
}

#[derive(Debug)]
pub(super) struct Impairer {
    /// The node's socket, for the thread that sends delayed packets.
    twin: UdpSocket,
    origin: Instant,
    on: AtomicBool,
    routes: Mutex<Routes>,
}

pub(super) fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

impl Impairer {
    /// Outages are timed from `origin`.
    pub fn new(twin: UdpSocket, origin: Instant) -> Impairer {
        Impairer {
            twin,
            origin,
            on: AtomicBool::new(false),
            routes: Mutex::default(),
        }
    }

    pub fn is_on(&self) -> bool {
        self.on.load(Ordering::Relaxed)
    }

    fn routes(&self) -> MutexGuard<'_, Routes> {
        self.routes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Links whose settings are unchanged keep their place in their random sequence.
    pub fn configure(
        &self,
        own: &str,
        general: &Impairment,
        links: Vec<(Name, Impairment)>,
    ) -> io::Result<()> {
        let on = general.is_on() || links.iter().any(|link| link.1.is_on());
        let routes = &mut *self.routes();
        if on && routes.line.is_none() {
            let (sender, receiver) = sync_channel(MAX_DELAYED);
            let socket = self.twin.try_clone()?;
            let state = UdpSocketState::new((&socket).into())?;
            // A thread, because tokio's timers round up to a millisecond.
            std::thread::Builder::new()
                .name("delay".to_owned())
                .spawn(move || deliver(&receiver, &socket, &state))?;
            routes.line = Some(sender);
        }
        let mut old = std::mem::take(&mut routes.neighbors);
        for (name, impairment) in links {
            let (shaper, addresses) = old.remove(&name).unzip();
            let shaper = shaper
                .filter(|shaper| shaper.impairment == impairment)
                .unwrap_or_else(|| Shaper::new(impairment, own, &name));
            routes
                .neighbors
                .insert(name, (shaper, addresses.unwrap_or_default()));
        }
        routes
            .owners
            .retain(|_, name| routes.neighbors.contains_key(name));
        routes.general = Some(Shaper::new(general.clone(), own, ""));
        self.on.store(on, Ordering::Relaxed);
        Ok(())
    }

    /// Packets for this address are on the link to this neighbour.
    pub fn assign(&self, address: SocketAddr, name: &Name) {
        let (routes, address) = (&mut *self.routes(), canonical(address));
        let Some((_, addresses)) = routes.neighbors.get_mut(name) else {
            return;
        };
        addresses.retain(|known| *known != address);
        addresses.push(address);
        if addresses.len() > MAX_ADDRESSES {
            routes.owners.remove(&addresses.remove(0));
        }
        routes.owners.insert(address, name.clone());
    }

    pub fn send(&self, transmit: &Transmit) {
        let routes = &mut *self.routes();
        let link = routes
            .owners
            .get(&canonical(transmit.destination))
            .and_then(|name| routes.neighbors.get_mut(name));
        let (Some(shaper), Some(line)) = (
            link.map(|link| &mut link.0).or(routes.general.as_mut()),
            &routes.line,
        ) else {
            return;
        };
        let now = self.origin.elapsed();
        for packet in transmit
            .contents
            .chunks(transmit.segment_size.unwrap_or(usize::MAX))
        {
            let Some((arrival, twice)) = shaper.send(now, packet.len()) else {
                continue;
            };
            for _ in 0..=usize::from(twice) {
                let _ = line.try_send(Delayed {
                    due: self.origin + arrival,
                    destination: transmit.destination,
                    source: transmit.src_ip,
                    contents: packet.to_vec(),
                });
            }
        }
    }
}

/// Sends each packet when it is due, until the socket is dropped.
fn deliver(line: &Receiver<Delayed>, socket: &UdpSocket, state: &UdpSocketState) {
    let mut waiting: BTreeMap<(Instant, u64), Delayed> = BTreeMap::new();
    for number in 0.. {
        while let Some(due) = waiting
            .first_entry()
            .filter(|first| first.key().0 <= Instant::now())
        {
            let Delayed {
                destination,
                source,
                contents,
                ..
            } = due.remove();
            let _ = state.try_send(
                socket.into(),
                &Transmit {
                    destination,
                    ecn: None,
                    contents: &contents,
                    segment_size: None,
                    src_ip: source,
                },
            );
        }
        let pause = waiting.keys().next().map_or(Duration::MAX, |first| {
            first.0.saturating_duration_since(Instant::now())
        });
        match line.recv_timeout(pause) {
            Ok(packet) if waiting.len() < MAX_DELAYED => {
                _ = waiting.insert((packet.due, number), packet)
            }
            Ok(_) | Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}
