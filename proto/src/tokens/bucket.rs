//! One host's tokens of one kind: those that it makes, grants, gives away, gets back and owes.

use serde::{Deserialize, Serialize};

use super::mint::Mint;
use super::stock::{Span, Stock};

/// Amounts are published a little on their safe side, so a full bucket lacks up to this part of its nominal size.
/// A request may take that much on credit,
const ROUNDING: f64 = 1e-6;
/// but never a whole token.
const MOST_CREDIT: f64 = 0.5;

/// A host's published amount, in tokens a second.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Share {
    pub rate: f64,
    pub lease_end: Option<f64>,
    pub rate_without_lease: f64,
}

/// What a bucket holds when its host stops. Times count from then.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Savings {
    tokens: Vec<Span>,
    debt: f64,
    pause: f64,
}

#[derive(Debug, Clone)]
pub(super) struct Bucket {
    /// In seconds.
    pub burst: f64,
    /// Its tokens may come from other hosts. If not, a lower rate takes back those that it could not have saved.
    is_shared: bool,
    share: Share,
    rate: f64,
    now: f64,
    mint: Mint,
    stock: Stock,
    /// Tokens that it has granted, until they would have expired. A refund brings these back, and so makes none.
    spent: Stock,
    debt: f64,
}

/// Whether `held` tokens are enough for a request that needs them all.
pub(super) fn covers(held: f64, needed: f64) -> bool {
    needed - held <= (ROUNDING * needed).min(MOST_CREDIT)
}

impl Bucket {
    /// It starts empty, so that a restart grants no second burst.
    pub fn new(burst: f64, is_shared: bool, ahead: f64, now: f64) -> Bucket {
        Bucket {
            burst,
            is_shared,
            share: Share::default(),
            rate: 0.0,
            now,
            mint: Mint::new(ahead, now),
            stock: Stock::default(),
            spent: Stock::default(),
            debt: 0.0,
        }
    }

    /// Every other method goes by the time that this was last given.
    pub fn advance(&mut self, now: f64) {
        let now = now.max(self.now);
        if let Some(end) = self.share.lease_end.filter(|&end| end <= now) {
            self.fill(end.max(self.now));
            self.publish(self.share.rate_without_lease);
        }
        self.fill(now);
    }

    fn fill(&mut self, now: f64) {
        self.now = now;
        let (life, stock) = (self.life(), &mut self.stock);
        self.mint.make(now, |made| stock.add(made.shifted(life)));
        self.stock.expire(now);
        self.spent.expire(now);
        self.pay_debt();
    }

    /// A slow bucket of its own still holds one token, or it would never admit a request.
    fn life(&self) -> f64 {
        match self.is_shared || self.rate <= 0.0 {
            true => self.burst,
            false => self.burst.max(self.rate.recip()),
        }
    }

    pub fn follow(&mut self, share: Share) {
        self.share = share;
        let has_lease = share.lease_end.is_none_or(|end| self.now < end);
        self.publish(if has_lease {
            share.rate
        } else {
            share.rate_without_lease
        });
    }

    pub fn share(&self) -> Share {
        self.share
    }

    fn publish(&mut self, rate: f64) {
        let rate = rate.max(0.0);
        if rate != self.rate {
            self.rate = rate;
            self.mint.publish(rate, self.now);
        }
        self.fit();
    }

    /// Keeps a bucket of its own within its capacity, as if it had saved its tokens at the present rate.
    fn fit(&mut self) {
        let is_as_made = |span: Span| span.density == self.rate && self.rate > 0.0;
        let held = self.stock.total();
        if self.is_shared || held <= self.capacity() && self.stock.spans().all(is_as_made) {
            return;
        }
        let amount = held.min(self.capacity());
        self.stock = Stock::default();
        self.stock.add(Span {
            start: self.now + self.life() - amount / self.rate,
            density: self.rate,
            amount,
        });
    }

    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// What it holds when it has been left alone.
    pub fn capacity(&self) -> f64 {
        self.rate * self.life()
    }

    /// Below zero while it is in debt.
    pub fn level(&self) -> f64 {
        self.stock.total() - self.debt
    }

    /// Grants tokens, and owes any that it lacks.
    pub fn spend(&mut self, tokens: f64) {
        self.debt += tokens;
        self.pay_debt();
    }

    fn pay_debt(&mut self) {
        if self.debt > 0.0 {
            let spent = &mut self.spent;
            self.debt = self
                .stock
                .remove(self.debt, self.now, |span| spent.add(span));
        }
    }

    pub fn refund(&mut self, tokens: f64) {
        let forgiven = tokens.min(self.debt);
        self.debt -= forgiven;
        self.spent.move_youngest(tokens - forgiven, &mut self.stock);
        self.fit();
    }

    /// The caller must see that others pay it.
    pub fn pass_on_debt(&mut self) -> f64 {
        std::mem::take(&mut self.debt)
    }

    /// Seconds until it makes tokens again.
    pub fn pause(&self) -> f64 {
        (self.mint.resumes_at() - self.now).max(0.0)
    }

    pub fn pause_for(&mut self, seconds: f64) {
        self.mint.skip_until(self.now + seconds);
    }

