//! What an epoch is for. A change that has an answer takes one epoch with the first goal. One that
//! has none goes on through the others, in order.

use serde::{Deserialize, Serialize};

use crate::settings::Method;
use crate::status::Status;

/// The method to turn to after the other has given up, or has a verdict and no proof.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Fallback {
    pub method: Method,
    pub rounds_spent: u64,
}

/// Why a solve gave no answer.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Failure {
    pub status: Status,
    pub rounds: u64,
    pub reason: String,
    /// It comes of amounts that are kept for absent or held nodes, and not of anyone's change.
    pub is_blameless: bool,
}

impl Failure {
    pub fn new(status: Status, rounds: u64, reason: String) -> Failure {
        Failure {
            status,
            rounds,
            reason,
            is_blameless: false,
        }
    }

    /// One that the records prove without a solve.
    pub fn infeasible(reason: String) -> Failure {
        Failure::new(Status::Infeasible, 0, reason)
    }

    pub fn blameless(reason: String) -> Failure {
        Failure {
            is_blameless: true,
            ..Failure::infeasible(reason)
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) enum Goal {
    /// Solve the files' problem and publish.
    Optimum,
    /// Hold the nodes whose changes may be to blame, or else bring the amounts within the supply.
    Review(Failure),
    /// Find the largest fraction of the floors that fits.
    LeastCut(Failure),
    /// Find the floors that need no cut.
    Restore(Failure),
    /// Solve with the floors cut, and publish.
    CutOptimum(Failure),
}

impl Goal {
    /// A probe solves a problem of its own, whose answer is not published.
    pub fn is_probe(&self) -> bool {
        matches!(self, Goal::LeastCut(_) | Goal::Restore(_))
    }

    /// The others keep the restrictions that the review ended with.
    pub fn sets_restrictions(&self) -> bool {
        matches!(self, Goal::Optimum | Goal::Review(_))
    }
}
