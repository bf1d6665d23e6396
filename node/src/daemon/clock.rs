//! The node's time. It counts the time in which the machine was suspended, and no step of the wall clock moves it,
//! even across a restart.

use std::sync::LazyLock;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

#[cfg(target_os = "linux")]
const SINCE_BOOT: ClockId = ClockId::Boottime;
#[cfg(not(target_os = "linux"))]
const SINCE_BOOT: ClockId = ClockId::Monotonic;

const YEAR: u64 = 365 * 24 * 3600;
/// A new node's time is at least this, so that a lease that dates from zero has ended whatever the wall clock says.
const EARLIEST: Duration = Duration::from_secs(50 * YEAR);
/// No stored offset counts for more, so that sums of times cannot overflow.
const LATEST: Duration = Duration::from_secs(1_000_000 * YEAR);

static BOOT_ID: LazyLock<Option<String>> = LazyLock::new(|| {
    let text = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
    Some(text.trim().to_owned())
});

pub(super) fn wall_time() -> Duration {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default()
}

pub(super) fn since_boot() -> Duration {
    read(SINCE_BOOT)
}

pub(super) fn read(clock: ClockId) -> Duration {
    clock_gettime(clock).try_into().unwrap_or_default()
}

/// What the next start needs to go on with the same time.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ClockRecord {
    boot_id: Option<String>,
    offset: Duration,
    written_at: Duration,
}

impl ClockRecord {
    /// Whether the time since boot that it was written by still runs.
    fn is_continued(&self, boot_id: Option<&str>, since_boot: Duration) -> bool {
        let is_same_boot = boot_id.is_some() && self.boot_id.as_deref() == boot_id;
        // A container can be given another time since boot.
        is_same_boot && self.offset.saturating_add(since_boot) >= self.written_at
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Clock {
    /// The node's time less the time since boot.
    offset: Duration,
}

pub(super) struct Resumed {
    pub clock: Clock,
    /// Nobody can tell how long the node was off.
    pub has_gap: bool,
}

impl Clock {
    fn showing(time: Duration, since_boot: Duration) -> Clock {
        Clock {
            offset: time.saturating_sub(since_boot).min(LATEST),
        }
    }

    /// For a node with no state.
    pub fn start() -> Clock {
        Clock::showing(wall_time().max(EARLIEST), read(SINCE_BOOT))
    }

    /// State without a record holds times of the wall clock.
    pub fn resume(record: Option<&ClockRecord>) -> Resumed {
        let since_boot = read(SINCE_BOOT);
        match record {
            Some(record) => Clock::resume_at(record, BOOT_ID.as_deref(), since_boot),
            None => Resumed {
                clock: Clock::showing(wall_time(), since_boot),
                has_gap: false,
            },
        }
    }

    /// A gap counts as no time at all, so that a lender never takes back early. Not even the time since boot is sure
    /// to have passed, since the state may have moved to a machine that has long been up.
    fn resume_at(record: &ClockRecord, boot_id: Option<&str>, since_boot: Duration) -> Resumed {
        if record.is_continued(boot_id, since_boot) {
            let offset = record.offset.min(LATEST);
            return Resumed {
                clock: Clock { offset },
                has_gap: false,
            };
        }
        Resumed {
            clock: Clock::showing(record.written_at, since_boot),
            has_gap: true,
        }
    }

    pub fn now(self) -> Duration {
        self.offset + read(SINCE_BOOT)
    }

    pub fn record(self) -> ClockRecord {
        ClockRecord {
            boot_id: BOOT_ID.clone(),
            offset: self.offset,
            written_at: self.now(),
        }
    }

    /// How long from now until this time. Timers stand still during a suspend, so each must be set by this anew.
    pub fn until(self, time: Duration) -> Duration {
        time.saturating_sub(self.now())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The node's time and whether there was a gap, for a record written 100 s after the boot "a".
    fn resumed(boot_id: Option<&str>, since_boot: u64) -> (u64, bool) {
        let record = ClockRecord {
            boot_id: Some("a".to_owned()),
            offset: Duration::from_secs(5000),
            written_at: Duration::from_secs(5100),
        };
        let resumed = Clock::resume_at(&record, boot_id, Duration::from_secs(since_boot));
        (resumed.clock.offset.as_secs() + since_boot, resumed.has_gap)
    }

    #[test]
    fn within_one_boot_the_time_runs_on() {
        assert_eq!(resumed(Some("a"), 160), (5160, false));
    }

    #[test]
    fn otherwise_it_goes_on_from_the_last_write() {
        assert_eq!(resumed(Some("b"), 20), (5100, true));
        assert_eq!(resumed(Some("b"), 4000), (5100, true));
        assert_eq!(resumed(None, 160), (5100, true));
        assert_eq!(resumed(Some("a"), 99), (5100, true));
    }
}
