//! Why a node that runs can still hold the others up, and how it notices that it is starved.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The patience doubles at most this often, by when it is longer than any solve.
const MOST_DOUBLINGS: u32 = 10;

/// The cause for which a node is set aside.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ailment {
    CannotStore,
    Starved,
    /// Under `wait_for_on_change`.
    HookPending,
}

/// What follows the node's name in a sentence.
impl fmt::Display for Ailment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Ailment::CannotStore => "cannot write to its disk",
            Ailment::Starved => "gets too little processor time",
            Ailment::HookPending => "is waiting for its `on_change` to apply a lower amount",
        })
    }
}

/// Weighs the time in which the process could not run against the time in which it could.
#[derive(Debug, Default)]
pub(crate) struct StallGauge {
    /// Stalled time less running time, which never falls below zero.
    backlog: Duration,
    measured_at: Duration,
    is_starved: bool,
    /// Times that it has been starved since the whole network last finished a solve. If a solve is
    /// what starves its hosts, they grow patient enough to finish it.
    relapses: u32,
}

impl StallGauge {
    pub fn is_starved(&self) -> bool {
        self.is_starved
    }

    pub fn has_backlog(&self) -> bool {
        !self.backlog.is_zero()
    }

    /// The process has not run for the last `length`. Returns whether it is starved from now on.
    pub fn add_stall(&mut self, length: Duration, now: Duration, timeout: Duration) -> bool {
        self.run_until(now.saturating_sub(length));
        self.measured_at = self.measured_at.max(now);
        // One stall of any length is a freeze, which the neighbours notice by themselves.
        self.backlog += length.min(timeout);
        let patience = timeout.saturating_mul(1 << self.relapses);
        let has_begun = !self.is_starved && self.backlog > patience;
        if has_begun {
            self.is_starved = true;
            self.relapses = (self.relapses + 1).min(MOST_DOUBLINGS);
        }
        if self.is_starved {
            self.backlog = self.backlog.min(timeout);
        }
        has_begun
    }

    pub fn run_until(&mut self, now: Duration) {
        let running = now.saturating_sub(self.measured_at);
        self.backlog = self.backlog.saturating_sub(running);
        self.measured_at = self.measured_at.max(now);
    }

    /// Returns whether it stops being starved just now.
    pub fn recover(&mut self) -> bool {
        !self.has_backlog() && std::mem::take(&mut self.is_starved)
    }

    pub fn note_whole_solve(&mut self) {
        self.relapses = 0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TIMEOUT: Duration = Duration::from_secs(2);

    /// The second, counted from `first`, in which a process that stalls for so long in each is starved.
    fn starved_after(gauge: &mut StallGauge, first: u64, stall_ms: u64) -> Option<u64> {
        let stall = Duration::from_millis(stall_ms);
        (1..100).find(|second| gauge.add_stall(stall, Duration::from_secs(first + second), TIMEOUT))
    }

    #[test]
    fn only_a_process_that_stalls_most_of_the_time_is_starved() {
        assert_eq!(starved_after(&mut StallGauge::default(), 0, 980), Some(3));
        assert_eq!(starved_after(&mut StallGauge::default(), 0, 400), None);
        let hour = Duration::from_secs(3600);
        assert!(!StallGauge::default().add_stall(hour, hour, TIMEOUT));
    }

    #[test]
    fn it_recovers_after_a_timeout_of_running_and_is_then_more_patient() {
        let mut gauge = StallGauge::default();
        starved_after(&mut gauge, 0, 980);
        for (second, has_recovered) in [(4, false), (5, true)] {
            gauge.run_until(Duration::from_secs(second));
            assert_eq!(gauge.recover(), has_recovered);
        }
        assert_eq!(starved_after(&mut gauge, 5, 980), Some(5));
    }
}
