//! From the requests of each tick to the rate that a host claims.
//!
//! Each new claim costs the network a solve. So the claim rises only when a bucket that filled at the
//! claimed rate would have run dry, and falls only when a whole window of ticks shows it clearly too high.

use std::collections::VecDeque;

/// Seconds between looks at the counts.
pub const TICK: f64 = 0.1;
/// The claim over the measured rate: the room to grow, and the most that a steady host leaves unused.
pub(super) const HEADROOM: f64 = 1.2;
/// A smaller rise is not worth a solve.
const LEAST_RISE: f64 = 1.05;
/// Fewer requests than this say too little of a rate, and are taken for one batch.
const ENOUGH_REQUESTS: f64 = 8.0;
/// A rise is measured over at most this many ticks, so that earlier load does not dilute it.
const LONGEST_STRAIN: usize = 50;
/// The seconds of burst that a claim may count on. A host that has just begun has not saved more.
const MOST_CREDITED_BURST: f64 = 1.0;
/// Standard deviations by which a count must lie below the claim, so that chance does not lower it.
const DEVIATIONS: f64 = 2.0;
/// A host that gets less than this part of its claim is held by the others, and only a change by that factor matters.
const CONTENDED: f64 = 0.5;

/// The claim falls if it was `excess` times too high over these ticks.
struct Window {
    ticks: usize,
    excess: f64,
}

/// A host that falls idle gives its share up within two seconds. Small savings need long evidence.
const WINDOWS: [Window; 3] = [
    Window {
        ticks: 15,
        excess: 2.0,
    },
    Window {
        ticks: 60,
        excess: 1.3,
    },
    Window {
        ticks: 300,
        excess: 1.1,
    },
];
/// A burst of over a second lengthens the windows by as much, up to this many ticks.
const MOST_EXTRA_TICKS: usize = 600;

#[derive(Debug, Clone, Copy, Default)]
struct Count {
    tokens: f64,
    requests: f64,
}

#[derive(Debug)]
pub(super) struct DemandGauge {
    present: Count,
    /// The newest tick first, back to the load that caused the last rise.
    history: VecDeque<Count>,
    /// What a bucket at the claimed rate would hold, and the ticks since it was full or the claim rose.
    reserve: f64,
    strain: usize,
    /// In seconds.
    credited_burst: f64,
    extra_ticks: usize,
    least_claim: f64,
}

impl DemandGauge {
    pub fn new(burst: f64, least_claim: f64) -> DemandGauge {
        DemandGauge {
            present: Count::default(),
            history: VecDeque::new(),
            reserve: 0.0,
            strain: 0,
            credited_burst: burst.clamp(TICK, MOST_CREDITED_BURST),
            extra_ticks: (((burst - MOST_CREDITED_BURST) / TICK) as usize).min(MOST_EXTRA_TICKS),
            least_claim,
        }
    }

    /// Counts a request, whether or not it was admitted.
    pub fn count(&mut self, tokens: f64) {
        self.present.tokens += tokens;
        self.present.requests += 1.0;
    }

    /// Drops the requests so far.
    pub fn forget(&mut self) {
        self.present = Count::default();
        self.history.clear();
        self.strain = 0;
    }

    /// The node's problem takes no lower claim.
    pub fn claim_at_least(&mut self, claim: f64) {
        self.least_claim = self.least_claim.max(claim);
    }

    /// Ends a tick, and returns a new claim if one is due. `amount` is what the host gets.
    pub fn tick(&mut self, claim: f64, amount: f64) -> Option<f64> {
        let claim = claim.max(0.0);
        self.history.push_front(std::mem::take(&mut self.present));
        self.history.truncate(self.longest_window());
        let wanted = if self.runs_dry(claim) {
            self.rise(claim)
        } else {
            WINDOWS.iter().find_map(|window| self.fall(claim, window))
        };
        let wanted = wanted.unwrap_or(claim).max(self.least_claim);
        let (low, high) = (wanted.min(claim), wanted.max(claim));
        let is_moot = amount < CONTENDED * low && low > CONTENDED * high;
        if wanted == claim || is_moot {
            return None;
        }
        if wanted > claim {
            self.history.truncate(std::mem::take(&mut self.strain));
        }
        Some(wanted)
    }

