//! A Bloom filter of the network's variable names: small enough for every node to keep, and it errs only
//! towards "an absent node may name this".

use serde::{Deserialize, Serialize};

use crate::identity::stable_hash;

const WORDS: usize = 64;
const PROBES: u32 = 4;

/// Empty until it has been told of a network.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct NameFilter(Vec<u64>);

fn bits(name: &str) -> impl Iterator<Item = (usize, u64)> {
    let hash = stable_hash(name);
    (0..PROBES)
        .map(move |probe| hash >> (16 * probe))
        .map(|part| ((part >> 6) as usize % WORDS, 1 << (part & 63)))
}

impl NameFilter {
    pub fn of<'a>(names: impl Iterator<Item = &'a str>) -> NameFilter {
        let mut words = vec![0; WORDS];
        names
            .flat_map(bits)
            .for_each(|(word, bit)| words[word] |= bit);
        NameFilter(words)
    }

    pub fn add_all(&mut self, other: &NameFilter) {
        if !other.0.is_empty() {
            self.0.resize(WORDS, 0);
            self.0
                .iter_mut()
                .zip(&other.0)
                .for_each(|(word, more)| *word |= more);
        }
    }

    /// A filter that was never filled cannot rule a name out.
    pub fn may_hold(&self, name: &str) -> bool {
        bits(name).all(|(word, bit)| self.0.get(word).is_none_or(|word| word & bit != 0))
    }
}
