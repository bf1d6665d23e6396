//! The network's variables or its pools, by hash, so that a node can tell whether an absent node may name a
//! variable that is new to those present, and whether a pool exists.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::identity::stable_hash;
use crate::links::NodeHash;

/// Two names in two thousand million share a hash. The error is always towards "may be named".
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum NameSet {
    /// Any name may be in use.
    Unknown,
    /// Sorted. The lowest bit says that some node names the variable without valuing it. A variable
    /// that nobody values has a further entry for each node that names it, and a pool has one for each provider.
    Hashes(Arc<[u32]>),
}

impl Default for NameSet {
    fn default() -> NameSet {
        NameSet::Hashes(Arc::default())
    }
}

fn entry(name: &str, is_limited: bool) -> u32 {
    (stable_hash(name) as u32) << 1 | u32::from(is_limited)
}

fn owner_entry(name: &str, owner: NodeHash) -> u32 {
    // No variable's name has a space.
    entry(&format!("{name} {owner}"), false)
}

fn provider_entry(pool: &str, provider: NodeHash) -> u32 {
    owner_entry(&format!(" {pool}"), provider)
}

impl NameSet {
    /// Each name comes with whether some node names it without valuing it.
    pub fn of<'a>(names: impl Iterator<Item = (&'a str, bool)>) -> NameSet {
        NameSet::sorted(
            names
                .map(|(name, is_limited)| entry(name, is_limited))
                .collect(),
        )
    }

    /// Variables that nobody values, each with a node that names it.
    pub fn of_owners<'a>(names: impl Iterator<Item = (&'a str, NodeHash)>) -> NameSet {
        let entries = names.map(|(name, owner)| owner_entry(name, owner));
        NameSet::sorted(entries.collect())
    }

    /// Pools, each with a node that may supply it.
    pub fn of_providers<'a>(pools: impl Iterator<Item = (&'a str, NodeHash)>) -> NameSet {
        let entries = pools.map(|(pool, provider)| provider_entry(pool, provider));
        NameSet::sorted(entries.collect())
    }

    fn sorted(mut entries: Vec<u32>) -> NameSet {
        entries.sort_unstable();
        entries.dedup();
        NameSet::Hashes(entries.into())
    }

    pub fn add_all(&mut self, other: &NameSet) {
        *self = match (&*self, other) {
            (NameSet::Unknown, _) | (_, NameSet::Unknown) => NameSet::Unknown,
            (NameSet::Hashes(ours), NameSet::Hashes(theirs)) => {
                if theirs.is_empty() || Arc::ptr_eq(ours, theirs) || ours == theirs {
                    return;
                }
                if ours.is_empty() {
                    other.clone()
                } else {
                    NameSet::sorted([&**ours, &**theirs].concat())
                }
            }
        };
    }

    fn has(&self, entry: u32) -> bool {
        match self {
            NameSet::Unknown => true,
            NameSet::Hashes(entries) => entries.binary_search(&entry).is_ok(),
        }
    }

    pub fn may_be_named(&self, name: &str) -> bool {
        self.has(entry(name, false)) || self.may_be_limited(name)
    }

    /// Whether a node that does not value the variable may name it.
    pub fn may_be_limited(&self, name: &str) -> bool {
        self.has(entry(name, true))
    }

    pub fn recalls_provider(&self, pool: &str, provider: NodeHash) -> bool {
        *self != NameSet::Unknown && self.has(provider_entry(pool, provider))
    }

    /// Whether this node is remembered to have named the variable while nobody valued it.
    pub fn recalls_owner(&self, name: &str, owner: NodeHash) -> bool {
        *self != NameSet::Unknown && self.has(owner_entry(name, owner))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_network_still_rules_out_new_names() {
        let names: Vec<String> = (0..50_000).map(|i| format!("flow{i}")).collect();
        let set = NameSet::of(names.iter().map(|name| (name.as_str(), false)));
        assert!(
            names
                .iter()
                .all(|name| set.may_be_named(name) && !set.may_be_limited(name))
        );
        assert!((0..1000).all(|i| !set.may_be_named(&format!("new{i}"))));
    }

    #[test]
    fn an_owner_is_recalled_for_its_own_variable_alone() {
        let [a, b] = ["a", "b"].map(NodeHash::of);
        let set = NameSet::of_owners([("x", a)].into_iter());
        assert!(set.recalls_owner("x", a));
        assert!(!set.recalls_owner("x", b) && !set.recalls_owner("y", a));
    }

    #[test]
    fn a_union_keeps_the_names_of_both() {
        let mut set = NameSet::of([("x", false)].into_iter());
        set.add_all(&NameSet::of([("y", true)].into_iter()));
        assert!(set.may_be_named("x") && set.may_be_limited("y") && !set.may_be_named("z"));
        set.add_all(&NameSet::Unknown);
        assert!(set.may_be_limited("z"));
    }
}
