//! The published amounts, as other programs get them.

use mdo_proto::Name;
use serde::{Deserialize, Serialize};

use super::clock::wall_time;
use crate::results::Values;

/// The output file, and what the `on_change` command reads.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Allocation {
    pub name: Name,
    pub allocation: Values,
    /// When it last changed, in seconds since 1970. Nothing until the node is part of an agreement.
    pub published_at: Option<f64>,
    /// When the lease ends, in seconds since 1970. Only a daemon that has stopped says so, since it cannot withdraw.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<f64>,
}

impl Allocation {
    pub(super) fn to_json(&self) -> serde_json::Result<Vec<u8>> {
        serde_json::to_string(self).map(|json| (json + "\n").into_bytes())
    }

    pub(super) fn age(&self) -> Option<f64> {
        self.published_at.map(|then| (unix_time() - then).max(0.0))
    }
}

pub(super) fn unix_time() -> f64 {
    wall_time().as_secs_f64()
}
