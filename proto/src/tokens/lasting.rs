//! The rate that a host claims of a quota.
//!
//! Borrowing serves any load at once, and a share that moves makes no tokens while it is on its way. So only a load
//! that has lasted moves the shares, and then needs no loans.

use std::collections::VecDeque;

use super::gauge::{HEADROOM, TICK};

/// A load has lasted if it has filled this many intervals. A share then moves at most once in three of them,
/// and is on its way for a few hundredths of that time.
const INTERVALS: usize = 4;
/// An interval is the burst, but within these many seconds.
const SHORTEST_INTERVAL: f64 = 1.0;
const LONGEST_INTERVAL: f64 = 10.0;
/// A claim falls only if it has been this many times too high.
const EXCESS: f64 = 1.5;

#[derive(Debug)]
pub(super) struct LastingDemand {
    ticks_per_interval: u32,
    /// In the present interval.
    ticks: u32,
    tokens: f64,
    /// Of the last intervals.
    rates: VecDeque<f64>,
    least: f64,
    limit: f64,
}

impl LastingDemand {
    pub fn new(burst: f64, least: f64, limit: f64) -> LastingDemand {
        LastingDemand {
            ticks_per_interval: (burst.clamp(SHORTEST_INTERVAL, LONGEST_INTERVAL) / TICK).round()
                as u32,
            ticks: 0,
            tokens: 0.0,
            rates: VecDeque::new(),
            least,
            limit,
        }
    }

    pub fn count(&mut self, tokens: f64) {
        self.tokens += tokens;
    }

    /// Returns a new claim, if one is due. Clients that wait ask no faster than they are served, so while there
    /// `is_a_queue` the host wants all that there is.
    pub fn tick(&mut self, claim: f64, is_a_queue: bool) -> Option<f64> {
        if is_a_queue {
            self.count(self.limit * TICK);
        }
        self.ticks = (self.ticks + 1) % self.ticks_per_interval;
        if self.ticks > 0 {
            return None;
        }
        let seconds = f64::from(self.ticks_per_interval) * TICK;
        self.rates
            .push_front(std::mem::take(&mut self.tokens) / seconds);
        self.rates.truncate(INTERVALS);
        let is_too_low = self.rates.iter().all(|&rate| rate > claim);
        let is_too_high = self.rates.iter().all(|&rate| EXCESS * rate < claim);
        if self.rates.len() < INTERVALS || !is_too_low && !is_too_high {
            return None;
        }
        let mean = self.rates.iter().sum::<f64>() / INTERVALS as f64;
        Some((HEADROOM * mean).clamp(self.least, self.limit)).filter(|&wanted| wanted != claim)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_load_that_lasts_moves_the_claim() {
        let (mut demand, mut claim) = (LastingDemand::new(1.0, 0.1, 600.0), 0.1);
        let mut run = |ticks: u32, tokens: f64| {
            for _ in 0..ticks {
                demand.count(tokens);
                claim = demand.tick(claim, false).unwrap_or(claim);
            }
            claim.round()
        };
        let claims = [
            run(25, 50.0),
            run(15, 0.0),
            run(40, 10.0),
            run(30, 0.0),
            run(10, 0.0),
        ];
        assert_eq!(claims, [0.0, 0.0, 120.0, 120.0, 0.0]);
    }
}
