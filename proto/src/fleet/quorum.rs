//! Whether a group of hosts holds the supply, and whose shares it must leave alone.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::knowledge::{Configuration, Knowledge, Member};
use crate::identity::{Epoch, Identity, Name};
use crate::violation::all_finite;

/// By pool, what belongs to the fleet.
pub type Supply = BTreeMap<Name, f64>;

/// What some hosts say together. A survey merges these on its way to the planner.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Summary {
    pub(super) present: Vec<Member>,
    pub(super) knowledge: Knowledge,
    /// Every address that is on any of their lists, and whether one of those may lack some.
    pub(super) listed: Arc<BTreeSet<SocketAddr>>,
    pub(super) is_partial: bool,
    /// Members that one of them has seen taken off the list.
    pub(super) dropped: BTreeSet<Identity>,
    /// The least that any of them states.
    pub(super) lease: Duration,
    pub(super) supply: Supply,
    /// One of them has had a share before its last start.
    pub(super) has_run_before: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Decision {
    /// If the group holds the supply, what each of its hosts adopts.
    pub(super) knowledge: Option<Knowledge>,
    pub supply: Supply,
    /// Absent members whose leases may still run, and how long the last of them may.
    pub held: Vec<Name>,
    pub held_for: Duration,
    /// How many members there are, and how many of those are in the group.
    pub(super) members: usize,
    pub(super) present: usize,
    /// The addresses that the group lacks: those on a list, and then those of members that are not known to be off it.
    pub(super) unreached: Vec<SocketAddr>,
    pub(super) unaccounted: Vec<SocketAddr>,
}

impl Decision {
    pub fn holds_supply(&self) -> bool {
        self.knowledge.is_some()
    }

    /// For a plan that does not reach all of the group.
    pub fn give_up_supply(&mut self) {
        self.knowledge = None;
    }

    pub fn is_finite(&self) -> bool {
        all_finite(self.supply.values())
    }
}

impl Summary {
    pub fn is_finite(&self) -> bool {
        all_finite(self.supply.values())
    }

    /// Whether none of these hosts knows of any earlier fleet.
    pub fn is_fresh(&self) -> bool {
        !self.has_run_before && self.knowledge == Knowledge::default()
    }

    pub fn merge(&mut self, other: &Summary) {
        self.present.extend_from_slice(&other.present);
        self.knowledge.merge(&other.knowledge);
        if self.listed != other.listed {
            self.listed = Arc::new(&*self.listed | &*other.listed);
        }
        self.has_run_before |= other.has_run_before;
        self.is_partial |= other.is_partial;
        self.dropped.extend(other.dropped.iter().cloned());
        self.lease = self.lease.min(other.lease);
        for (pool, &stated) in &other.supply {
            let least = self.supply.entry(pool.clone()).or_insert(stated);
            *least = least.min(stated);
        }
    }

    /// For the group of all these hosts, in the plan of this epoch.
    pub fn decide(&self, plan: Epoch) -> Decision {
        let ids: BTreeSet<&Identity> = self.present.iter().map(|host| &host.id).collect();
        let addresses: BTreeSet<SocketAddr> =
            self.present.iter().map(|host| host.address).collect();
        // A member whose address answers under another identity has stopped.
        let absent = self
            .knowledge
            .members(|member| !addresses.contains(&member.address));
        let unreached: Vec<SocketAddr> = self.listed.difference(&addresses).copied().collect();
        let is_unaccounted = |member: &&Member| {
            !self.listed.contains(&member.address) && !self.dropped.contains(&member.id)
        };
        let mut unaccounted: Vec<&Member> = absent.iter().filter(is_unaccounted).collect();
        // They may be newer than these lists, which matters only if they could hold the supply by themselves.
        let is_among_them = |id: &Identity| unaccounted.iter().any(|member| member.id == *id);
        if !self
            .knowledge
            .may_outvote(is_among_them, |id| ids.contains(id))
        {
            unaccounted.clear();
        }
        let unaccounted: Vec<SocketAddr> =
            unaccounted.iter().map(|member| member.address).collect();
        let has_every_address = !self.is_partial && unreached.is_empty() && unaccounted.is_empty();
        let holds_supply = has_every_address || self.knowledge.is_majority(|id| ids.contains(id));

        let is_held = |member: &&Member| member.held_for > Some(Duration::ZERO);
        let held: Vec<&Member> = absent.iter().filter(is_held).collect();
        let knowledge = holds_supply.then(|| self.knowledge_with(plan, &held));
        let former = self.knowledge.members(|_| true);
        let is_present = |member: &&Member| ids.contains(&member.id);
        let (members, present) = match holds_supply {
            true => (ids.len() + held.len(), ids.len()),
            false => (former.len(), former.iter().filter(is_present).count()),
        };
        let times = held.iter().filter_map(|member| member.held_for);
        Decision {
            knowledge,
            supply: self.supply.clone(),
            held: held.iter().map(|member| member.id.name.clone()).collect(),
            held_for: times.max().unwrap_or_default(),
            members,
            present,
            unreached,
            unaccounted,
        }
    }

    fn knowledge_with(&self, plan: Epoch, held: &[&Member]) -> Knowledge {
        let mut members = self.present.clone();
        members.extend(held.iter().copied().cloned());
        members.sort_by(|a, b| a.id.cmp(&b.id));
        let configuration = Configuration {
            members,
            lease: self.lease,
        };
        let mut knowledge = self.knowledge.clone();
        knowledge.propose(plan, configuration);
        knowledge
    }
}
