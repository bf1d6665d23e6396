//! What the planner tells every member.

use std::num::NonZeroU32;

use serde::{Deserialize, Serialize};

use super::record::Magnitude;
use crate::identity::{Epoch, Identity, Name};
use crate::ledger::NameFilter;

/// Cohesion is sent as a whole number of these.
pub(super) const COHESION_STEPS: f64 = 1e3;
/// A bridge's stiffness times the holders behind it and their cohesion: 1.2 in cohesion's steps. A
/// little over 1 took the fewest rounds on trees and lines.
const BRIDGE_STIFFNESS: f64 = 1.2e3;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Overview {
    pub members: u32,
    /// Nodes that belong to the network and cannot be reached.
    pub missing: Vec<Name>,
    /// Nodes that some member still waits for, and another has seen leave.
    pub departed: Vec<Identity>,
    pub work: Work,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Work {
    /// Nothing can safely change, for this reason.
    Blocked(String),
    Replicated(Replication),
    Routed(Plan),
}

impl Work {
    pub fn replicated(&self) -> Option<&Replication> {
        if let Work::Replicated(plan) = self {
            Some(plan)
        } else {
            None
        }
    }

    pub fn routed(&self) -> Option<&Plan> {
        if let Work::Routed(plan) = self {
            Some(plan)
        } else {
            None
        }
    }
}

/// A solve in which every member holds every variable.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Replication {
    /// Sorted.
    pub variables: Vec<Name>,
    /// The epoch in which the run began, and the round of the checkpoint to go on from.
    pub run: Epoch,
    pub resume: Option<u64>,
    pub checkpoint_rounds: u64,
}

/// A solve in which each variable and pool travels only between the members that name it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Plan {
    /// The exchanges that the survey and the plan stand for.
    pub survey_rounds: u32,
    /// The rounds that news takes between the root of the tree and its farthest leaf.
    pub height: u32,
    /// The rounds that a value takes to reach every holder of its variable.
    pub span: u32,
    /// Sorted by name.
    pub pools: Vec<PoolPlan>,
    pub names: NameFilter,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct PoolPlan {
    pub name: Name,
    /// Those that name it, and those together with its relays.
    pub members: u32,
    pub holders: u32,
    /// Some member may put more in than it takes.
    pub supplied: bool,
    /// A member's part of the fixed supply.
    pub amount: Option<Magnitude>,
    /// How well the holders are connected, in thousandths. Long graphs want a smaller penalty.
    pub cohesion: u32,
}

impl PoolPlan {
    /// A link's penalty over the pool's. The holders behind a bridge answer a price as one user of
    /// their joint size, so the matching penalty falls with their number.
    pub fn stiffness(&self, behind: Option<NonZeroU32>) -> f64 {
        let cohesion = f64::from(self.cohesion.max(1));
        behind.map_or(1.0, |behind| {
            BRIDGE_STIFFNESS / (f64::from(behind.get()) * cohesion)
        })
    }
}
