//! What a node has promised, which must survive a restart. Only the ledger decides what is published.
//!
//! A new allocation takes effect in two steps. First every node *lowers*: it publishes the safer of
//! its old and new amounts, and counts only on the smaller of its old and new shares. Once all have,
//! each *raises* to the new values.

mod names;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub(crate) use self::names::NameFilter;
use crate::identity::Name;

/// The way that a variable can move without breaking any capacity or pool.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Direction {
    Down,
    Up,
    #[default]
    Neither,
}

/// What a node has promised about one variable.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Promise {
    published: Option<f64>,
    /// No node has published a less safe value of this variable.
    reserved: f64,
    /// The other nodes that name it, by hash.
    partners: Vec<u64>,
}

/// A variable's new value.
#[derive(Debug, Clone)]
pub(crate) struct Settled {
    pub value: f64,
    pub direction: Direction,
    pub partners: Vec<u64>,
}

/// A node's new values, once the network has agreed on them.
#[derive(Debug, Clone, Default)]
pub(crate) struct Settlement {
    /// A variable that is frozen for an absent node has no new value.
    pub variables: BTreeMap<Name, Option<Settled>>,
    pub shares: BTreeMap<Name, f64>,
    pub names: NameFilter,
    /// No member was absent.
    pub whole: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ledger {
    /// It has taken part in an agreement.
    member: bool,
    #[serde(rename = "holdings")]
    promises: BTreeMap<Name, Promise>,
    /// For each pool, the net use that is this node's to keep.
    shares: BTreeMap<Name, f64>,
    /// Every variable name in the network.
    names: NameFilter,
}

impl Ledger {
    pub fn is_member(&self) -> bool {
        self.member
    }

    pub fn published(&self) -> BTreeMap<Name, f64> {
        let promises = self.promises.iter();
        promises
            .filter_map(|(name, promise)| Some((name.clone(), promise.published?)))
            .collect()
    }

    pub fn reserved(&self, variable: &str) -> Option<f64> {
        self.promises.get(variable).map(|promise| promise.reserved)
    }

    pub fn partners(&self, variable: &str) -> Option<&[u64]> {
        self.promises
            .get(variable)
            .map(|promise| &promise.partners[..])
    }

    pub fn shares(&self) -> &BTreeMap<Name, f64> {
        &self.shares
    }

    pub fn names(&self) -> &NameFilter {
        &self.names
    }

    pub fn lower(&mut self, new: &Settlement) {
        self.member = true;
        self.promises
            .retain(|name, _| new.variables.contains_key(name));
        for (name, settled) in &new.variables {
            let Some(settled) = settled else { continue };
            let promise = self.promises.entry(name.clone()).or_insert(Promise {
                published: None,
                reserved: settled.value,
                partners: Vec::new(),
            });
            promise.lower(settled);
        }
        for (pool, &share) in &new.shares {
            let kept = self.shares.entry(pool.clone()).or_insert(0.0);
            *kept = kept.min(share);
        }
        self.names.add_all(&new.names);
    }

    pub fn raise(&mut self, new: Settlement) {
        debug_assert!(self.member, "a node lowers before it raises");
        for (name, settled) in new.variables {
            if let Some(settled) = settled {
                self.promises
                    .insert(name, Promise::exact(settled.value, settled.partners));
            }
        }
        self.shares = new.shares;
        if new.whole {
            self.names = new.names;
        }
    }

    /// Publishes values that carry no promise, as multicast's do.
    pub fn publish_unguarded(&mut self, values: &BTreeMap<Name, f64>) {
        let promise =
            |(name, &value): (&Name, &f64)| (name.clone(), Promise::exact(value, Vec::new()));
        self.promises = values.iter().map(promise).collect();
    }

    /// Takes over the share of a neighbour that has left.
    pub fn inherit(&mut self, pool: &Name, share: f64) {
        *self.shares.entry(pool.clone()).or_default() += share;
    }
}

impl Promise {
    fn exact(value: f64, partners: Vec<u64>) -> Promise {
        Promise {
            published: Some(value),
            reserved: value,
            partners,
        }
    }

    fn lower(&mut self, new: &Settled) {
        match new.direction {
            Direction::Down => {
                self.published = self.published.map(|old| old.min(new.value));
                self.reserved = self.reserved.max(new.value);
            }
            Direction::Up => {
                self.published = Some(self.published.map_or(new.value, |old| old.max(new.value)));
                self.reserved = self.reserved.min(new.value);
            }
            Direction::Neither => {}
        }
        self.partners.extend(&new.partners);
        self.partners.sort_unstable();
        self.partners.dedup();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settlement(value: f64, direction: Direction) -> Settlement {
        let settled = Settled {
            value,
            direction,
            partners: Vec::new(),
        };
        Settlement {
            variables: [("x".into(), Some(settled))].into(),
            ..Settlement::default()
        }
    }

    #[test]
    fn lowering_publishes_the_safer_value_and_reserves_the_other() {
        // (direction, new value, published, reserved), from a settled value of 5.
        let table = [
            (Direction::Down, 3.0, 3.0, 5.0),
            (Direction::Down, 8.0, 5.0, 8.0),
            (Direction::Up, 3.0, 5.0, 3.0),
            (Direction::Up, 8.0, 8.0, 5.0),
            (Direction::Neither, 8.0, 5.0, 5.0),
        ];
        for (direction, new, published, reserved) in table {
            let mut ledger = Ledger::default();
            ledger.lower(&settlement(5.0, direction));
            ledger.raise(settlement(5.0, direction));
            ledger.lower(&settlement(new, direction));
            assert_eq!(ledger.published()["x"], published);
            assert_eq!(ledger.reserved("x"), Some(reserved));
            ledger.raise(settlement(new, direction));
            assert_eq!(ledger.published()["x"], new);
        }
    }
}
