//! A token bucket. Times are seconds on any steady clock.

#[derive(Debug)]
pub(super) struct Bucket {
    /// Tokens a second.
    rate: f64,
    burst: f64,
    tokens: f64,
    filled_at: f64,
}

impl Bucket {
    /// It starts empty, so that a restart grants no second burst.
    pub fn new(now: f64) -> Bucket {
        Bucket {
            rate: 0.0,
            burst: 0.0,
            tokens: 0.0,
            filled_at: now,
        }
    }

    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// A slow bucket still holds one token, or it would never admit a request.
    fn capacity(&self) -> f64 {
        if self.rate > 0.0 {
            (self.rate * self.burst).max(1.0)
        } else {
            0.0
        }
    }

    fn fill(&mut self, now: f64) {
        let earned = self.rate * (now - self.filled_at).max(0.0);
        self.tokens = (self.tokens + earned).min(self.capacity());
        self.filled_at = self.filled_at.max(now);
    }

    /// A lower rate also takes back the tokens that it could not have saved.
    pub fn adjust(&mut self, rate: f64, burst: f64, now: f64) {
        self.fill(now);
        self.rate = rate.max(0.0);
        self.burst = burst;
        self.fill(now);
    }

    /// Takes all the tokens or none. The error is the seconds until there would be enough at this rate.
    pub fn take(&mut self, tokens: f64, now: f64) -> Result<(), f64> {
        self.fill(now);
        if tokens > self.tokens {
            return Err((tokens - self.tokens) / self.rate);
        }
        self.tokens -= tokens;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bucket(rate: f64) -> Bucket {
        let mut bucket = Bucket::new(0.0);
        bucket.adjust(rate, 2.0, 0.0);
        bucket
    }

    fn drain(bucket: &mut Bucket, now: f64) -> usize {
        std::iter::from_fn(|| bucket.take(1.0, now).ok()).count()
    }

    #[test]
    fn it_starts_empty_and_saves_at_most_its_burst() {
        let mut bucket = bucket(10.0);
        assert_eq!(bucket.take(5.0, 0.0), Err(0.5));
        assert_eq!(drain(&mut bucket, 1.0), 10);
        assert_eq!(drain(&mut bucket, 100.0), 20);
    }

    #[test]
    fn a_lower_rate_counts_at_once_and_a_higher_one_only_from_then() {
        let mut bucket = bucket(100.0);
        bucket.adjust(3.0, 2.0, 50.0);
        assert_eq!(drain(&mut bucket, 50.0), 6);
        bucket.adjust(1000.0, 2.0, 51.0);
        assert_eq!(drain(&mut bucket, 51.0), 3);
        bucket.adjust(0.0, 2.0, 60.0);
        assert_eq!(bucket.take(1.0, 99.0), Err(f64::INFINITY));
    }

    #[test]
    fn a_slow_bucket_still_admits() {
        assert_eq!(drain(&mut bucket(0.1), 100.0), 1);
    }
}
