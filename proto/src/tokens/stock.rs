//! Tokens by the time at which they expire. Nothing here makes a token, or lets one last longer.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

/// Beyond so many, two spans are joined, and some of their tokens expire sooner.
pub(super) const MOST_SPANS: usize = 32;
/// Seconds by which two spans may miss each other through rounding, and still be one.
const SEAM: f64 = 1e-6;

/// Tokens that expire evenly, `density` in a second, from `start` on.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Span {
    pub start: f64,
    pub density: f64,
    pub amount: f64,
}

impl Span {
    pub fn between(start: f64, end: f64, density: f64) -> Span {
        Span {
            start,
            density,
            amount: (end - start) * density,
        }
    }

    pub fn is_valid(&self) -> bool {
        self.density.is_finite()
            && self.density > 0.0
            && self.amount > 0.0
            && self.end().is_finite()
    }

    pub fn end(&self) -> f64 {
        self.start + self.amount / self.density
    }

    pub fn shifted(self, seconds: f64) -> Span {
        Span {
            start: self.start + seconds,
            ..self
        }
    }

    fn amount_before(&self, time: f64) -> f64 {
        ((time - self.start) * self.density).clamp(0.0, self.amount)
    }

    /// Takes off the `amount` that expires first.
    fn split_off_front(&mut self, amount: f64) -> Span {
        let front = Span { amount, ..*self };
        self.start = front.end();
        self.amount -= amount;
        front
    }

    /// At the higher density from the earlier start, so that no token lasts longer.
    fn joined(self, next: Span) -> Span {
        Span {
            start: self.start,
            density: self.density.max(next.density),
            amount: self.amount + next.amount,
        }
    }

