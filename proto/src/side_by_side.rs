//! Walks two maps in one pass, since a search for each of thousands of names would slow every change.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use crate::identity::Name;

/// A name, and its value in each of two maps.
pub(crate) struct Pair<'a, L, R> {
    pub name: &'a Name,
    pub left: Option<&'a L>,
    pub right: Option<&'a R>,
}

/// Every name that is in either map, in order.
pub(crate) fn side_by_side<'a, L, R>(
    left: &'a BTreeMap<Name, L>,
    right: &'a BTreeMap<Name, R>,
) -> impl Iterator<Item = Pair<'a, L, R>> {
    let (mut left, mut right) = (left.iter().peekable(), right.iter().peekable());
    std::iter::from_fn(move || {
        let (name, order) = match (left.peek(), right.peek()) {
            // A copy of a map shares its names, whose text then need not be read.
            (Some(&(a, _)), Some(&(b, _))) if Name::ptr_eq(a, b) => (a, Ordering::Equal),
            (Some(&(a, _)), Some(&(b, _))) => match a.cmp(b) {
                Ordering::Greater => (b, Ordering::Greater),
                order => (a, order),
            },
            (Some(&(a, _)), None) => (a, Ordering::Less),
            (None, Some(&(b, _))) => (b, Ordering::Greater),
            (None, None) => return None,
        };
        Some(Pair {
            name,
            left: left.next_if(|_| order.is_le()).map(|(_, value)| value),
            right: right.next_if(|_| order.is_ge()).map(|(_, value)| value),
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_name_comes_once_with_what_both_maps_have() {
        let left = BTreeMap::from([("a".into(), 1), ("c".into(), 2)]);
        let right = BTreeMap::from([("b".into(), 3), ("c".into(), 4), ("d".into(), 5)]);
        let pairs = side_by_side(&left, &right);
        let pairs = pairs.map(|pair| (&**pair.name, pair.left.copied(), pair.right.copied()));
        let expected = [
            ("a", Some(1), None),
            ("b", None, Some(3)),
            ("c", Some(2), Some(4)),
            ("d", None, Some(5)),
        ];
        assert_eq!(pairs.collect::<Vec<_>>(), expected);
    }
}
