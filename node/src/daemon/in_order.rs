//! Looks up rising names in one pass, since a search for each of thousands would slow every save.

use std::cmp::Ordering;
use std::collections::btree_map::Iter;
use std::iter::Peekable;

use mdo_proto::Name;

use crate::results::Values;

pub(super) struct InOrder<'a>(Peekable<Iter<'a, Name, f64>>);

impl<'a> InOrder<'a> {
    pub fn new(values: &'a Values) -> InOrder<'a> {
        InOrder(values.iter().peekable())
    }

    /// Each name must come after the one before.
    pub fn get(&mut self, name: &str) -> Option<&'a f64> {
        loop {
            let &(next, value) = self.0.peek()?;
            // The name is often the map's own, whose text then need not be read.
            let is_same = std::ptr::eq(&**next, name);
            let order = if is_same {
                Ordering::Equal
            } else {
                (**next).cmp(name)
            };
            self.0.next_if(|_| order.is_le())?;
            if order.is_eq() {
                return Some(value);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_may_be_skipped_or_missing() {
        let values = Values::from([("b".into(), 1.0), ("c".into(), 2.0), ("e".into(), 3.0)]);
        let mut in_order = InOrder::new(&values);
        let found = ["a", "c", "d", "e", "f"].map(|name| in_order.get(name).copied());
        assert_eq!(found, [None, Some(2.0), None, Some(3.0), None]);
    }
}
