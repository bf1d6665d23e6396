//! The last report of each node. It is kept for as long as a path of links leads to that node.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use mdo_proto::Name;

use super::report::{Report, Sighting, Undisclosed};
use super::trouble;
use super::view::NetworkView;

/// A report is stale at this age, even while the queries since are still open.
const STALE_AFTER: Duration = Duration::from_secs(3);
/// Further nodes are left out of the view.
const MOST_MEMBERS: usize = 10_000;

struct Entry {
    report: Report,
    query: u64,
    heard_at: Instant,
}

pub(super) struct ReportCache {
    viewer: Name,
    entries: BTreeMap<Name, Entry>,
    /// The newest query that has ended, and its sums.
    ended: u64,
    undisclosed: Undisclosed,
}

impl ReportCache {
    pub fn new(viewer: Name) -> ReportCache {
        ReportCache {
            viewer,
            entries: BTreeMap::new(),
            ended: 0,
            undisclosed: Undisclosed::default(),
        }
    }

    pub fn add(&mut self, report: Report, query: u64, now: Instant) {
        let is_wanted = match self.entries.get(&report.name) {
            Some(known) => known.query <= query,
            None => self.entries.len() < MOST_MEMBERS,
        };
        if is_wanted {
            let name = report.name.clone();
            let entry = Entry {
                report,
                query,
                heard_at: now,
            };
            self.entries.insert(name, entry);
        }
    }

    pub fn end_query(&mut self, query: u64, undisclosed: Undisclosed) {
        if query > self.ended {
            self.ended = query;
            self.undisclosed = undisclosed;
            self.forget_unlinked();
        }
    }

    fn forget_unlinked(&mut self) {
        let answered = self
            .entries
            .iter()
            .filter(|(_, entry)| entry.query >= self.ended);
        let mut unvisited: Vec<Name> = answered.map(|(name, _)| name.clone()).collect();
        let mut linked: BTreeSet<Name> = unvisited.iter().cloned().collect();
        while let Some(name) = unvisited.pop() {
            let links = self
                .entries
                .get(&name)
                .into_iter()
                .flat_map(|entry| &entry.report.links);
            unvisited.extend(
                links
                    .map(|link| link.peer.clone())
                    .filter(|peer| linked.insert(peer.clone())),
            );
        }
        self.entries.retain(|name, _| linked.contains(name));
    }

    pub fn view(&self, now: Instant) -> NetworkView {
        let sightings = self.entries.values().map(|entry| {
            let age = now.saturating_duration_since(entry.heard_at);
            Sighting {
                report: &entry.report,
                age,
                is_stale: entry.query < self.ended || age > STALE_AFTER,
            }
        });
        let sightings: Vec<_> = sightings.collect();
        let mut view = NetworkView::new(&self.viewer, &sightings, &self.undisclosed);
        view.troubles = trouble::find(&view, &sightings);
        view
    }
}

#[cfg(test)]
mod tests {
    use super::super::view::tests::report;
    use super::*;

    #[test]
    fn a_silent_node_turns_stale_and_is_forgotten_once_nobody_lists_it() {
        let (mut cache, began) = (ReportCache::new("a".into()), Instant::now());
        let later = began + Duration::from_secs(1);
        let members = |cache: &ReportCache| {
            let members = cache.view(later).members.into_iter();
            members
                .map(|member| (member.is_stale, member.age_seconds))
                .collect::<Vec<_>>()
        };
        cache.add(report("a", &["b"]), 1, began);
        cache.add(report("b", &["a", "c"]), 1, began);
        cache.add(report("c", &["b"]), 1, began);
        cache.add(report("a", &["b"]), 2, later);
        cache.end_query(2, Undisclosed::default());
        assert_eq!(
            members(&cache),
            [(false, Some(0.0)), (true, Some(1.0)), (true, Some(1.0))]
        );
        cache.add(report("a", &[]), 3, later);
        cache.end_query(3, Undisclosed::default());
        assert_eq!(members(&cache).len(), 1);
    }
}
