//! One host's side of the rule. It keeps nothing on disk, so a host that starts again is a new one.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

use super::knowledge::{Knowledge, Member};
use super::list::{HostList, Listing};
use super::quorum::{Summary, Supply};
use crate::identity::{Epoch, Identity};

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Voter {
    /// As of `now`.
    knowledge: Knowledge,
    now: Duration,
    list: HostList,
}

impl Voter {
    /// Every other method goes by the time that this was last given.
    pub fn advance(&mut self, now: Duration) {
        self.knowledge.age_by(now.saturating_sub(self.now));
        self.now = self.now.max(now);
    }

    pub fn listing(&self) -> &Listing {
        self.list.listing()
    }

    pub fn read_list(&mut self, listing: Listing, lease: Duration) {
        self.list.replace(listing, self.now);
        let earliest = self.now.saturating_sub(lease);
        self.list.forget(earliest, self.knowledge.addresses());
    }

    /// Those on the list, and those of the members.
    pub fn addresses(&self) -> BTreeSet<SocketAddr> {
        let listed = self.listing().addresses.iter().copied();
        listed.chain(self.knowledge.addresses()).collect()
    }

    /// The members that this host has seen taken off the list.
    pub fn dropped(&self, lease: Duration) -> BTreeSet<Identity> {
        let listed = &self.listing().addresses;
        let mut missing = self
            .knowledge
            .members(|member| !listed.contains(&member.address));
        missing.retain(|member| self.list.has_dropped(member, lease, self.now));
        missing.into_iter().map(|member| member.id).collect()
    }

    /// What it tells a survey, after which it must answer no roll call of an earlier plan.
    /// Nothing unless it is on its own list.
    pub fn summary(&self, id: Identity, lease: Duration, supply: Supply) -> Option<Summary> {
        let listing = self.listing();
        let host = Member {
            id,
            address: listing.own?,
            listed_for: self.list.listed_for(self.now),
            held_for: None,
        };
        Some(Summary {
            present: vec![host],
            knowledge: self.knowledge.clone(),
            listed: listing.addresses.clone(),
            is_partial: listing.is_partial,
            dropped: self.dropped(lease),
            lease,
            supply,
            has_run_before: false,
        })
    }

    /// Takes in a plan's knowledge, or a goodbye's.
    pub fn learn(&mut self, knowledge: &Knowledge) {
        self.knowledge.merge(knowledge);
    }

    /// It takes part in a roll call, which may renew the lease of any host of the plan.
    pub fn note_call(&mut self, plan: Epoch) {
        self.knowledge.note_call(plan);
    }

    /// Every host of the plan has adopted it.
    pub fn commit(&mut self, plan: Epoch) {
        self.knowledge.commit(plan);
    }

    /// Returns what its goodbye carries. It must never take part as `id` again.
    pub fn leave(&mut self, id: Identity) -> Knowledge {
        self.knowledge.note_departure(id);
        self.knowledge.clone()
    }
}
