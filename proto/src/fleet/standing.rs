//! A node's place in its fleet, and how that is told.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::links::{LinkChooser, priority};
use super::list::Listing;
use super::quorum::{Decision, Summary, Supply};
use super::voter::Voter;
use crate::identity::{Identity, Name};

/// Addresses in one sentence, and in a status.
const MOST_NAMED: usize = 8;
const MOST_AWAITED: usize = 64;
/// Six hexadecimal digits keep a thousand hosts of one name apart 97 times in 100, and these eight nearly always.
const TAG_DIGITS: usize = 8;

/// A host's name on the wire, which differs at each start. So two hosts may have the same name.
pub fn tagged_name(name: &str, tag: u32) -> Name {
    format!("{name}#{tag:0TAG_DIGITS$x}").into()
}

/// The name without its tag.
pub fn host_name(tagged: &str) -> &str {
    match tagged.rsplit_once('#') {
        Some((name, tag)) if tag.len() == TAG_DIGITS => name,
        _ => tagged,
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct FleetStanding {
    /// The host's own, if it is on the list.
    pub address: Option<SocketAddr>,
    /// Addresses on the list.
    pub listed: usize,
    /// As of the last survey: the members, how many of them it reached, and whether its group holds the supply.
    pub members: usize,
    pub present: usize,
    pub holds_supply: bool,
    /// The first of the addresses that the group lacks.
    pub awaited: Vec<SocketAddr>,
    pub supply: Supply,
    /// Why the group does not hold the supply.
    #[serde(skip)]
    pub shortfall: Option<String>,
}

pub(crate) struct Fleet {
    pub voter: Voter,
    /// As the host's own file states it.
    pub supply: Supply,
    pub has_run_before: bool,
    links: LinkChooser,
    /// The addresses that `links` has ranked, and those that it has chosen.
    ranked: BTreeSet<SocketAddr>,
    chosen: BTreeSet<SocketAddr>,
    decision: Option<Arc<Decision>>,
    /// The plan, or one that it continues, left some shares to absent members.
    counts_on_hold: bool,
    /// At the root: when the last lease of an absent member has ended.
    release_at: Option<Duration>,
    /// The members that the last survey was told are off the list.
    told_dropped: BTreeSet<Identity>,
}

impl Fleet {
    pub fn new(supply: Supply) -> Fleet {
        Fleet {
            voter: Voter::default(),
            supply,
            has_run_before: false,
            links: LinkChooser::default(),
            ranked: BTreeSet::new(),
            chosen: BTreeSet::new(),
            decision: None,
            counts_on_hold: false,
            release_at: None,
            told_dropped: BTreeSet::new(),
        }
    }

    pub fn address(&self) -> Option<SocketAddr> {
        self.voter.listing().own
    }

    pub fn holds_supply(&self) -> bool {
        self.decision.as_ref().is_some_and(|d| d.holds_supply())
    }

    /// Whether the last plan counts this member as absent, with a lease that may still run.
    pub fn holds_share_of(&self, member: &Name) -> bool {
        self.decision
            .as_ref()
            .is_some_and(|d| d.holds_supply() && d.held.contains(member))
    }

    pub fn read_list(&mut self, listing: Listing, lease: Duration) {
        if listing.own != self.address() {
            self.decision = None;
            self.ranked.clear();
        }
        self.voter.read_list(listing, lease);
        self.rank();
    }

    fn rank(&mut self) {
        let addresses = self.voter.addresses();
        if let Some(own) = self.address().filter(|_| addresses != self.ranked) {
            self.links.rank(own, &addresses);
            self.ranked = addresses;
        }
    }

    pub fn summary(&mut self, id: Identity, lease: Duration) -> Option<Summary> {
        let mut summary = self.voter.summary(id, lease, self.supply.clone())?;
        summary.has_run_before = self.has_run_before;
        self.told_dropped.clone_from(&summary.dropped);
        self.release_at = None;
        Some(summary)
    }

    /// If the epoch `continues` an earlier one, it inherits what that found while shares were held.
    pub fn adopt(
        &mut self,
        decision: &Arc<Decision>,
        is_root: bool,
        continues: bool,
        now: Duration,
    ) {
        if let Some(knowledge) = &decision.knowledge {
            self.voter.learn(knowledge);
        }
        self.counts_on_hold = continues && self.counts_on_hold || !decision.held.is_empty();
        let awaits_release = is_root && decision.holds_supply() && self.counts_on_hold;
        self.release_at = awaits_release.then(|| now.saturating_add(decision.held_for));
        self.decision = Some(decision.clone());
        self.rank();
    }

    /// Returns why there should be another survey, if the time that has passed is a reason.
    pub fn handle_tick(&mut self, lease: Duration, now: Duration) -> Option<&'static str> {
        self.links.handle_tick();
        if self.release_at.take_if(|at| now >= *at).is_some() {
            return Some("the leases of the absent hosts have ended");
        }
        if self.holds_supply() {
            return None;
        }
        let dropped = self.voter.dropped(lease);
        let is_news = !dropped.is_subset(&self.told_dropped);
        self.told_dropped = dropped;
        is_news.then_some("an absent host has been taken off the list")
    }

    pub fn chosen(&self) -> &BTreeSet<SocketAddr> {
        &self.chosen
    }

    /// Returns whether the choice has changed.
    pub fn choose_links(&mut self, linked: &BTreeSet<SocketAddr>) -> bool {
        let chosen = match self.address() {
            Some(_) => self.links.choose(linked, !self.holds_supply()),
            None => BTreeSet::new(),
        };
        std::mem::replace(&mut self.chosen, chosen) != self.chosen
    }

    pub fn standing(&self) -> FleetStanding {
        let mut standing = FleetStanding {
            address: self.address(),
            listed: self.voter.listing().addresses.len(),
            supply: self.supply.clone(),
            shortfall: self.shortfall(),
            ..FleetStanding::default()
        };
        if let Some(decision) = &self.decision {
            let awaited = decision.unreached.iter().chain(&decision.unaccounted);
            standing.members = decision.members;
            standing.present = decision.present;
            standing.holds_supply = decision.holds_supply();
            standing.awaited = awaited.copied().take(MOST_AWAITED).collect();
            standing.supply.clone_from(&decision.supply);
        }
        standing
    }

    fn shortfall(&self) -> Option<String> {
        let decision = self.decision.as_ref().filter(|d| !d.holds_supply())?;
        let mut parts = vec![match decision.members {
            0 => "no running fleet is in reach, and founding one takes every address on the list"
                .to_owned(),
            members => format!(
                "there is no majority, with {} of the {members} members in reach",
                decision.present
            ),
        }];
        if !decision.unreached.is_empty() {
            parts.push(format!(
                "waiting for {}; bring those hosts back, or take them off the list once they have stopped",
                named(&decision.unreached)
            ));
        }
        if !decision.unaccounted.is_empty() {
            parts.push(format!(
                "waiting until {} has been seen to go off the list, and for a lease after that",
                named(&decision.unaccounted)
            ));
        }
        Some(parts.join("; "))
    }
}

impl Summary {
    /// The host that the links are built around.
    pub fn best_ranked(&self) -> Option<&Name> {
        let best = self
            .present
            .iter()
            .min_by_key(|host| priority(host.address));
        best.map(|host| &host.id.name)
    }
}

fn named(addresses: &[SocketAddr]) -> String {
    let first = addresses.iter().take(MOST_NAMED).map(ToString::to_string);
    let text = first.collect::<Vec<_>>().join(", ");
    match addresses.len().saturating_sub(MOST_NAMED) {
        0 => text,
        more => format!("{text} and {more} more"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_tag_is_taken_off_a_name() {
        assert_eq!(host_name(&tagged_name("gateway#1", 7)), "gateway#1");
        assert_eq!(host_name("gateway#1"), "gateway#1");
    }
}
