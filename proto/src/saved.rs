//! A node's durable state: three parts, each written only through its own methods.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::identity::Name;
use crate::ledger::Ledger;
use crate::methods::Checkpoints;
use crate::roster::Roster;

/// The driver must store it before it carries out any later output.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Saved {
    #[serde(flatten)]
    pub(crate) roster: Roster,
    #[serde(flatten)]
    pub(crate) ledger: Ledger,
    pub(crate) checkpoints: Checkpoints,
}

impl Saved {
    pub(crate) fn new(life: u64) -> Saved {
        Saved {
            roster: Roster::new(life),
            ..Saved::default()
        }
    }

    /// Whether the node has taken part in an agreement that keeps the safety rule.
    pub fn is_member(&self) -> bool {
        self.ledger.is_member()
    }

    /// The allocation that other programs may act on.
    pub fn published(&self) -> BTreeMap<Name, f64> {
        self.ledger.published()
    }
}
