//! Stored points from which a multicast run resumes after a restart.

use serde::{Deserialize, Serialize};

use crate::identity::Epoch;
use crate::plan::Milestone;

/// All that the rounds up to and including `round` leave behind.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    /// The epoch in which the run began.
    pub(super) run: Epoch,
    /// Of the node's file.
    pub(super) fingerprint: u64,
    pub(super) round: u64,
    /// y_n
    pub(super) mixed: Vec<f64>,
    /// Σ α_k x_k and Σ α_k
    pub(super) weighted_sum: Vec<f64>,
    pub(super) alpha_sum: f64,
    /// For each neighbour, the sum of the squared distances between its y and ours.
    pub(super) distances: Vec<f64>,
}

impl Checkpoint {
    fn milestone(&self) -> Milestone {
        Milestone {
            run: self.run,
            round: self.round,
        }
    }
}

/// The last two of one run, since a neighbour may not have reached the last.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Checkpoints(Vec<Checkpoint>);

impl Checkpoints {
    pub fn milestones(&self) -> Vec<Milestone> {
        self.0.iter().map(Checkpoint::milestone).collect()
    }

    pub(super) fn find(&self, milestone: Milestone) -> Option<&Checkpoint> {
        self.0.iter().find(|point| point.milestone() == milestone)
    }

    pub fn add(&mut self, new: Checkpoint) {
        let earlier = self
            .0
            .drain(..)
            .filter(|old| old.run == new.run && old.round < new.round);
        let previous = earlier.max_by_key(|old| old.round);
        self.0.extend(previous);
        self.0.push(new);
    }

    /// Drops those taken under another file. Returns whether there were any.
    pub fn keep_only(&mut self, fingerprint: u64) -> bool {
        let before = self.0.len();
        self.0.retain(|point| point.fingerprint == fingerprint);
        self.0.len() < before
    }
}
