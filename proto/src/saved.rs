//! A node's durable state. Each part is written only through its own methods.

use std::collections::BTreeMap;

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::escrow::{Direction, Escrow, Opening};
use crate::identity::Name;
use crate::last_commit::LastCommit;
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

    /// The way in which a published amount may be rounded.
    pub fn direction(&self, variable: &str) -> Direction {
        let promise = self.escrow.promise(variable);
        promise.map_or(Direction::Neither, |promise| promise.direction)
    }

    /// When the amounts must be withdrawn, unless the lease is renewed.
    pub fn lease_end(&self) -> Option<Duration> {
        self.escrow.lease_end()
    }

    /// What may still be published once the lease has ended: the supplies that others rely on.
    pub fn published_without_lease(&self) -> BTreeMap<Name, f64> {
        let mut escrow = self.escrow.clone();
        escrow.withdraw();
        escrow.published()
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
