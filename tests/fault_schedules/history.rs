//! What has happened since the network was last whole and quiet, as far as it bears on what is due to whom.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::network::{Hosts, Network};
use super::safety::Safety;
use super::script::Action;
use super::terms::{POOLS, Terms};

/// A floor that is short by more than this part has been cut.
const CUT: f64 = 1e-5;

/// The last moment at which the network was whole and quiet.
pub struct Calm {
    at: Duration,
    /// Nothing has happened since, except that hosts and links were taken away in that same instant.
    is_still: bool,
    /// Links that were taken away then, and have not worked since. Nothing was on its way over them.
    clean_cuts: BTreeSet<(usize, usize)>,
    pub terms: Vec<Terms>,
    pub used: Vec<f64>,
}

pub struct History {
    /// Forgotten at a change after which the files cannot tell what the absent hold.
    pub calm: Option<Calm>,
    /// Hosts that joined, or changed their pools.
    pub reshaped: Hosts,
    /// Hosts whose floors have not been met at a calm moment since they were raised, or since a lost disk.
    pub has_new_floor: Hosts,
    /// Hosts that lost their disks.
    pub wiped: Hosts,
    /// Hosts that were wiped and unlisted. What they lent may live on among the absent.
    pub evicted: Hosts,
    /// By host, the owners of the capacities that have named it.
    pub limited_by: Vec<Hosts>,
    /// By pool.
    pub providers: Vec<Hosts>,
    /// The shares of hosts that slipped at a calm moment, while nothing has called for less.
    pub kept: BTreeMap<usize, f64>,
    terms: Vec<Terms>,
}

impl Calm {
    fn is_cut(&self, host: usize) -> bool {
        self.used[host] < self.terms[host].floor() * (1.0 - CUT)
    }

    pub fn was_cut_cleanly(&self, group: &Hosts, network: &Network) -> bool {
        let is_clean = |&host: &usize| {
            network.listed[host]
                .difference(group)
                .all(|&other| self.clean_cuts.contains(&(host, other)))
        };
        group.iter().all(is_clean)
    }
}

/// Whether the new file may leave less room than the old.
fn is_tighter(old: &Terms, new: &Terms) -> bool {
    let supplies_less = old.supplies.iter().any(|old| {
        new.supply(old.pool)
            .is_none_or(|new| new.amount < old.amount)
    });
    supplies_less || new.capacity.is_some() && new.capacity != old.capacity || is_reshaped(old, new)
}

fn is_reshaped(old: &Terms, new: &Terms) -> bool {
    old.user.as_ref().map(|user| &user.pools) != new.user.as_ref().map(|user| &user.pools)
}

impl History {
    pub fn new(network: &Network) -> History {
        let mut history = History {
            calm: None,
            reshaped: network.members.clone(),
            has_new_floor: Hosts::new(),
            wiped: Hosts::new(),
            evicted: Hosts::new(),
            limited_by: vec![Hosts::new(); network.hosts().len()],
            providers: vec![Hosts::new(); POOLS],
            kept: BTreeMap::new(),
            terms: network.terms.clone(),
        };
        history.note_files(network);
        history
    }

    /// The changes of those that are `held` have yet to take effect.
    pub fn begin_calm(&mut self, network: &Network, safety: &Safety, held: &Hosts) {
        let calm = Calm {
            at: network.now(),
            is_still: true,
            clean_cuts: BTreeSet::new(),
            terms: network.terms.clone(),
            used: network.hosts().map(|host| safety.used(host)).collect(),
        };
        let is_unmet = |&host: &usize| calm.is_cut(host);
        let newcomers = self
            .has_new_floor
            .iter()
            .chain(&self.reshaped)
            .chain(&self.wiped);
        *self = History {
            has_new_floor: newcomers.copied().filter(is_unmet).collect(),
            calm: Some(calm),
            reshaped: &self.reshaped & held,
            wiped: &self.wiped & held,
            kept: std::mem::take(&mut self.kept),
            ..History::new(network)
        };
    }

    fn note_files(&mut self, network: &Network) {
        for (owner, terms) in network.terms.iter().enumerate() {
            for &user in terms.capacity.iter().flat_map(|capacity| &capacity.users) {
                self.limited_by[user].insert(owner);
            }
            for supply in &terms.supplies {
                self.providers[supply.pool].insert(owner);
            }
        }
    }

    /// Call after the action.
    pub fn follow(&mut self, host: usize, action: &Action, network: &Network) {
        let new = &network.terms[host];
        let old = std::mem::replace(&mut self.terms[host], new.clone());
        self.note_files(network);
        if is_reshaped(&old, new) {
            self.reshaped.insert(host);
        }
        if new.floor() > old.floor() {
            self.has_new_floor.insert(host);
        }
        match action {
            Action::LoseState => _ = self.wiped.insert(host),
            Action::Evict => _ = self.evicted.insert(host),
            _ => {}
        }
        self.follow_slips(host, action, &old, network);
        if self.hides_holdings(host, action, &old) {
            self.calm = None;
        }
        let Some(calm) = &mut self.calm else { return };
        calm.is_still &= action.takes_away() && network.now() == calm.at;
        if calm.is_still {
            calm.clean_cuts = network
                .hosts()
                .flat_map(|a| network.listed[a].iter().map(move |&b| (a, b)))
                .collect();
        }
        calm.clean_cuts.retain(|&(a, b)| !network.is_linked(a, b));
    }

    fn follow_slips(&mut self, host: usize, action: &Action, old: &Terms, network: &Network) {
        let new = &network.terms[host];
        // In a shortage a kept share is cut like any other floor.
        let still = self
            .calm
            .as_ref()
            .filter(|calm| calm.is_still && !calm.is_cut(host));
        if !new.is_hopeless() || matches!(action, Action::LoseState) {
            self.kept.remove(&host);
        } else if let Some(calm) = still.filter(|_| !old.is_hopeless()) {
            self.kept.insert(host, calm.used[host]);
        }
        let may_lapse = network.lease.is_some() && !network.is_whole();
        // Until the new link is up, those beyond the old one count as removed, and withdraw.
        let moves_a_link = matches!(
            action,
            Action::Relink {
                add: Some(_),
                remove: Some(_)
            }
        );
        if may_lapse || moves_a_link || is_tighter(old, new) {
            self.kept.clear();
        }
    }

    /// What a departed host or link held stays out of use until the network is whole. And a node that
    /// newly names a shared variable cannot tell what the absent have promised about it.
    fn hides_holdings(&self, host: usize, action: &Action, old: &Terms) -> bool {
        let new = &self.terms[host];
        let users = |terms: &Terms| {
            terms
                .capacity
                .as_ref()
                .map(|capacity| capacity.users.clone())
        };
        let shares_variables = new.capacity.is_some() || !self.limited_by[host].is_empty();
        let names_afresh =
            matches!(action, Action::LoseState) || old.user.is_some() != new.user.is_some();
        let departs = matches!(
            action,
            Action::Leave
                | Action::Evict
                | Action::Remove
                | Action::Relink {
                    remove: Some(_),
                    ..
                }
        );
        departs || users(old) != users(new) || shares_variables && names_afresh
    }
}
