//! The one token bucket that a fleet is judged against. Grants fit it exactly if no window holds more than
//! `rate × window + burst`.

/// A request may take this part of itself on credit, for the rounding of published amounts.
const ROUNDING: f64 = 2e-6;

pub struct CentralBucket {
    rate: f64,
    burst: f64,
    pub level: f64,
    filled_at: f64,
}

impl CentralBucket {
    pub fn full(rate: f64, burst: f64) -> CentralBucket {
        CentralBucket {
            rate,
            burst,
            level: burst,
            filled_at: 0.0,
        }
    }

    /// Fewer than no tokens are a refund.
    pub fn take(&mut self, tokens: f64, now: f64) -> bool {
        self.level = self
            .burst
            .min(self.level + self.rate * (now - self.filled_at));
        self.filled_at = now;
        let fits = tokens <= self.level + ROUNDING * self.burst;
        if fits {
            self.level -= tokens;
        }
        fits
    }
}
