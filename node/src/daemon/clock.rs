//! The daemon's time: since 1970, so that it can be stored, and yet never set back or forward while it runs.

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

pub(super) fn wall_time() -> Duration {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default()
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Clock {
    /// When the run began, which in the testbed is before this process did.
    pub origin: Instant,
    /// The wall clock at `origin`.
    origin_since_1970: Duration,
}

impl Clock {
    /// For a run that began this long ago.
    pub fn start(elapsed: Duration) -> Clock {
        let now = Instant::now();
        let origin = now.checked_sub(elapsed).unwrap_or(now);
        Clock {
            origin,
            origin_since_1970: wall_time().saturating_sub(now - origin),
        }
    }

    /// The time since 1970.
    pub fn now(self) -> Duration {
        self.origin_since_1970 + self.elapsed()
    }

    /// The time since the run began.
    pub fn elapsed(self) -> Duration {
        self.origin.elapsed()
    }

    /// When [`Clock::now`] reaches this time.
    pub fn instant_of(self, time: Duration) -> Instant {
        self.origin + time.saturating_sub(self.origin_since_1970)
    }
}
