//! What a host knows of the members. It holds ages and no times, so hosts can merge it without a common clock.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::identity::{Epoch, Identity};

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Member {
    pub id: Identity,
    pub address: SocketAddr,
    /// At least so long has passed since it first saw itself on the list.
    pub listed_for: Duration,
    /// If it is absent, how long its lease may still run.
    pub held_for: Option<Duration>,
}

/// The members that one plan names.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct Configuration {
    /// Sorted by identity.
    pub members: Vec<Member>,
    /// No lease under the plan outlasts a roll call by so much.
    pub lease: Duration,
}

impl Configuration {
    fn ids(&self) -> impl Iterator<Item = &Identity> {
        self.members.iter().map(|member| &member.id)
    }

    fn has(&self, id: &Identity) -> bool {
        let found = self.members.binary_search_by(|member| member.id.cmp(id));
        found.is_ok()
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Known {
    configuration: Arc<Configuration>,
    /// Every host of its plan has adopted it, so earlier ones no longer count.
    is_committed: bool,
    age: Duration,
    /// Since this host, or one that it has heard from, last took part in a roll call under it.
    since_call: Duration,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Knowledge {
    /// By plan: the last that is known to be committed, and all later ones, any of which may be.
    in_force: BTreeMap<Epoch, Known>,
    /// Members that have said goodbye. All that they knew is in here too.
    departed: BTreeSet<Identity>,
}

impl Knowledge {
    pub(super) fn age_by(&mut self, elapsed: Duration) {
        for known in self.in_force.values_mut() {
            known.age = known.age.saturating_add(elapsed);
            known.since_call = known.since_call.saturating_add(elapsed);
        }
    }

    pub(super) fn merge(&mut self, other: &Knowledge) {
        for (&plan, theirs) in &other.in_force {
            let ours = self.in_force.entry(plan).or_insert_with(|| theirs.clone());
            ours.is_committed |= theirs.is_committed;
            ours.age = ours.age.min(theirs.age);
            ours.since_call = ours.since_call.min(theirs.since_call);
        }
        self.departed.extend(other.departed.iter().cloned());
        self.drop_superseded();
    }

    pub(super) fn propose(&mut self, plan: Epoch, configuration: Configuration) {
        let known = Known {
            configuration: Arc::new(configuration),
            is_committed: false,
            age: Duration::ZERO,
            since_call: Duration::ZERO,
        };
        self.in_force.insert(plan, known);
        self.drop_superseded();
    }

    pub(super) fn note_call(&mut self, plan: Epoch) {
        if let Some(known) = self.in_force.get_mut(&plan) {
            known.since_call = Duration::ZERO;
        }
    }

    pub(super) fn commit(&mut self, plan: Epoch) {
        if let Some(known) = self.in_force.get_mut(&plan).filter(|k| !k.is_committed) {
            known.is_committed = true;
            self.drop_superseded();
        }
    }

    pub(super) fn note_departure(&mut self, id: Identity) {
        self.departed.insert(id);
        self.drop_superseded();
    }

    fn drop_superseded(&mut self) {
        let mut newest_first = self.in_force.iter().rev();
        if let Some((&committed, _)) = newest_first.find(|(_, known)| known.is_committed) {
            self.in_force.retain(|&plan, _| plan >= committed);
        }
        // A plan that is begun again and again with the same members needs the same majority each time.
        if let Some((newest, last)) = self.in_force.pop_last() {
            let is_repeated =
                |known: &Known| known.configuration.ids().eq(last.configuration.ids());
            self.in_force
                .retain(|_, known| known.is_committed || !is_repeated(known));
            self.in_force.insert(newest, last);
        }
        let in_force = &self.in_force;
        self.departed
            .retain(|id| in_force.values().any(|known| known.configuration.has(id)));
    }

    /// Whether these hosts are more than half of those who have not left, in every configuration in force.
    pub(super) fn is_majority(&self, is_present: impl Fn(&Identity) -> bool) -> bool {
        let is_majority_of = |known: &Known| {
            let ids = known.configuration.ids();
            let voters: Vec<_> = ids.filter(|id| !self.departed.contains(id)).collect();
            2 * voters.iter().filter(|id| is_present(id)).count() > voters.len()
        };
        !self.in_force.is_empty() && self.in_force.values().all(is_majority_of)
    }

    /// Whether the first hosts are more than the second in some configuration in force. Only then can they be a
    /// majority of it, whoever else has left.
    pub(super) fn may_outvote(
        &self,
        is_first: impl Fn(&Identity) -> bool,
        is_second: impl Fn(&Identity) -> bool,
    ) -> bool {
        self.in_force.values().any(|known| {
            let ids = || known.configuration.ids();
            ids().filter(|id| is_first(id)).count() > ids().filter(|id| is_second(id)).count()
        })
    }

    /// The addresses of the members. One may come more than once.
    pub(super) fn addresses(&self) -> impl Iterator<Item = SocketAddr> {
        let in_force = self.in_force.values();
        let members = in_force.flat_map(|known| &known.configuration.members);
        let staying = members.filter(|member| !self.departed.contains(&member.id));
        staying.map(|member| member.address)
    }

    /// Those members that have not left and are `wanted`, each as it would stand if it were absent now.
    pub(super) fn members(&self, wanted: impl Fn(&Member) -> bool) -> Vec<Member> {
        let mut members: BTreeMap<&Identity, Member> = BTreeMap::new();
        for known in self.in_force.values() {
            let Configuration {
                members: named,
                lease,
            } = &*known.configuration;
            let stays = |member: &&Member| !self.departed.contains(&member.id);
            for member in named.iter().filter(stays).filter(|member| wanted(member)) {
                let held_for = match member.held_for {
                    Some(time) => time.saturating_sub(known.age),
                    None => lease.saturating_sub(known.since_call),
                };
                let merged = members.entry(&member.id).or_insert_with(|| Member {
                    held_for: None,
                    ..member.clone()
                });
                merged.held_for = merged.held_for.max(Some(held_for));
                let listed_for = member.listed_for.saturating_add(known.age);
                merged.listed_for = merged.listed_for.max(listed_for);
            }
        }
        members.into_values().collect()
    }
}
