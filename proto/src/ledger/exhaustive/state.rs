//! Where each node stands in a publication. Messages arrive at once, but a node may act on them at any later step.

use super::layout::{Group, MOST_NODES};
use super::shelf::Id;

/// The first on the shelf.
pub const EMPTY_LEDGER: Id = 0;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Phase {
    Solved,
    Lowered,
    Committed,
}

/// Whom a node waits for once it has lowered.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Above {
    Nobody,
    Parent(u8),
    /// Its parent has abandoned the solve. It may still lower, and will never raise.
    Gone,
}

/// A node's part in a solve.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Job {
    pub settlement: Id,
    pub members: Group,
    pub above: Above,
    /// Children that have yet to lower.
    pub awaited: Group,
    pub phase: Phase,
}

pub type Jobs = [Option<Job>; MOST_NODES];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct State {
    pub ledgers: [Id; MOST_NODES],
    /// The ledgers whose accounts the nodes report. Only a mutation makes them differ.
    pub reported: [Id; MOST_NODES],
    pub jobs: Jobs,
    pub solves_left: Option<u8>,
    /// The last step diminished the allowance of a group within which it happened.
    pub has_leaked: bool,
}

impl State {
    pub fn store(&mut self, node: usize, ledger: Id) {
        self.ledgers[node] = ledger;
        self.reported[node] = ledger;
    }

    fn children(&self, node: usize) -> Group {
        let is_child = |&other: &usize| {
            self.jobs[other].is_some_and(|job| job.above == Above::Parent(node as u8))
        };
        (0..MOST_NODES).filter(is_child).collect()
    }

    fn job(&mut self, node: usize) -> &mut Job {
        self.jobs[node].as_mut().unwrap()
    }

    pub fn note_lowered(&mut self, node: usize) {
        self.job(node).phase = Phase::Lowered;
        match self.job(node).above {
            Above::Nobody => self.job(node).phase = Phase::Committed,
            Above::Parent(parent) => {
                let parent = self.job(parent.into());
                parent.awaited = parent.awaited.without(node);
            }
            Above::Gone => self.abandon(node),
        }
    }

    pub fn note_raised(&mut self, node: usize) {
        self.jobs[node] = None;
        for child in self.children(node).nodes() {
            let job = self.job(child);
            job.phase = Phase::Committed;
            job.above = Above::Nobody;
        }
    }

    /// Also forgets the jobs that can then never take another step. All others go on unawares.
    pub fn abandon(&mut self, node: usize) {
        let Some(job) = self.jobs[node].take() else {
            return;
        };
        for child in self.children(node).nodes() {
            self.job(child).above = Above::Gone;
            if self.job(child).phase == Phase::Lowered {
                self.abandon(child);
            }
        }
        if let (Phase::Solved, Above::Parent(parent)) = (job.phase, job.above) {
            self.abandon(parent.into());
        }
    }
}
