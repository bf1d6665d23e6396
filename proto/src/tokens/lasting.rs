//! The rate that a host claims of a quota.
//!
//! Borrowing serves any load at once, and a share that moves makes no tokens while it is on its way. So a load moves
//! the shares only once it has lasted, or when other hosts keep the tokens that its weight should win.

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
/// A host is in competition if it refuses requests, and grants less than this part of the limit,
const UNRIVALLED: f64 = 0.5;
/// over so many ticks. That is several round trips, so a load that has only just come is not taken for it.
const RIVALRY_TICKS: u32 = 5;

#[derive(Debug)]
pub(super) struct LastingDemand {
    ticks_per_interval: u32,
    ticks: u32,
    /// Asked for in the present interval.
    tokens: f64,
    /// Since the last look for competition.
    granted: f64,
    refused: f64,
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
            granted: 0.0,
            refused: 0.0,
            rates: VecDeque::new(),
            least,
            limit,
        }
    }

    pub fn count(&mut self, tokens: f64) {
        self.tokens += tokens;
    }

    pub fn count_grant(&mut self, tokens: f64) {
        self.granted += tokens;
    }

    pub fn count_refusal(&mut self, tokens: f64) {
        self.refused += tokens;
    }

    /// Returns a new claim, if one is due. Clients that wait ask no faster than they are served, so while there
    /// `is_a_queue` the host wants all that there is.
    pub fn tick(&mut self, claim: f64, is_a_queue: bool) -> Option<f64> {
        if is_a_queue {
            self.count(self.limit * TICK);
        }
        self.ticks = self.ticks.wrapping_add(1);
        let lasting = self.lasting_rate(claim);
        let contested = self.contested_rate(is_a_queue).filter(|&rate| rate > claim);
        if contested.is_some() {
            // The quiet time before must not lower it again.
            self.rates.clear();
        }
        let wanted = (HEADROOM * contested.or(lasting)?).clamp(self.least, self.limit);
        (wanted != claim).then_some(wanted)
    }

    /// What the requests ask for, if other hosts keep the tokens from them.
    fn contested_rate(&mut self, is_a_queue: bool) -> Option<f64> {
        if !self.ticks.is_multiple_of(RIVALRY_TICKS) {
            return None;
        }
        let seconds = f64::from(RIVALRY_TICKS) * TICK;
        let taken = std::mem::take(&mut self.granted) / seconds;
        let refused = std::mem::take(&mut self.refused) / seconds;
        let unserved = if is_a_queue { self.limit } else { refused };
        (unserved > 0.0 && taken < UNRIVALLED * self.limit).then_some(taken + unserved)
    }

    /// What they have asked for in all the intervals, if the claim does not suit that.
    fn lasting_rate(&mut self, claim: f64) -> Option<f64> {
        if !self.ticks.is_multiple_of(self.ticks_per_interval) {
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
        Some(self.rates.iter().sum::<f64>() / INTERVALS as f64)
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