    fn runs_dry(&mut self, claim: f64) -> bool {
        let capacity = (claim * self.credited_burst).max(1.0);
        let refilled = self.reserve + claim * TICK;
        if refilled >= capacity {
            self.strain = 0;
        }
        self.strain = (self.strain + 1).min(LONGEST_STRAIN);
        let left = refilled.min(capacity) - self.history[0].tokens;
        self.reserve = left.max(0.0);
        left < 0.0
    }

    fn total(&self, ticks: usize) -> Count {
        let counts = self.history.iter().take(ticks);
        counts.fold(Count::default(), |sum, count| Count {
            tokens: sum.tokens + count.tokens,
            requests: sum.requests + count.requests,
        })
    }

    /// The rate at which a full bucket admits so many tokens within so many ticks.
    fn rate_for_batch(&self, tokens: f64, ticks: usize) -> f64 {
        tokens / ((ticks - 1) as f64 * TICK + self.credited_burst)
    }

    fn rise(&self, claim: f64) -> Option<f64> {
        let count = self.total(self.strain);
        let rate = if count.requests >= ENOUGH_REQUESTS {
            count.tokens / (self.strain as f64 * TICK)
        } else {
            self.rate_for_batch(count.tokens, self.strain)
        };
        Some(HEADROOM * rate).filter(|&wanted| wanted > LEAST_RISE * claim)
    }

    fn fall(&self, claim: f64, window: &Window) -> Option<f64> {
        let ticks = window.ticks + self.extra_ticks;
        if self.history.len() < ticks || claim <= self.least_claim {
            return None;
        }
        let seconds = ticks as f64 * TICK;
        let count = self.total(ticks);
        // The end of a heavier load is about to leave the window, and would make it two falls.
        if self.history[ticks - 1].tokens * ticks as f64 > window.excess * count.tokens {
            return None;
        }
        let request_size = count.tokens.max(1.0) / count.requests.max(1.0);
        let deviation = |tokens: f64| (tokens * request_size).sqrt();
        let is_too_high = |rate: f64| HEADROOM * window.excess * rate < claim;
        if !is_too_high((count.tokens + DEVIATIONS * deviation(claim * seconds)) / seconds) {
            return None;
        }
        if self.is_a_usual_lull(claim, ticks) {
            return None;
        }
        let likely = count.tokens + deviation(count.tokens).max(request_size);
        // The next peak may be higher by chance.
        let peak = self.rate_without_refusals(ticks) * self.credited_burst;
        let rate = ((peak + deviation(peak)) / self.credited_burst).max(likely / seconds);
        is_too_high(rate).then_some(HEADROOM * rate)
    }

    /// Whether a small claim serves requests so sparse that these ticks may hold none by chance.
    fn is_a_usual_lull(&self, claim: f64, ticks: usize) -> bool {
        let known = self.total(self.history.len());
        let usual_requests = known.requests * ticks as f64 / self.history.len() as f64;
        let claimed_requests = claim * self.credited_burst * known.requests / known.tokens;
        ticks < self.longest_window()
            && usual_requests < ENOUGH_REQUESTS
            && claimed_requests < ENOUGH_REQUESTS
    }

    fn longest_window(&self) -> usize {
        WINDOWS[WINDOWS.len() - 1].ticks + self.extra_ticks
    }

