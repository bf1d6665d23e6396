//! What a node has promised, which must survive a restart.
//!
//! A new allocation takes effect in two steps. First every node *lowers*: it publishes the safer of its old and
//! new amounts, and counts only on the smaller of its old and new shares. Once all have, each *raises* to the
//! new values. Whatever is interrupted, the published amounts fit one of the two allocations, and no group of
//! nodes believes it owns more than that one gives it.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use crate::Name;
use crate::multicast::Checkpoint;
use crate::plan::{Direction, NameFilter};
use crate::wire::Identity;

/// How many departures a node remembers, to tell members that missed the goodbye.
const MAX_DEPARTED: usize = 64;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Holding {
    pub published: Option<f64>,
    /// No node has published a less safe value of this variable.
    pub reserved: f64,
    /// The other nodes that name it, by hash.
    pub partners: Vec<u64>,
}

/// A node's new values, once the network has agreed on them.
#[derive(Debug, Clone, Default)]
pub(crate) struct Settlement {
    /// Variables held for an absent node have no new value.
    pub variables: BTreeMap<Name, Option<(f64, Direction, Vec<u64>)>>,
    pub shares: BTreeMap<Name, f64>,
    pub names: NameFilter,
    /// No member was absent.
    pub whole: bool,
}

/// A node's durable state. The driver must store it before it carries out any later output.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Saved {
    pub(crate) life: u64,
    /// It has taken part in an agreement.
    pub(crate) member: bool,
    pub(crate) holdings: BTreeMap<Name, Holding>,
    /// For each pool, the net use that is this node's to keep. Over all nodes they add up to at most zero.
    pub(crate) shares: BTreeMap<Name, f64>,
    /// Neighbours that have joined and not been released, with their lives.
    pub(crate) known: BTreeMap<Name, u64>,
    pub(crate) departed: VecDeque<Identity>,
    /// For each neighbour that left, the nodes behind it, until they have been reached another way.
    pub(crate) heirs: BTreeMap<Name, Vec<Identity>>,
    /// A member has been taken out of the file since the network was last whole.
    pub(crate) has_dismissed: bool,
    /// Every variable name in the network.
    pub(crate) names: NameFilter,
    pub(crate) checkpoints: Vec<Checkpoint>,
}

impl Saved {
    pub(crate) fn new(life: u64) -> Saved {
        Saved {
            life,
            ..Saved::default()
        }
    }

    /// Whether the node has taken part in an agreement under admm.
    pub fn is_member(&self) -> bool {
        self.member
    }

    /// The allocation that other programs may act on.
    pub fn published(&self) -> BTreeMap<Name, f64> {
        self.holdings
            .iter()
            .filter_map(|(name, holding)| Some((name.clone(), holding.published?)))
            .collect()
    }

    pub(crate) fn lower(&mut self, new: &Settlement) {
        self.member = true;
        self.holdings
            .retain(|name, _| new.variables.contains_key(name));
        for (name, (value, direction, partners)) in new
            .variables
            .iter()
            .filter_map(|(name, new)| Some((name, new.as_ref()?)))
        {
            let holding = self.holdings.entry(name.clone()).or_insert(Holding {
                published: None,
                reserved: *value,
                partners: Vec::new(),
            });
            (holding.published, holding.reserved) = match direction {
                Direction::Down => (
                    holding.published.map(|old| old.min(*value)),
                    holding.reserved.max(*value),
                ),
                Direction::Up => (
                    Some(holding.published.map_or(*value, |old| old.max(*value))),
                    holding.reserved.min(*value),
                ),
                Direction::Neither => (holding.published, holding.reserved),
            };
            holding.partners.extend(partners);
            holding.partners.sort_unstable();
            holding.partners.dedup();
        }
        for (pool, &share) in &new.shares {
            let held = self.shares.entry(pool.clone()).or_insert(0.0);
            *held = held.min(share);
        }
        self.names.add_all(&new.names);
        if new.whole {
            self.heirs.clear();
            self.has_dismissed = false;
        }
    }

    pub(crate) fn raise(&mut self, new: Settlement) {
        for (name, new) in new.variables {
            if let Some((value, _, partners)) = new {
                self.holdings.insert(
                    name,
                    Holding {
                        published: Some(value),
                        reserved: value,
                        partners,
                    },
                );
            }
        }
        self.shares = new.shares;
        if new.whole {
            self.names = new.names;
        }
    }

    /// Publishes values that carry no promise, as multicast's do.
    pub(crate) fn publish(&mut self, values: &BTreeMap<Name, f64>) {
        let holding = |value: f64| Holding {
            published: Some(value),
            reserved: value,
            partners: Vec::new(),
        };
        self.holdings = values
            .iter()
            .map(|(name, &value)| (name.clone(), holding(value)))
            .collect();
    }

    pub(crate) fn record_departure(&mut self, identity: Identity) {
        if self.known.get(&identity.0) == Some(&identity.1) {
            self.known.remove(&identity.0);
        }
        if !self.departed.contains(&identity) {
            self.departed.push_back(identity);
        }
        if self.departed.len() > MAX_DEPARTED {
            self.departed.pop_front();
        }
    }
}
