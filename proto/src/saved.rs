//! A node's durable state. Each part is written only through its own methods.

use std::collections::BTreeMap;

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::escrow::{Direction, Escrow, EscrowPatch, Opening};
use crate::identity::Name;
use crate::last_commit::{LastCommit, LastCommitPatch};
use crate::methods::Checkpoints;
use crate::roster::Roster;

/// The driver must store it before it carries out any later output.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Saved {
    pub(crate) roster: Roster,
    pub(crate) escrow: Escrow,
    pub(crate) last_commit: LastCommit,
    pub(crate) checkpoints: Checkpoints,
}

/// How a state differs from an earlier one of the same node.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SavedPatch {
    roster: Roster,
    escrow: EscrowPatch,
    last_commit: LastCommitPatch,
}

impl SavedPatch {
    /// Nothing if the two differ in what only a survey or `multicast` changes.
    pub fn between(old: &Saved, new: &Saved) -> Option<SavedPatch> {
        if new.checkpoints != old.checkpoints {
            return None;
        }
        Some(SavedPatch {
            last_commit: LastCommitPatch::between(&old.last_commit, &new.last_commit)?,
            roster: new.roster.clone(),
            escrow: EscrowPatch::between(&old.escrow, &new.escrow),
        })
    }

    pub fn apply(self, old: Saved) -> Saved {
        Saved {
            roster: self.roster,
            escrow: self.escrow.apply(old.escrow),
            last_commit: self.last_commit.apply(old.last_commit),
            checkpoints: old.checkpoints,
        }
    }

    /// Its size, to compare with [`Saved::entries`].
    pub fn entries(&self) -> usize {
        self.escrow.entries() + self.last_commit.entries()
    }
}

/// An amount that other programs may act on.
#[derive(Debug, Clone, PartialEq)]
pub struct Published {
    pub name: Name,
    pub amount: f64,
    /// The way in which it may be rounded.
    pub direction: Direction,
    /// It is a supply that others rely on, so it stands when the lease has ended.
    pub outlasts_lease: bool,
}

impl Saved {
    pub(crate) fn new(incarnation: u64) -> Saved {
        Saved {
            roster: Roster::new(incarnation),
            escrow: Escrow::open(Opening {
                incarnation,
                ..Opening::default()
            }),
            ..Saved::default()
        }
    }

    /// Whether the node has a place in an agreement that keeps the safety rule, and has not withdrawn.
    pub fn is_member(&self) -> bool {
        self.escrow.is_complete() && !self.escrow.is_withdrawn()
    }

    /// Its size, in variables and pools.
    pub fn entries(&self) -> usize {
        self.escrow.entries()
    }

    /// Sorted by name.
    pub fn amounts(&self) -> impl Iterator<Item = Published> {
        self.escrow.promises().filter_map(|(name, promise)| {
            Some(Published {
                amount: promise.published?,
                name: name.clone(),
                direction: promise.direction,
                outlasts_lease: promise.is_relied_on(),
            })
        })
    }

    /// When the amounts must be withdrawn, unless the lease is renewed.
    pub fn lease_end(&self) -> Option<Duration> {
        self.escrow.lease_end()
    }

    /// What may still be published once the lease has ended: the supplies that others rely on.
    pub fn published_without_lease(&self) -> BTreeMap<Name, f64> {
        let lasting = self.amounts().filter(|published| published.outlasts_lease);
        lasting
            .map(|published| (published.name, published.amount))
            .collect()
    }

    /// For a start at which nobody can tell how much time has passed.
    pub fn end_lease(&mut self) {
        self.escrow.lease.backdate(Duration::ZERO);
        self.escrow.lease.narrow_to(None);
    }

    /// Publishes no more of a variable than this, if less of it is safe. A solve may raise it again.
    pub fn limit(&mut self, variable: &str, most: f64) {
        self.escrow.cap(variable, most);
    }

    /// The allocation that other programs may act on.
    pub fn published(&self) -> BTreeMap<Name, f64> {
        self.escrow.published()
    }
}
