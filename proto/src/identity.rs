//! How nodes and epochs are told apart.

use std::fmt;
use std::hash::Hasher;

use serde::{Deserialize, Serialize};

/// The name of a node, a variable or a pool.
pub type Name = std::sync::Arc<str>;

/// A node and one incarnation of it. Leaving, or losing its state, starts another incarnation.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub name: Name,
    #[serde(rename = "life")]
    pub incarnation: u64,
}

/// Names one attempt at a solve. The highest wins, and the origin only breaks ties.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct Epoch {
    #[serde(with = "postcard::fixint::le")]
    pub counter: u64,
    #[serde(with = "postcard::fixint::le")]
    pub origin: u64,
}

impl Epoch {
    /// Every member names the rerun of an epoch alike, so that reruns begun at once are one.
    pub fn next(self) -> Epoch {
        Epoch {
            counter: self.counter.saturating_add(1),
            ..self
        }
    }
}

impl fmt::Display for Epoch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:016x}", self.counter, self.origin)
    }
}

/// A hash that every host and every release computes alike.
pub(crate) fn stable_hash(name: &str) -> u64 {
    let mut hasher = fnv::FnvHasher::default();
    hasher.write(name.as_bytes());
    // FNV leaves names that differ in their last letter close together, so the bits are mixed.
    let hash = hasher.finish();
    (hash ^ hash >> 29)
        .wrapping_mul(0x9e37_79b9_7f4a_7c15)
        .rotate_left(32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_counter_beats_any_origin() {
        let early = Epoch {
            counter: 1,
            origin: u64::MAX,
        };
        assert!(
            early
                < Epoch {
                    counter: 2,
                    origin: 0
                }
        );
    }

    /// Stored state holds these hashes.
    #[test]
    fn the_hash_never_changes() {
        assert_eq!(stable_hash("n1"), 9_109_828_500_172_325_869);
    }
}
