//! Whose capacities a host with an empty disk cannot have heard of.

use std::time::Duration;

use super::UnableHosts;
use crate::fault_schedules::network::{Hosts, Network};

/// A host that has published nothing since its disk was empty.
struct Blank {
    since: Duration,
    /// Those that have been out of its reach meanwhile.
    strangers: Hosts,
}

/// Unlike a blank, it lasts until the network is whole.
struct Amnesia {
    since: Duration,
    /// Those that have been in its reach meanwhile.
    met: Hosts,
}

pub struct EmptyDisks {
    blanks: Vec<Option<Blank>>,
    amnesias: Vec<Option<Amnesia>>,
    groups: Vec<Hosts>,
}

impl EmptyDisks {
    pub fn new(network: &Network) -> EmptyDisks {
        let mut disks = EmptyDisks {
            blanks: network.hosts().map(|_| None).collect(),
            amnesias: network.hosts().map(|_| None).collect(),
            groups: Vec::new(),
        };
        for &host in &network.members {
            disks.wipe(host, network.now());
        }
        disks
    }

    pub fn wipe(&mut self, host: usize, now: Duration) {
        self.amnesias[host] = Some(Amnesia {
            since: now,
            met: Hosts::new(),
        });
        self.blanks[host] = Some(Blank {
            since: now,
            strangers: Hosts::new(),
        });
    }

    /// Call after each action.
    pub fn follow(&mut self, network: &Network) {
        self.groups = network.groups(&Hosts::new());
        let nobody = Hosts::new();
        for host in network.hosts() {
            let group = self.groups.iter().find(|group| group.contains(&host));
            let group = group.unwrap_or(&nobody);
            if let Some(blank) = &mut self.blanks[host] {
                blank.strangers.extend(network.members.difference(group));
            }
            if let Some(amnesia) = &mut self.amnesias[host] {
                amnesia.met.extend(group);
            }
        }
    }

    /// The host publishes an amount. If that is its first, returns the owners that it may have gone ahead without.
    pub fn go_ahead(&mut self, host: usize, unable: &UnableHosts, now: Duration) -> Hosts {
        let Some(Blank {
            since,
            mut strangers,
        }) = self.blanks[host].take()
        else {
            return Hosts::new();
        };
        let has_waited = unable.may_have_run_out(since, now);
        strangers.remove(&host);
        strangers.retain(|&owner| has_waited || self.has_forgotten(host, owner, unable, now));
        strangers
    }

    /// Whether all in the host's reach have lost their disks since they met the owner, and one has waited for the lease.
    fn has_forgotten(
        &self,
        host: usize,
        owner: usize,
        unable: &UnableHosts,
        now: Duration,
    ) -> bool {
        let group = self.groups.iter().filter(|group| group.contains(&host));
        let amnesias = group
            .flatten()
            .map(|&member| self.amnesias[member].as_ref());
        let Some(amnesias) = amnesias.collect::<Option<Vec<_>>>() else {
            return false;
        };
        let has_met = |amnesia: &&Amnesia| amnesia.met.contains(&owner);
        let has_waited = |amnesia: &&Amnesia| unable.may_have_run_out(amnesia.since, now);
        !amnesias.iter().any(has_met) && amnesias.iter().any(has_waited)
    }

    /// Whether the host may have been in no solve since its disk was empty.
    pub fn is_blank(&self, host: usize) -> bool {
        self.blanks[host].is_some()
    }

    /// The whole network has solved.
    pub fn clear(&mut self) {
        self.blanks.fill_with(|| None);
        self.amnesias.fill_with(|| None);
    }
}
