//! The connections of a host in a fleet. It dials addresses, and admits whoever proves the secret.

mod admission;
mod caller;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mdo_proto::Name;

pub(super) use self::admission::{Rejection, greet};
use self::caller::Caller;
use super::impairer::canonical;
use super::shared::Shared;
use crate::secrets::Secrets;

/// How long a caller with another secret is mentioned after its last attempt. One that runs dials more often.
const STRANGER_MEMORY: Duration = Duration::from_secs(60);

pub(super) struct FleetLinks {
    pub secrets: Secrets,
    callers: BTreeMap<SocketAddr, Caller>,
    /// Who has answered at an address, or called from it.
    hosts: HashMap<SocketAddr, Name>,
    /// Only the last, so that strangers take no memory.
    other_secret: Option<(SocketAddr, Instant)>,
}

impl FleetLinks {
    pub fn new(secrets: Secrets) -> FleetLinks {
        FleetLinks {
            secrets,
            callers: BTreeMap::new(),
            hosts: HashMap::new(),
            other_secret: None,
        }
    }

    /// A connection that has been made stays, whether or not its address is among these.
    pub fn dial(&mut self, addresses: BTreeSet<SocketAddr>, shared: &Arc<Shared>) {
        self.callers
            .retain(|address, _| addresses.contains(address));
        for address in addresses {
            let start = || Caller::start(shared.clone(), address);
            self.callers.entry(address).or_insert_with(start);
        }
    }

    /// Tells each caller whether its address has a connection.
    pub fn follow(&mut self, is_connected: impl Fn(&Name) -> bool) {
        for (address, caller) in &mut self.callers {
            caller.set_connected(self.hosts.get(address).is_some_and(&is_connected));
        }
    }

    pub fn note_host(&mut self, address: SocketAddr, name: &Name) {
        let address = canonical(address);
        self.hosts.insert(address, name.clone());
        self.other_secret.take_if(|(other, _)| *other == address);
    }

    pub fn forget(&mut self, name: &Name) {
        self.hosts.retain(|_, known| known != name);
    }

    pub fn note_other_secret(&mut self, address: SocketAddr) {
        self.other_secret = Some((canonical(address), Instant::now()));
    }

    /// A host that has lately been found to have another secret.
    pub fn other_secret(&self) -> Option<SocketAddr> {
        let recent = self
            .other_secret
            .filter(|(_, at)| at.elapsed() < STRANGER_MEMORY);
        recent.map(|(address, _)| address)
    }
}
