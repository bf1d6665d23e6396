//! The differences between two versions of a large collection, so that a save need not write it all.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::identity::Name;
use crate::side_by_side::side_by_side;

/// By name, the new value, or nothing for an entry that is gone.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct MapPatch<V>(BTreeMap<Name, Option<V>>);

impl<V: Clone + PartialEq> MapPatch<V> {
    pub fn between(old: &BTreeMap<Name, V>, new: &BTreeMap<Name, V>) -> MapPatch<V> {
        let changed = side_by_side(old, new).filter(|pair| pair.left != pair.right);
        MapPatch(
            changed
                .map(|pair| (pair.name.clone(), pair.right.cloned()))
                .collect(),
        )
    }

    pub fn apply(self, mut map: BTreeMap<Name, V>) -> BTreeMap<Name, V> {
        for (name, value) in self.0 {
            match value {
                Some(value) => map.insert(name, value),
                None => map.remove(&name),
            };
        }
        map
    }

    pub fn entries(&self) -> usize {
        self.0.len()
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SetPatch {
    added: Vec<u64>,
    removed: BTreeSet<u64>,
}

impl SetPatch {
    pub fn between(old: &BTreeSet<u64>, new: &BTreeSet<u64>) -> SetPatch {
        if std::ptr::eq(old, new) {
            return SetPatch::default();
        }
        SetPatch {
            added: new.difference(old).copied().collect(),
            removed: old - new,
        }
    }

    pub fn apply(self, set: &BTreeSet<u64>) -> BTreeSet<u64> {
        set.difference(&self.removed)
            .copied()
            .chain(self.added)
            .collect()
    }

    pub fn entries(&self) -> usize {
        self.added.len() + self.removed.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_patch_holds_exactly_the_differences() {
        // Each digit in base three says whether a name is absent, or which of two values it has.
        let digits = |code: u32| (0..4).map(move |place| code / 3_u32.pow(place) % 3);
        let map = |code: u32| -> BTreeMap<Name, u32> {
            let entries = ["a", "b", "c", "d"].map(Name::from).into_iter();
            let entries = entries.zip(digits(code));
            entries.filter(|&(_, value)| value > 0).collect()
        };
        for (old, new) in (0..81).flat_map(|old| (0..81).map(move |new| (old, new))) {
            let patch = MapPatch::between(&map(old), &map(new));
            let differences = digits(old).zip(digits(new)).filter(|(a, b)| a != b);
            assert_eq!(patch.entries(), differences.count());
            assert_eq!(patch.apply(map(old)), map(new));
        }
        let (old, new) = ([1, 2].into(), [2, 3].into());
        assert_eq!(SetPatch::between(&old, &new).apply(&old), new);
    }
}
