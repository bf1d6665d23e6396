//! Runs a solver's long steps on another thread, one at a time.

use std::time::Duration;

use mdo_proto::{FinishedStep, SolverStep};
use tokio::task::{JoinHandle, spawn_blocking};

struct Running {
    began: Duration,
    task: JoinHandle<FinishedStep>,
}

#[derive(Default)]
pub(super) struct Worker {
    running: Option<Running>,
    /// An epoch has one step at a time, so any that this replaces belongs to an abandoned one.
    next: Option<Box<SolverStep>>,
}

impl Worker {
    pub fn submit(&mut self, step: Box<SolverStep>, now: Duration) {
        self.next = Some(step);
        self.begin_next(now);
    }

    pub fn begin_next(&mut self, now: Duration) {
        if let Some(step) = self.next.take_if(|_| self.running.is_none()) {
            let task = spawn_blocking(|| step.run());
            self.running = Some(Running { began: now, task });
        }
    }

    pub fn busy_since(&self) -> Option<Duration> {
        Some(self.running.as_ref()?.began)
    }

    /// The step, and when it began. Nothing, at once, if none runs. Cancelling it loses nothing.
    pub async fn finished(&mut self) -> Option<(FinishedStep, Duration)> {
        let running = self.running.as_mut()?;
        let finished = (&mut running.task).await;
        let began = running.began;
        self.running = None;
        Some((finished.ok()?, began))
    }
}
