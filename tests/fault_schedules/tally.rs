//! How often each kind of thing was drawn or checked.

use std::collections::BTreeMap;

#[derive(Debug, Default)]
pub struct Tally(BTreeMap<&'static str, u64>);

impl Tally {
    pub fn add(&mut self, kind: &'static str, count: u64) {
        *self.0.entry(kind).or_default() += count;
    }

    pub fn merge(&mut self, other: &Tally) {
        for (kind, count) in &other.0 {
            self.add(kind, *count);
        }
    }

    pub fn has(&self, kind: &str) -> bool {
        self.0.get(kind).is_some_and(|&count| count > 0)
    }
}
