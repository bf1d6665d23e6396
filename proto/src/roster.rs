//! What a node remembers of who belongs to the network.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::identity::{Identity, Name};

/// How many departures a node remembers, to tell members that missed the goodbye.
const MAX_DEPARTED: usize = 64;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Roster {
    #[serde(rename = "life")]
    incarnation: u64,
    /// Neighbours that the node has settled with and not removed, with their incarnations.
    known: BTreeMap<Name, u64>,
    /// When each absent neighbour was last heard, so that its lease runs on through a restart here.
    silent_since: BTreeMap<Name, Duration>,
    /// Neighbours whose files do not list this node.
    dismissed_by: BTreeSet<Name>,
    departed: VecDeque<Identity>,
    /// For each neighbour that left, the nodes behind it, until they have been reached another way.
    behind: BTreeMap<Name, Vec<Identity>>,
    /// A member has been taken out of the file since the network was last whole.
    has_dismissed: bool,
    /// Among this node and its neighbours, those without which the last whole network fell apart.
    cut_nodes: BTreeSet<Name>,
}

impl Roster {
    pub fn new(incarnation: u64) -> Roster {
        Roster {
            incarnation,
            ..Roster::default()
        }
    }

    pub fn incarnation(&self) -> u64 {
        self.incarnation
    }

    pub fn knows(&self, neighbor: &Name) -> bool {
        self.known.contains_key(neighbor)
    }

    /// Whether the node's place in the network may rest on this neighbour: an old one, or a new one
    /// that is to stand in for one that was taken out of the file.
    pub fn may_count_on(&self, neighbor: &Name) -> bool {
        self.accounts_for(neighbor) || self.has_dismissed
    }

    pub fn knows_incarnation(&self, node: &Identity) -> bool {
        self.known.get(&node.name) == Some(&node.incarnation)
    }

    pub fn known(&self) -> impl Iterator<Item = Identity> {
        self.known.iter().map(|(name, &incarnation)| Identity {
            name: name.clone(),
            incarnation,
        })
    }

    /// Each node that lay behind a neighbour that left, after that neighbour.
    pub fn behind(&self) -> impl Iterator<Item = (&Name, &Identity)> {
        self.behind
            .iter()
            .flat_map(|(leaver, nodes)| nodes.iter().map(move |node| (leaver, node)))
    }

    /// Whether something is held for this neighbour, or for nodes behind it.
    pub fn accounts_for(&self, neighbor: &Name) -> bool {
        self.knows(neighbor) || self.behind.contains_key(neighbor)
    }

    pub fn departed(&self) -> impl Iterator<Item = &Identity> {
        self.departed.iter()
    }

    pub fn has_dismissed(&self) -> bool {
        self.has_dismissed
    }

    pub fn silent_since(&self, neighbor: &Name) -> Option<Duration> {
        self.silent_since.get(neighbor).copied()
    }

    pub fn is_cut_node(&self, node: &Name) -> bool {
        self.cut_nodes.contains(node)
    }

    /// Returns whether that is news.
    pub fn admit(&mut self, neighbor: Identity) -> bool {
        self.known.insert(neighbor.name, neighbor.incarnation) != Some(neighbor.incarnation)
    }

    /// Returns whether that is news.
    pub fn note_silence(&mut self, neighbor: &Name, since: Duration) -> bool {
        self.silent_since.insert(neighbor.clone(), since) != Some(since)
    }

    pub fn note_dismissal_by(&mut self, neighbor: &Name) {
        self.dismissed_by.insert(neighbor.clone());
    }

    pub fn is_dismissed_by(&self, neighbor: &Name) -> bool {
        self.dismissed_by.contains(neighbor)
    }

    /// The link is live again. Returns whether that is news.
    pub fn note_return(&mut self, neighbor: &Name) -> bool {
        let was_silent = self.silent_since.remove(neighbor).is_some();
        self.dismissed_by.remove(neighbor) || was_silent
    }

    /// Stops looking for a neighbour and those behind it. Returns whether it was looked for.
    pub fn remove(&mut self, neighbor: &Name) -> bool {
        let was_sought = self.accounts_for(neighbor);
        self.known.remove(neighbor);
        self.behind.remove(neighbor);
        self.note_return(neighbor);
        self.has_dismissed |= was_sought;
        was_sought
    }

    /// The neighbours for which something is held.
    pub fn accounted(&self) -> BTreeSet<Name> {
        self.known
            .keys()
            .chain(self.behind.keys())
            .cloned()
            .collect()
    }

    pub fn note_dismissal(&mut self) {
        self.has_dismissed = true;
    }

    pub fn record_departure(&mut self, node: Identity) {
        if self.knows_incarnation(&node) {
            self.known.remove(&node.name);
        }
        if !self.departed.contains(&node) {
            self.departed.push_back(node);
        }
        if self.departed.len() > MAX_DEPARTED {
            self.departed.pop_front();
        }
    }

    /// A node that has left may have come back under its name, and must then be missed like any other.
    pub fn note_names_in_use(&mut self, names: &[Name]) {
        self.departed.retain(|node| !names.contains(&node.name));
    }

    pub fn add_behind(&mut self, leaver: &Name, nodes: impl Iterator<Item = Identity>) {
        self.behind.entry(leaver.clone()).or_default().extend(nodes);
    }

    /// Everyone has been reached, so nobody is left behind a departed or removed node.
    pub fn note_whole_network(&mut self, cut_nodes: &[Name]) {
        self.behind.clear();
        self.silent_since
            .retain(|name, _| self.known.contains_key(name));
        self.has_dismissed = false;
        self.cut_nodes = cut_nodes.iter().cloned().collect();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn node(name: &str, incarnation: u64) -> Identity {
        Identity {
            name: name.into(),
            incarnation,
        }
    }

    #[test]
    fn an_old_goodbye_does_not_end_a_new_incarnation() {
        let mut roster = Roster::new(0);
        roster.admit(node("a", 2));
        roster.record_departure(node("a", 1));
        assert!(roster.knows_incarnation(&node("a", 2)));
        roster.record_departure(node("a", 2));
        assert!(!roster.knows(&"a".into()));
    }

    #[test]
    fn only_the_latest_departures_are_kept() {
        let mut roster = Roster::new(0);
        (0..100).for_each(|incarnation| roster.record_departure(node("a", incarnation)));
        assert_eq!(roster.departed().count(), MAX_DEPARTED);
        assert_eq!(roster.departed().last(), Some(&node("a", 99)));
    }
}
