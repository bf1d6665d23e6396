//! Links that are gone, and that nobody will time. No share is released until a lease that was renewed over one has ended.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::context::Context;
use crate::identity::{Identity, Name};

#[derive(Debug, Default)]
pub(super) struct ReleaseDelay {
    /// When this node began to time its own links.
    started: Duration,
    /// When a neighbour was last removed, until `release_after` has passed.
    dismissed_at: Option<Duration>,
    /// Neighbours that came back with an empty disk, and so no longer know what other links they had.
    replacements: BTreeMap<Name, Replacement>,
}

#[derive(Debug)]
struct Replacement {
    incarnation: u64,
    /// When it first introduced itself, until `release_after` has passed.
    met_at: Option<Duration>,
}

impl ReleaseDelay {
    pub fn new(now: Duration) -> ReleaseDelay {
        ReleaseDelay {
            started: now,
            ..ReleaseDelay::default()
        }
    }

    pub fn note_dismissal(&mut self, cx: &Context) {
        self.dismissed_at = cx.config.release_time().map(|_| cx.now);
    }

    pub fn note_replacement(&mut self, node: Identity, cx: &Context) {
        let known = self.replacements.get(&node.name);
        if known.is_none_or(|known| known.incarnation != node.incarnation) {
            let replacement = Replacement {
                incarnation: node.incarnation,
                met_at: cx.config.release_time().map(|_| cx.now),
            };
            self.replacements.insert(node.name, replacement);
        }
    }

    pub fn has_just_dismissed(&self) -> bool {
        self.dismissed_at.is_some()
    }

    pub fn just_replaced(&self) -> impl Iterator<Item = &Name> {
        let replacements = self.replacements.iter();
        replacements.filter_map(|(name, replacement)| replacement.met_at.map(|_| name))
    }

    pub fn is_running(&self) -> bool {
        self.has_just_dismissed() || self.just_replaced().next().is_some()
    }

    /// Whether every lease has ended that was renewed through an earlier incarnation of this node.
    pub fn has_outlived_old_leases(&self, cx: &Context) -> bool {
        let release_time = cx.config.release_time();
        release_time.is_some_and(|time| cx.now >= self.started + time)
    }

    /// Returns whether some delay ends just now.
    pub fn watch(&mut self, cx: &Context) -> bool {
        let release_time = cx.config.release_time();
        let has_passed = |at: &mut Duration| release_time.is_none_or(|time| cx.now >= *at + time);
        let mut has_ended = self.dismissed_at.take_if(has_passed).is_some();
        for replacement in self.replacements.values_mut() {
            has_ended |= replacement.met_at.take_if(has_passed).is_some();
        }
        has_ended
    }
}
