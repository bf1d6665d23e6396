//! Looks up rising names in one pass, since a search for each of thousands would slow every save.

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
    pub fn get(&mut self, name: &Name) -> Option<&'a f64> {
        loop {
            let (found, value) = self.0.next_if(|&(next, _)| next == name || next < name)?;
            if found == name {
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
        let found = ["a", "c", "d", "e", "f"].map(|name| in_order.get(&name.into()).copied());
        assert_eq!(found, [None, Some(2.0), None, Some(3.0), None]);
    }
}
