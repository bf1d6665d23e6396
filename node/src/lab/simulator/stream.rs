//! The simulator's stand-in for a QUIC stream: frames arrive in order, and a lost packet is sent again after
//! the probe timeout, which doubles each time.

use std::time::Duration;

use crate::impairment::{Impairment, Shaper};

/// What a hop costs on an unimpaired link.
const HOP: Duration = Duration::from_micros(100);
/// A packet's payload, and QUIC's own bytes beside it.
const PAYLOAD: usize = 1400;
const OVERHEAD: usize = 40;
/// The peer's delay in acknowledging, and the timers' granularity.
const PROBE_SLACK: Duration = Duration::from_millis(3);
/// After so many doublings the connection has long been given up.
const MAX_ATTEMPTS: u32 = 16;

#[derive(Debug, Default)]
pub(super) struct Stream {
    shaper: Option<Box<Shaper>>,
    last_arrival: Duration,
}

impl Stream {
    pub fn new(impairment: Impairment, from: &str, to: &str) -> Stream {
        Stream {
            shaper: impairment
                .is_on()
                .then(|| Box::new(Shaper::new(impairment, from, to))),
            last_arrival: Duration::ZERO,
        }
    }

    pub fn delay(&self) -> Duration {
        HOP + self
            .shaper
            .as_ref()
            .and_then(|shaper| shaper.impairment.latency)
            .unwrap_or_default()
    }

    pub fn is_open(&self, now: Duration) -> bool {
        self.shaper
            .as_ref()
            .is_none_or(|shaper| !shaper.is_cut(now) && shaper.impairment.loss != Some(1.0))
    }

    /// A new connection does not wait behind the old one's frames.
    pub fn reopen(&mut self) {
        self.last_arrival = Duration::ZERO;
    }

    /// When a frame sent now is read, if ever. `way_back` is the delay of acknowledgements.
    pub fn send(
        &mut self,
        now: Duration,
        way_back: Duration,
        bytes: impl FnOnce() -> usize,
    ) -> Option<Duration> {
        let round_trip = self.delay() + way_back;
        let Some(shaper) = &mut self.shaper else {
            return Some(now + HOP);
        };
        let probe = round_trip + 2 * shaper.impairment.jitter.unwrap_or_default() + PROBE_SLACK;
        let bytes = bytes();
        for offset in (0..bytes).step_by(PAYLOAD) {
            let size = (bytes - offset).min(PAYLOAD) + OVERHEAD;
            // A probe timeout sends two packets, so a second wait takes two more losses.
            let times =
                (0..2 * MAX_ATTEMPTS).map(|attempt| now + probe * ((1 << attempt.div_ceil(2)) - 1));
            let arrival = times
                .into_iter()
                .find_map(|time| shaper.send_unordered(time, size));
            self.last_arrival = self
                .last_arrival
                .max(arrival.map_or(Duration::MAX, |arrival| arrival + HOP));
        }
        (self.last_arrival < Duration::MAX).then_some(self.last_arrival)
    }
}