    /// The sum of the tokens' lives, counted from `origin`.
    fn life(&self, origin: f64) -> f64 {
        self.amount * (f64::midpoint(self.start, self.end()) - origin)
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Stock {
    /// In order, and without overlaps.
    spans: VecDeque<Span>,
}

impl Stock {
    pub fn spans(&self) -> impl Iterator<Item = Span> {
        self.spans.iter().copied()
    }

    pub fn total(&self) -> f64 {
        self.spans.iter().fold(0.0, |sum, span| sum + span.amount)
    }

    /// How many are still there at `time`.
    pub fn lasting_until(&self, time: f64) -> f64 {
        let lasting = |span: &Span| span.amount - span.amount_before(time);
        self.spans.iter().map(lasting).sum()
    }

    pub fn expire(&mut self, now: f64) {
        while let Some(first) = self.spans.front_mut().filter(|span| span.start < now) {
            first.amount -= first.amount_before(now);
            first.start = now;
            if first.amount <= 0.0 {
                self.spans.pop_front();
            }
        }
    }

    pub fn add(&mut self, span: Span) {
        if !span.is_valid() {
            return;
        }
        match self.spans.back_mut() {
            Some(last)
                if last.density == span.density && (last.end() - span.start).abs() < SEAM =>
            {
                last.amount += span.amount;
            }
            Some(last) if span.start < last.end() - SEAM => self.overlay(span),
            _ => self.spans.push_back(span),
        }
        while self.spans.len() > MOST_SPANS {
            self.join_the_closest();
        }
    }

    fn overlay(&mut self, mut new: Span) {
        let first = self.split_at(new.start);
        let after = self.split_at(new.end()).max(first);
        let mut later = self.spans.split_off(after);
        for old in self.spans.split_off(first) {
            let in_gap = new.split_off_front(new.amount_before(old.start));
            let beside = new.split_off_front(new.amount_before(old.end())).amount;
            self.spans.extend(Some(in_gap).filter(Span::is_valid));
            self.spans.push_back(Span {
                start: old.start,
                density: old.density * (1.0 + beside / old.amount),
                amount: old.amount + beside,
            });
        }
        self.spans.extend(Some(new).filter(Span::is_valid));
        self.spans.append(&mut later);
    }

    /// Returns the index of the first span that lasts until `time`.
    fn split_at(&mut self, time: f64) -> usize {
        let index = self.spans.partition_point(|span| span.end() <= time);
        let Some(span) = self.spans.get_mut(index) else {
            return index;
        };
        let before = span.amount_before(time);
        if 0.0 < before && before < span.amount {
            let front = span.split_off_front(before);
            self.spans.insert(index, front);
        }
        index + usize::from(before > 0.0)
    }

    fn join_the_closest(&mut self) {
        let life_lost = |&index: &usize| {
            let (first, next) = (self.spans[index], self.spans[index + 1]);
            let origin = first.start;
            first.life(origin) + next.life(origin) - first.joined(next).life(origin)
        };
        let pairs = (0..self.spans.len() - 1).map(|index| (life_lost(&index), index));
        if let Some((_, index)) = pairs.min_by(|a, b| a.0.total_cmp(&b.0))
            && let Some(next) = self.spans.remove(index + 1)
        {
            self.spans[index] = self.spans[index].joined(next);
        }
    }

    /// Gives `taker` up to `amount` of those that last until `time`, the oldest first. Returns what was lacking.
    pub fn remove(&mut self, mut amount: f64, time: f64, mut taker: impl FnMut(Span)) -> f64 {
        let index = self.split_at(time);
        while let Some(span) = self.spans.get_mut(index).filter(|_| amount > 0.0) {
            let taken = span.split_off_front(amount.min(span.amount));
            if span.amount <= 0.0 {
                self.spans.remove(index);
            }
            amount -= taken.amount;
            taker(taken);
        }
        amount
    }

    /// Takes out tokens that expire just as these do. Returns false, and takes none, unless it has them all.
    pub fn withdraw(&mut self, wanted: Span) -> bool {
        let first = self.split_at(wanted.start);
        let within = first..self.split_at(wanted.end());
        let part = |span: &Span| span.amount * (wanted.density / span.density).min(1.0);
        let found: f64 = self.spans.range(within.clone()).map(part).sum();
        if found < wanted.amount - SEAM * wanted.density {
            return false;
        }
        for span in self.spans.range_mut(within) {
            span.amount -= part(span);
            span.density -= wanted.density;
        }
        self.spans.retain(Span::is_valid);
        true
    }

    /// Moves up to `amount` to the other stock, the youngest first.
    pub fn move_youngest(&mut self, mut amount: f64, other: &mut Stock) {
        while amount > 0.0
            && let Some(mut last) = self.spans.pop_back()
        {
            if last.amount > amount {
                self.spans
                    .push_back(last.split_off_front(last.amount - amount));
                return other.add(last);
            }
            amount -= last.amount;
            other.add(last);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn the_oldest_of_overlapping_spans_go_first() {
        let mut stock = Stock::default();
        stock.add(Span::between(0.0, 4.0, 1.0));
        stock.add(Span::between(1.0, 2.0, 10.0));
        assert_eq!(stock.remove(12.0, 0.0, |_| {}), 0.0);
        assert_eq!((stock.total(), stock.lasting_until(3.0)), (2.0, 1.0));
        assert_eq!(stock.remove(5.0, 3.0, |_| {}), 4.0);
        stock.expire(2.5);
        assert_eq!(stock.total(), 0.5);
    }

    #[test]
    fn adding_keeps_every_token_and_lets_none_last_longer() {
        for seed in 0..500 {
            let mut rng = ChaCha8Rng::seed_from_u64(seed);
            let origin = *[0.0, 1e7].choose(&mut rng).unwrap();
            let (mut stock, mut added) = (Stock::default(), Vec::new());
            for _ in 0..rng.random_range(1..60) {
                // Ends that coincide, and slivers, are the hard cases.
                let start = origin + f64::from(rng.random_range(0..20)) / 10.0;
                let width = *[1e-8, 0.1, 0.3, 1.234].choose(&mut rng).unwrap();
                let span =
                    Span::between(start, start + width, 10_f64.powi(rng.random_range(-3..7)));
                stock.add(span);
                added.push(span);
            }
            let total: f64 = added.iter().map(|span| span.amount).sum();
            assert!((stock.total() - total).abs() <= 1e-12 * total, "{seed}");
            for time in (0..70).map(|step| origin + f64::from(step) / 20.0) {
                let lasting = |span: &Span| span.amount - span.amount_before(time - 2.0 * SEAM);
                let most: f64 = added.iter().map(lasting).sum();
                assert!(stock.lasting_until(time) <= most + 1e-12 * total, "{seed}");
            }
        }
    }
}
