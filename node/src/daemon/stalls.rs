//! Tells time in which the process had work and no processor from time in which it was busy.

use std::time::Duration;

use rustix::time::ClockId;

use super::clock;

/// How often the loop wakes while stalls matter, so that most of each one is seen.
pub(super) const PROBE: Duration = Duration::from_millis(25);
/// A loaded machine makes any process wait for less than this.
const SHORTEST: Duration = Duration::from_millis(50);
/// A process that gets less than this part of a processor is stalled.
const PARTS: u32 = 10;

pub(super) fn processor_time() -> Duration {
    clock::read(ClockId::ProcessCPUTime)
}

/// The last reading of both clocks.
pub(super) struct StallMeter {
    read_at: Duration,
    used: Duration,
}

impl StallMeter {
    pub fn new(now: Duration, used: Duration) -> StallMeter {
        StallMeter { read_at: now, used }
    }

    /// The process has had work since `due`. Returns the length of the stall, if that was one. `used` gives the
    /// processor time, which takes a system call and so is not read in every round.
    pub fn observe(
        &mut self,
        due: Duration,
        now: Duration,
        used: impl FnOnce() -> Duration,
    ) -> Option<Duration> {
        if now.saturating_sub(self.read_at) < SHORTEST {
            return None;
        }
        let last = std::mem::replace(self, StallMeter::new(now, used()));
        let length = now.saturating_sub(due.max(last.read_at));
        let progress = self.used.saturating_sub(last.used);
        (length >= SHORTEST && progress < length / PARTS).then_some(length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// All in milliseconds.
    fn observe(meter: &mut StallMeter, due: u64, now: u64, used: u64) -> Option<u128> {
        let [due, now, used] = [due, now, used].map(Duration::from_millis);
        Some(meter.observe(due, now, || used)?.as_millis())
    }

    fn meter() -> StallMeter {
        StallMeter::new(Duration::ZERO, Duration::ZERO)
    }

    #[test]
    fn only_overdue_work_without_a_processor_is_a_stall() {
        assert_eq!(observe(&mut meter(), 25, 1000, 20), Some(975));
        assert_eq!(observe(&mut meter(), 1000, 1010, 0), None, "idle");
        assert_eq!(
            observe(&mut meter(), 0, 60_000, 59_000),
            None,
            "a long step"
        );
        assert_eq!(
            observe(&mut meter(), 0, 60_000, 12_000),
            None,
            "a shared processor"
        );
    }

    #[test]
    fn no_time_of_a_step_on_the_worker_counts_twice() {
        let mut meter = meter();
        let stalls = [25, 50, 75, 100].map(|now| observe(&mut meter, 0, now, 1));
        assert_eq!(stalls, [None, Some(50), None, Some(50)]);
    }
}