    /// The least rate at which a full bucket would have admitted every request of these ticks.
    fn rate_without_refusals(&self, ticks: usize) -> f64 {
        let mut rate: f64 = 0.0;
        for first in (0..ticks).filter(|&first| self.history[first].tokens > 0.0) {
            let mut tokens = 0.0;
            for (length, count) in (1..).zip(self.history.range(first..ticks)) {
                tokens += count.tokens;
                rate = rate.max(self.rate_for_batch(tokens, length));
            }
        }
        rate
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;
    use rand_chacha::ChaCha8Rng;

    use super::super::bucket::{Bucket, Share, covers};
    use super::*;

    /// A host that gets all that it claims, up to `share`.
    struct Host {
        gauge: DemandGauge,
        bucket: Bucket,
        claim: f64,
        share: f64,
        ticks: u32,
    }

    #[derive(Debug, Default)]
    struct Outcome {
        changes: u32,
        requests: f64,
        refused: f64,
    }

    impl Host {
        fn new(burst: f64, share: f64) -> Host {
            Host {
                gauge: DemandGauge::new(burst, 0.1),
                bucket: Bucket::new(burst, false, 0.0, 0.0),
                claim: 0.1,
                share,
                ticks: 0,
            }
        }

        fn take(&mut self, tokens: f64, now: f64) -> bool {
            self.bucket.advance(now);
            covers(self.bucket.level(), tokens)
                .then(|| self.bucket.spend(tokens))
                .is_some()
        }

        /// `gap` gives the seconds from one request to the next.
        fn run(&mut self, seconds: f64, size: f64, mut gap: impl FnMut() -> f64) -> Outcome {
            let mut outcome = Outcome::default();
            let mut next = f64::from(self.ticks) * TICK + gap();
            for _ in 0..(seconds / TICK).round() as u32 {
                self.ticks += 1;
                let end = f64::from(self.ticks) * TICK;
                while next < end {
                    self.gauge.count(size);
                    outcome.requests += 1.0;
                    outcome.refused += f64::from(!self.take(size, next));
                    next += gap();
                }
                if let Some(claim) = self.gauge.tick(self.claim, self.bucket.rate()) {
                    self.claim = claim;
                    outcome.changes += 1;
                }
                self.bucket.advance(end);
                self.bucket.follow(Share {
                    rate: self.claim.min(self.share),
                    ..Share::default()
                });
            }
            outcome
        }
    }

    fn poisson(rate: f64, seed: u64) -> impl FnMut() -> f64 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        move || -rng.random::<f64>().ln() / rate
    }

    #[test]
    fn random_steady_load_is_admitted_and_seldom_changes_the_claim() {
        for (rate, size) in [
            (0.5, 1.0),
            (5.0, 1.0),
            (50.0, 1.0),
            (50.0, 1500.0),
            (2000.0, 1.0),
        ] {
            for burst in [0.1, 1.0, 5.0] {
                let mut host = Host::new(burst, f64::INFINITY);
                host.run(60.0, size, poisson(rate, 1));
                let outcome = host.run(600.0, size, poisson(rate, 2));
                let story = format!(
                    "{rate} a second, burst {burst}: {outcome:?}, {}",
                    host.claim
                );
                println!("{story}");
                assert!(outcome.changes <= 20, "{story}");
                if rate * burst >= 50.0 {
                    assert!(outcome.refused <= 0.01 * outcome.requests, "{story}");
                    assert!(host.claim <= 1.6 * rate * size, "{story}");
                }
            }
        }
    }

    #[test]
    fn even_load_and_regular_batches_leave_the_claim_alone() {
        for batch in [1, 100] {
            let mut gaps = (1..).map(|n| {
                if n % batch == 0 {
                    0.01 * f64::from(batch)
                } else {
                    0.0
                }
            });
            let mut host = Host::new(1.0, f64::INFINITY);
            host.run(40.0, 1.0, || gaps.next().unwrap());
            let outcome = host.run(300.0, 1.0, || gaps.next().unwrap());
            assert_eq!((outcome.changes, outcome.refused), (0, 0.0), "{batch}");
            assert!((100.0..140.0).contains(&host.claim), "{}", host.claim);
        }
    }

    #[test]
    fn the_claim_follows_load_that_comes_and_goes() {
        for rate in [30.0, 300.0, 30_000.0] {
            let mut host = Host::new(1.0, f64::INFINITY);
            host.run(1.0, 1.0, || 1.0 / rate);
            assert!(host.claim >= rate, "{} for {rate}", host.claim);
            host.run(1.7, 1.0, || f64::INFINITY);
            assert!(host.claim <= 1.0, "{} after {rate}", host.claim);
            host.run(40.0, 1.0, || f64::INFINITY);
            assert_eq!(host.claim, 0.1);
            assert!(host.take(1.0, 42.7));
        }
    }

    #[test]
    fn a_host_that_is_refused_anyway_ignores_small_swings() {
        let mut host = Host::new(1.0, 100.0);
        host.run(5.0, 1.0, poisson(5000.0, 1));
        for rate in [7000.0, 4000.0, 6000.0] {
            assert_eq!(host.run(40.0, 1.0, poisson(rate, 2)).changes, 0);
        }
    }
}
