//! A link's round trip, from the times at which frames are acknowledged.

use std::time::Duration;

/// Samples in a window. An idle link gives one for every second heartbeat that is answered at once.
const WINDOW: u32 = 16;

/// An acknowledgement may wait for a frame to ride on, so the least of the recent samples counts.
#[derive(Debug, Default)]
pub(crate) struct RoundTrip {
    /// The least in the present window, and in the one before.
    least: [Option<Duration>; 2],
    samples: u32,
}

impl RoundTrip {
    pub fn add(&mut self, sample: Duration) {
        if self.samples == WINDOW {
            self.least = [None, self.least[0]];
            self.samples = 0;
        }
        self.least[0] = Some(self.least[0].map_or(sample, |least| least.min(sample)));
        self.samples += 1;
    }

    pub fn estimate(&self) -> Option<Duration> {
        self.least.into_iter().flatten().min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_that_has_slowed_is_seen_within_two_windows() {
        let [fast, slow] = [1, 9].map(Duration::from_secs);
        let mut round_trip = RoundTrip::default();
        round_trip.add(fast);
        round_trip.add(slow);
        assert_eq!(round_trip.estimate(), Some(fast));
        (0..2 * WINDOW).for_each(|_| round_trip.add(slow));
        assert_eq!(round_trip.estimate(), Some(slow));
    }
}
