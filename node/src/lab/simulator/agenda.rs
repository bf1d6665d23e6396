//! What is due to happen, in order of virtual time.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

/// Items of one instant come out in the order in which they went in.
pub(super) struct Agenda<T> {
    /// Lock step puts many items at each instant.
    instants: BTreeMap<Reverse<Duration>, VecDeque<T>>,
}

#[derive(Debug, PartialEq)]
pub(super) struct Due<T> {
    pub at: Duration,
    /// Nothing marks the end of the instant.
    pub item: Option<T>,
}

impl<T> Agenda<T> {
    pub fn new() -> Agenda<T> {
        Agenda {
            instants: BTreeMap::new(),
        }
    }

    pub fn push(&mut self, at: Duration, item: T) {
        self.instants
            .entry(Reverse(at))
            .or_default()
            .push_back(item);
    }

    /// The next thing that is due by `until`.
    pub fn pop(&mut self, until: Duration) -> Option<Due<T>> {
        let mut instant = self.instants.last_entry()?;
        let Reverse(at) = *instant.key();
        if at > until {
            return None;
        }
        let item = instant.get_mut().pop_front();
        if item.is_none() {
            instant.remove();
        }
        Some(Due { at, item })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_instant_is_emptied_in_order_and_then_ended() {
        let mut agenda = Agenda::new();
        for (second, item) in [(2, 'c'), (1, 'a'), (3, 'd'), (1, 'b')] {
            agenda.push(Duration::from_secs(second), item);
        }
        let due = std::iter::from_fn(|| agenda.pop(Duration::from_secs(2)));
        let items: String = due.map(|due| due.item.unwrap_or('|')).collect();
        assert_eq!(items, "ab|c|");
    }
}
