//! The network's links, by hash. They tell those present whom an absent node, or one that has lost its
//! disk, may have settled with.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::identity::stable_hash;

/// Stands for a node's name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct NodeHash(u32);

impl NodeHash {
    pub fn of(name: &str) -> NodeHash {
        NodeHash(stable_hash(name) as u32)
    }
}

impl fmt::Display for NodeHash {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{:08x}", self.0)
    }
}

/// Sorted, and so are the two ends of each.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LinkSet(Arc<[[NodeHash; 2]]>);

impl LinkSet {
    pub fn of(links: impl Iterator<Item = [NodeHash; 2]>) -> LinkSet {
        let mut links: Vec<_> = links.map(|[a, b]| [a.min(b), a.max(b)]).collect();
        links.sort_unstable();
        links.dedup();
        LinkSet(links.into())
    }

    pub fn add_all(&mut self, other: &LinkSet) {
        if self.0.is_empty() {
            *self = other.clone();
        } else if !other.0.is_empty() && !Arc::ptr_eq(&self.0, &other.0) && self != other {
            *self = LinkSet::of(self.0.iter().chain(other.0.iter()).copied());
        }
    }

    /// Each link twice, once from each end.
    pub fn both_ways(&self) -> impl Iterator<Item = [NodeHash; 2]> {
        self.0.iter().flat_map(|&[a, b]| [[a, b], [b, a]])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_is_the_same_from_either_end() {
        let [a, b, c] = ["a", "b", "c"].map(NodeHash::of);
        let mut links = LinkSet::of([[a, b]].into_iter());
        links.add_all(&LinkSet::of([[b, a], [c, b]].into_iter()));
        assert_eq!(links, LinkSet::of([[b, c], [a, b]].into_iter()));
        assert_eq!(links.both_ways().count(), 4);
    }
}
