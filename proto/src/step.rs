//! A solver's step that the driver runs on another thread, so that a long one holds up no roll call.

use std::fmt;

use crate::identity::Epoch;
use crate::methods::{Body, Inbox, Progress, Solver};

/// Call [`SolverStep::run`] on any thread, and hand the result to [`crate::Node::finish_step`].
pub struct SolverStep {
    pub(crate) epoch: Epoch,
    pub(crate) solver: Box<dyn Solver<Body>>,
    pub(crate) inbox: Inbox<Body>,
}

pub struct FinishedStep {
    pub(crate) step: SolverStep,
    pub(crate) progress: Progress<Body>,
}

impl SolverStep {
    pub fn run(mut self) -> FinishedStep {
        let progress = self.solver.advance(&mut self.inbox);
        FinishedStep {
            step: self,
            progress,
        }
    }
}

impl fmt::Debug for SolverStep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a step of the epoch {}", self.epoch)
    }
}
