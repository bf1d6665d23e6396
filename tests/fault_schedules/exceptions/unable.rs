//! The hosts that could not withdraw their amounts.

use std::time::Duration;

use crate::fault_schedules::network::{Hosts, Network, TIMEOUT};
use crate::fault_schedules::script::Action;
use crate::fault_schedules::terms::Terms;

/// A lender's clock starts at the last heartbeat, which came at most this long before a fault.
const LAST_HEARTBEAT: Duration = Duration::from_secs(TIMEOUT.as_secs() / 2);
/// Time for a removed host to dial a former neighbour, even if it must first give up an old connection.
const TIME_TO_BE_TOLD: Duration = Duration::from_secs(2 * TIMEOUT.as_secs());

#[derive(Clone, Copy, Default)]
struct Host {
    is_down: bool,
    /// It was started or thawed then, and has that instant in which to withdraw.
    woke_at: Option<Duration>,
    removed_at: Option<Duration>,
    /// The last file that it had as a member supplies a pool.
    is_provider: bool,
    /// Removed, it has been within reach of a former neighbour since then.
    in_reach_since: Option<Duration>,
}

pub struct UnableHosts {
    hosts: Vec<Host>,
    lease: Option<Duration>,
    /// By host, its neighbours when all was last well. It may never have met the others.
    met: Vec<Hosts>,
    /// The first fault since all was well. A lease may have been running out ever since, so a host
    /// that is cut off and dies later is not counted for a whole lease from its death.
    trouble_since: Option<Duration>,
}

impl UnableHosts {
    pub fn new(network: &Network) -> UnableHosts {
        let host = |terms: &Terms| Host {
            is_provider: !terms.supplies.is_empty(),
            ..Host::default()
        };
        UnableHosts {
            hosts: network.terms.iter().map(host).collect(),
            lease: network.lease,
            met: network.listed.clone(),
            trouble_since: None,
        }
    }

    /// Call after the action.
    pub fn follow(&mut self, actor: usize, action: &Action, network: &Network) {
        let now = network.now();
        if !network.is_whole() || matches!(action, Action::Restart | Action::LoseState) {
            self.trouble_since.get_or_insert(now);
        }
        // Another host may take the name, and nobody has met that one.
        if matches!(action, Action::Evict) {
            self.met.iter_mut().for_each(|met| _ = met.remove(&actor));
        }
        for (number, host) in self.hosts.iter_mut().enumerate() {
            if !network.is_running(number) {
                host.is_down = true;
                host.woke_at = None;
            } else if host.is_down {
                host.woke_at.get_or_insert(now);
            }
            let has_been_told = host.has_been_told(now);
            if network.removed.contains(&number) {
                host.removed_at.get_or_insert(now);
            } else if network.members.contains(&number) && !network.draining.contains(&number) {
                host.is_provider = !network.terms[number].supplies.is_empty();
            }
            let is_former =
                |other: &usize| network.members.contains(other) && network.can_talk(number, *other);
            let former: Hosts = network.listed[number]
                .intersection(&self.met[number])
                .copied()
                .filter(is_former)
                .collect();
            if has_been_told {
                continue;
            }
            if host.removed_at.is_none() || former.is_empty() {
                host.in_reach_since = None;
            } else if host.in_reach_since.is_none()
                || actor == number
                || network.listed[number].contains(&actor)
            {
                host.in_reach_since = Some(now);
            }
        }
    }

    /// Returns whether a host that has woken counts again.
    pub fn pass_time(&mut self, now: Duration) -> bool {
        let mut is_news = false;
        for host in &mut self.hosts {
            if host.woke_at.take_if(|woke_at| *woke_at < now).is_some() {
                host.is_down = false;
                is_news = true;
            }
        }
        is_news
    }

    pub fn end_trouble(&mut self, network: &Network) {
        for &member in &network.members {
            self.met[member].clone_from(&network.listed[member]);
        }
        self.trouble_since = None;
    }

    pub fn may_have_run_out(&self, since: Duration, now: Duration) -> bool {
        self.lease
            .is_some_and(|lease| now + LAST_HEARTBEAT >= since + lease)
    }

    pub fn covers(&self, host: usize, now: Duration) -> bool {
        let host = &self.hosts[host];
        let may_be_released = self
            .trouble_since
            .is_some_and(|since| self.may_have_run_out(since, now));
        host.is_down && may_be_released || host.removed_at.is_some() && !host.has_been_told(now)
    }

    /// The removed hosts that must by now publish nothing.
    pub fn told(&self, now: Duration) -> impl Iterator<Item = usize> {
        (0..self.hosts.len()).filter(move |&host| self.hosts[host].has_been_told(now))
    }

    /// The removed hosts whose leases have ended while they ran, and that have no supply to go on with.
    pub fn out_of_lease(&self, now: Duration) -> impl Iterator<Item = usize> {
        let supplies = |host: &Host| host.removed_at.is_some() && host.is_provider;
        let lease = self.lease.filter(|_| !self.hosts.iter().any(supplies));
        (0..self.hosts.len()).filter(move |&number| {
            let host = &self.hosts[number];
            let end = host.removed_at.zip(lease).map(|(at, lease)| at + lease);
            !host.is_down && end.is_some_and(|end| now >= end)
        })
    }

    /// Whether there has been a fault since all was well.
    pub fn has_seen_trouble(&self) -> bool {
        self.trouble_since.is_some()
    }
}

impl Host {
    fn has_been_told(&self, now: Duration) -> bool {
        self.in_reach_since
            .is_some_and(|since| now >= since + TIME_TO_BE_TOLD)
    }
}