    pub fn lasting_for(&self, seconds: f64) -> f64 {
        self.stock.lasting_until(self.now + seconds)
    }

    /// Up to so many of those that last for `seconds`.
    pub fn give(&mut self, tokens: f64, seconds: f64) -> Vec<Span> {
        let mut given = Vec::new();
        self.stock
            .remove(tokens, self.now + seconds, |span| given.push(span));
        given
    }

    /// Returns how many of them have not expired.
    pub fn receive(&mut self, tokens: impl Iterator<Item = Span>) -> f64 {
        let before = self.level();
        tokens.for_each(|span| self.stock.add(span));
        self.fill(self.now);
        self.charge_the_oldest();
        self.level() - before
    }

    /// One bucket would have spent its oldest tokens. Of those that this one holds or has spent, it keeps as many as
    /// it holds, but the youngest.
    fn charge_the_oldest(&mut self) {
        let held = self.stock.total();
        self.stock.move_youngest(f64::INFINITY, &mut self.spent);
        self.spent.move_youngest(held, &mut self.stock);
    }

    /// Lets the tokens that would expire within `seconds` last for another `burst`, as a full bucket keeps its own.
    /// They take the place of those that would have been made meanwhile, so it needs as many.
    pub fn renew(&mut self, seconds: f64) {
        let from = self.mint.resumes_at().max(self.now);
        let until = self.now + seconds.min(self.mint.ahead());
        let unmade = Span::between(from, until, self.mint.sure_rate());
        if unmade.is_valid() && self.stock.withdraw(unmade) {
            self.stock.add(unmade.shifted(self.burst));
            self.mint.skip_until(until);
        }
    }

    /// Takes a whole burst at this rate. Nobody may ever have had a share of it.
    pub fn fill_at(&mut self, rate: f64) {
        self.stock
            .add(Span::between(self.now, self.now + self.burst, rate));
        self.mint.begin_at(rate, self.now);
    }

    pub fn take_savings(&mut self) -> Savings {
        let stock = std::mem::take(&mut self.stock);
        Savings {
            tokens: stock.spans().map(|span| span.shifted(-self.now)).collect(),
            debt: self.debt,
            pause: self.pause(),
        }
    }

    /// At least `age` seconds have passed since they were taken.
    pub fn restore(&mut self, savings: &Savings, age: f64) {
        let then = self.now - age;
        self.debt += savings.debt.max(0.0);
        self.mint.skip_until(then + savings.pause);
        self.receive(savings.tokens.iter().map(|span| span.shifted(then)));
        self.fit();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn share(rate: f64) -> Share {
        Share {
            rate,
            ..Share::default()
        }
    }

    fn bucket(rate: f64, is_shared: bool) -> Bucket {
        let mut bucket = Bucket::new(2.0, is_shared, if is_shared { 0.25 } else { 0.0 }, 0.0);
        bucket.follow(share(rate));
        bucket
    }

    fn drain(bucket: &mut Bucket, now: f64) -> usize {
        bucket.advance(now);
        std::iter::from_fn(|| covers(bucket.level(), 1.0).then(|| bucket.spend(1.0))).count()
    }

    #[test]
    fn it_starts_empty_and_saves_its_nominal_burst() {
        let mut bucket = bucket(10.0 - 1e-9, false);
        assert_eq!(
            [0.0, 1.0, 100.0].map(|now| drain(&mut bucket, now)),
            [0, 10, 20]
        );
    }

    #[test]
    fn a_lower_rate_counts_at_once_and_a_higher_one_only_from_then() {
        let mut bucket = bucket(100.0, false);
        bucket.advance(50.0);
        bucket.follow(share(3.0));
        assert_eq!(drain(&mut bucket, 50.0), 6);
        bucket.advance(51.0);
        bucket.follow(Share {
            lease_end: Some(60.0),
            ..share(1000.0)
        });
        assert_eq!([51.0, 60.0].map(|now| drain(&mut bucket, now)), [3, 0]);
    }

    #[test]
    fn a_slow_bucket_still_admits() {
        assert_eq!(drain(&mut bucket(0.1, false), 100.0), 1);
    }

    #[test]
    fn a_refund_never_overfills_it() {
        let mut bucket = bucket(10.0, true);
        assert_eq!(drain(&mut bucket, 10.0), 20);
        bucket.refund(15.0);
        assert_eq!(drain(&mut bucket, 10.0), 15);
        bucket.advance(11.5);
        bucket.refund(15.0);
        assert_eq!(drain(&mut bucket, 11.5), 20);
    }

    #[test]
    fn a_whole_burst_can_be_lent_at_the_price_of_the_next_tokens() {
        let mut bucket = bucket(8.0, true);
        bucket.advance(10.0);
        assert_eq!(bucket.lasting_for(0.25), 14.0);
        bucket.renew(0.25);
        assert_eq!(
            bucket
                .give(99.0, 0.25)
                .iter()
                .map(|span| span.amount)
                .sum::<f64>(),
            16.0
        );
        assert_eq!(drain(&mut bucket, 10.5), 2);
    }
}
