//! How long a node may count on nodes that it cannot reach.
//!
//! Their neighbours take back what they lent after `release_after`. So before that, a node whose
//! lease has not been renewed first *lapses*, and solves without the loans. If that solve does not
//! end in time, the lease *expires* and the node withdraws its amounts.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A lease lapses this part of its length early, to leave time for a solve.
const LAPSE_PARTS: u32 = 8;
/// It expires this part early, which covers clocks that run at different rates.
const EXPIRY_PARTS: u32 = 32;
/// It is renewed this many times within its length, so that one late renewal does no harm.
const RENEWALS: u32 = 16;

/// Ages of a lease.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct LeaseTerm {
    lapse: Duration,
    expiry: Duration,
}

impl LeaseTerm {
    /// The term that ends before a lender's `release_time`. Its margins are at least a `timeout` and
    /// half of one, since clocks are read only a few times in each.
    pub fn before(release_time: Duration, timeout: Duration) -> LeaseTerm {
        LeaseTerm {
            lapse: release_time.saturating_sub(timeout.max(release_time / LAPSE_PARTS)),
            expiry: release_time.saturating_sub((timeout / 2).max(release_time / EXPIRY_PARTS)),
        }
    }

    pub fn shortest(terms: impl IntoIterator<Item = LeaseTerm>) -> Option<LeaseTerm> {
        terms.into_iter().reduce(|a, b| LeaseTerm {
            lapse: a.lapse.min(b.lapse),
            expiry: a.expiry.min(b.expiry),
        })
    }

    pub fn renewal_period(self) -> Duration {
        self.lapse / RENEWALS
    }
}

/// What the planner is told of a lease.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct LeaseRecord {
    pub term: Option<LeaseTerm>,
    pub age: Duration,
    pub has_lapsed: bool,
    pub follows_a_release: bool,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Lease {
    /// Without one, the node may count on the others for ever.
    term: Option<LeaseTerm>,
    /// When all that the node counts on last counted it.
    renewed: Duration,
    /// It stays so until the node settles on no loan that has run out.
    has_lapsed: bool,
    /// The node, or one that it has settled with, has taken back a loan since the network was last whole.
    #[serde(default)]
    follows_a_release: bool,
}

impl Lease {
    pub fn record(&self, now: Duration) -> LeaseRecord {
        LeaseRecord {
            term: self.term,
            age: self.age(now),
            has_lapsed: self.has_lapsed,
            follows_a_release: self.follows_a_release,
        }
    }

    /// A clock that has gone back says nothing of the age.
    fn age(&self, now: Duration) -> Duration {
        self.term.map_or(Duration::ZERO, |_| {
            now.checked_sub(self.renewed).unwrap_or(Duration::MAX)
        })
    }

    pub fn left(&self, now: Duration) -> Option<Duration> {
        self.term
            .map(|term| term.expiry.saturating_sub(self.age(now)))
    }

    pub fn end(&self) -> Option<Duration> {
        self.term
            .map(|term| self.renewed.saturating_add(term.expiry))
    }

    pub fn set_term(&mut self, term: Option<LeaseTerm>, now: Duration) {
        if self.term.is_none() {
            self.renewed = now;
        }
        self.term = term;
    }

    pub fn renew(&mut self, as_of: Duration, now: Duration) {
        if self.renewed < as_of || self.renewed > now {
            self.renewed = as_of;
        }
    }

    pub fn backdate(&mut self, to: Duration) {
        self.renewed = self.renewed.min(to);
    }

    /// Returns whether it lapses just now.
    pub fn check(&mut self, now: Duration) -> bool {
        let is_due = !self.has_lapsed && self.term.is_some_and(|term| self.age(now) >= term.lapse);
        self.has_lapsed |= is_due;
        is_due
    }

    pub fn set_lapsed(&mut self, has_lapsed: bool) {
        self.has_lapsed = has_lapsed;
    }

    pub fn set_follows_a_release(&mut self, follows_a_release: bool) {
        self.follows_a_release = follows_a_release;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn lease_from(now: Duration) -> Lease {
        let mut lease = Lease::default();
        lease.set_term(Some(LeaseTerm::before(4 * SECOND, SECOND)), now);
        lease
    }

    #[test]
    fn a_lease_lapses_and_then_expires_before_the_release() {
        let mut lease = lease_from(10 * SECOND);
        assert!(!lease.check(12 * SECOND));
        assert!(lease.check(13 * SECOND));
        assert!(!lease.check(13 * SECOND), "it lapses only once");
        assert_eq!(lease.left(13 * SECOND), Some(SECOND / 2));
    }

    #[test]
    fn a_clock_that_goes_back_ends_the_lease_until_it_is_renewed() {
        let mut lease = lease_from(10 * SECOND);
        assert_eq!(lease.left(5 * SECOND), Some(Duration::ZERO));
        lease.renew(5 * SECOND, 5 * SECOND);
        assert_eq!(lease.left(5 * SECOND), Some(7 * SECOND / 2));
    }
}
