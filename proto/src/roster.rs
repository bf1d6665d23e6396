//! What a node remembers of who belongs to the network.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use crate::identity::{Identity, Name};

/// How many departures a node remembers, to tell members that missed the goodbye.
const MAX_DEPARTED: usize = 64;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Roster {
    life: u64,
    /// Neighbours that have joined and not been released, with their lives.
    known: BTreeMap<Name, u64>,
    #[serde(with = "pairs")]
    departed: VecDeque<Identity>,
    /// For each neighbour that left, the nodes behind it, until they have been reached another way.
    heirs: BTreeMap<Name, Heirs>,
    /// A member has been taken out of the file since the network was last whole.
    has_dismissed: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
struct Heirs(#[serde(with = "pairs")] VecDeque<Identity>);

/// Identities are stored as `[name, life]`.
mod pairs {
    use super::*;

    pub fn serialize<S: serde::Serializer>(
        all: &VecDeque<Identity>,
        to: S,
    ) -> Result<S::Ok, S::Error> {
        to.collect_seq(all.iter().map(|node| (&node.name, node.life)))
    }

    pub fn deserialize<'de, D: serde::Deserializer<'de>>(
        from: D,
    ) -> Result<VecDeque<Identity>, D::Error> {
        let pairs = Vec::<(Name, u64)>::deserialize(from)?;
        Ok(pairs
            .into_iter()
            .map(|(name, life)| Identity { name, life })
            .collect())
    }
}

impl Roster {
    pub fn new(life: u64) -> Roster {
        Roster {
            life,
            ..Roster::default()
        }
    }

    pub fn life(&self) -> u64 {
        self.life
    }

    pub fn knows(&self, neighbor: &Name) -> bool {
        self.known.contains_key(neighbor)
    }

    pub fn knows_life(&self, node: &Identity) -> bool {
        self.known.get(&node.name) == Some(&node.life)
    }

    pub fn known(&self) -> impl Iterator<Item = Identity> {
        self.known.iter().map(|(name, &life)| Identity {
            name: name.clone(),
            life,
        })
    }

    pub fn heirs(&self) -> impl Iterator<Item = &Identity> {
        self.heirs.values().flat_map(|heirs| &heirs.0)
    }

    pub fn departed(&self) -> impl Iterator<Item = &Identity> {
        self.departed.iter()
    }

    pub fn has_dismissed(&self) -> bool {
        self.has_dismissed
    }

    /// Returns whether that is news.
    pub fn admit(&mut self, neighbor: Identity) -> bool {
        self.known.insert(neighbor.name, neighbor.life) != Some(neighbor.life)
    }

    /// Stops looking for a neighbour and those behind it. Returns whether it was looked for.
    pub fn release(&mut self, neighbor: &Name) -> bool {
        let was_known = self.known.remove(neighbor).is_some();
        let had_heirs = self.heirs.remove(neighbor).is_some();
        was_known || had_heirs
    }

    /// Notes that a neighbour has been taken out of the file.
    pub fn note_dismissal(&mut self, neighbor: &Name) {
        self.has_dismissed |= self.knows(neighbor);
    }

    /// Forgets the neighbours that are not `linked`, and the heirs of those that are not `listed`.
    /// Returns whether there were any.
    pub fn keep_only(
        &mut self,
        linked: impl Fn(&Name) -> bool,
        listed: impl Fn(&Name) -> bool,
    ) -> bool {
        let before = self.known.len() + self.heirs.len();
        self.known.retain(|name, _| linked(name));
        self.heirs.retain(|name, _| listed(name));
        let has_shrunk = self.known.len() + self.heirs.len() < before;
        self.has_dismissed |= has_shrunk;
        has_shrunk
    }

    pub fn record_departure(&mut self, node: Identity) {
        if self.knows_life(&node) {
            self.known.remove(&node.name);
        }
        if !self.departed.contains(&node) {
            self.departed.push_back(node);
        }
        if self.departed.len() > MAX_DEPARTED {
            self.departed.pop_front();
        }
    }

    pub fn inherit(&mut self, leaver: &Name, heirs: impl Iterator<Item = Identity>) {
        self.heirs
            .entry(leaver.clone())
            .or_default()
            .0
            .extend(heirs);
    }

    /// Everyone has been reached, so nobody is left behind a departed or removed node.
    pub fn note_whole_network(&mut self) {
        self.heirs.clear();
        self.has_dismissed = false;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn node(name: &str, life: u64) -> Identity {
        Identity {
            name: name.into(),
            life,
        }
    }

    #[test]
    fn an_old_goodbye_does_not_end_a_new_life() {
        let mut roster = Roster::new(0);
        roster.admit(node("a", 2));
        roster.record_departure(node("a", 1));
        assert!(roster.knows_life(&node("a", 2)));
        roster.record_departure(node("a", 2));
        assert!(!roster.knows(&"a".into()));
    }

    #[test]
    fn only_the_latest_departures_are_kept() {
        let mut roster = Roster::new(0);
        (0..100).for_each(|life| roster.record_departure(node("a", life)));
        assert_eq!(roster.departed().count(), MAX_DEPARTED);
        assert_eq!(roster.departed().last(), Some(&node("a", 99)));
    }
}
