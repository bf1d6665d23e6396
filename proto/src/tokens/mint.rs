//! When a host may make tokens.
//!
//! A published rate takes effect `ahead` seconds later. That is the same at every host, so the rates in effect add up
//! to what the published ones did. It lets a host count on the tokens of the next moment, whatever is published meanwhile.

use std::collections::VecDeque;

use super::stock::Span;

#[derive(Debug, Clone, Copy)]
struct Change {
    at: f64,
    rate: f64,
}

#[derive(Debug, Clone)]
pub(super) struct Mint {
    ahead: f64,
    /// The tokens up to this time have been made, or given up.
    made_until: f64,
    /// The rate at that time, and the changes that follow, in order.
    rate: f64,
    changes: VecDeque<Change>,
}

impl Mint {
    pub fn new(ahead: f64, now: f64) -> Mint {
        Mint {
            ahead,
            made_until: now,
            rate: 0.0,
            changes: VecDeque::new(),
        }
    }

    pub fn ahead(&self) -> f64 {
        self.ahead
    }

    pub fn publish(&mut self, rate: f64, published_at: f64) {
        let at = published_at + self.ahead;
        self.changes.push_back(Change { at, rate });
    }

    /// Before any rate is published: makes tokens at this one until a published rate could be in effect.
    pub fn begin_at(&mut self, rate: f64, now: f64) {
        self.rate = rate;
        self.publish(0.0, now);
    }

    /// Gives `maker` the tokens up to `now`, by the time at which each is made.
    pub fn make(&mut self, now: f64, mut maker: impl FnMut(Span)) {
        loop {
            let change = self.changes.front().copied().filter(|next| next.at <= now);
            let until = change.map_or(now, |change| change.at);
            if until > self.made_until {
                maker(Span::between(self.made_until, until, self.rate));
                self.made_until = until;
            }
            let Some(change) = change else { return };
            self.rate = change.rate;
            self.changes.pop_front();
        }
    }

    /// The least rate that is in effect within the next `ahead` seconds.
    pub fn sure_rate(&self) -> f64 {
        let rates = self.changes.iter().map(|change| change.rate);
        rates.fold(self.rate, f64::min)
    }

    /// When it next makes tokens.
    pub fn resumes_at(&self) -> f64 {
        self.made_until
    }

    pub fn skip_until(&mut self, time: f64) {
        self.made_until = self.made_until.max(time);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn made(mint: &mut Mint, now: f64) -> f64 {
        let mut amount = 0.0;
        mint.make(now, |span| amount += span.amount);
        amount
    }

    #[test]
    fn a_rate_counts_from_a_moment_after_it_is_published_and_not_in_a_pause() {
        let mut mint = Mint::new(1.0, 0.0);
        mint.publish(10.0, 0.0);
        mint.publish(2.0, 3.0);
        assert_eq!(made(&mut mint, 2.0), 10.0);
        assert_eq!(mint.sure_rate(), 2.0);
        assert_eq!(made(&mut mint, 5.0), 22.0);
        mint.skip_until(8.0);
        assert_eq!((made(&mut mint, 7.0), made(&mut mint, 9.0)), (0.0, 2.0));
    }
}
