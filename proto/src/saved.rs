//! A node's durable state. Each part is written only through its own methods.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::identity::Name;
use crate::last_commit::LastCommit;
use crate::ledger::{Direction, Ledger};
use crate::methods::Checkpoints;
use crate::roster::Roster;

/// The driver must store it before it carries out any later output.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Saved {
    pub(crate) roster: Roster,
    pub(crate) ledger: Ledger,
    #[serde(rename = "precedent")]
    pub(crate) last_commit: LastCommit,
    pub(crate) checkpoints: Checkpoints,
}

impl Saved {
    pub(crate) fn new(incarnation: u64) -> Saved {
        Saved {
            roster: Roster::new(incarnation),
            ..Saved::default()
        }
    }

    /// Whether the node has a place in an agreement that keeps the safety rule, and has not withdrawn.
    pub fn is_member(&self) -> bool {
        self.ledger.is_complete() && !self.ledger.is_withdrawn()
    }

    /// The way in which a published amount may be rounded.
    pub fn direction(&self, variable: &str) -> Direction {
        let promise = self.ledger.promise(variable);
        promise.map_or(Direction::Neither, |promise| promise.direction)
    }

    /// The allocation that other programs may act on.
    pub fn published(&self) -> BTreeMap<Name, f64> {
        self.ledger.published()
    }
}
