//! How long a node may count on nodes that it cannot reach.
//!
//! Their neighbours take back what they lent after `release_after`. So before that, a node whose
//! lease has not been renewed first *lapses*, and solves without the loans. If that solve does not
//! end in time, the lease *expires* and the node withdraws its amounts.
//!
//! A group may borrow one pool and supply another. A member that uses only the second keeps its amounts
//! while the group's roll call goes on, however old the loan gets.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::usage::Usage;
use crate::identity::Name;

/// A lease lapses this part of its length early, to leave time for a solve.
const LAPSE_PARTS: u32 = 8;
/// It expires this part early, which covers clocks that run at different rates.
const EXPIRY_PARTS: u32 = 32;
/// It is renewed this many times within its length, so that one late renewal does no harm.
const RENEWALS: u32 = 16;

/// Ages of a lease.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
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

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Lease {
    /// Without one, the node may count on the others for ever.
    term: Option<LeaseTerm>,
    /// When all that the node counts on last counted it.
    renewed: Duration,
    /// A restart goes by `renewed` alone.
    #[serde(skip)]
    partial: Option<PartialRenewal>,
}

/// A later renewal, which is good for amounts that use only these pools.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct PartialRenewal {
    pools: BTreeSet<Name>,
    renewed: Duration,
}

/// A lease at one moment, which needs no common clock to be read.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct LeaseAge {
    pub term: Option<LeaseTerm>,
    pub age: Duration,
}

impl LeaseAge {
    pub fn has_lapsed(self) -> bool {
        self.term.is_some_and(|term| self.age >= term.lapse)
    }

    pub fn has_expired(self) -> bool {
        self.left() == Some(Duration::ZERO)
    }

    pub fn left(self) -> Option<Duration> {
        self.term.map(|term| term.expiry.saturating_sub(self.age))
    }
}

impl Lease {
    pub fn new(term: Option<LeaseTerm>, renewed: Duration) -> Lease {
        Lease {
            term,
            renewed,
            partial: None,
        }
    }

    /// A clock that has gone back says nothing of the age.
    pub fn at(&self, now: Duration) -> LeaseAge {
        let age = now.checked_sub(self.renewed).unwrap_or(Duration::MAX);
        LeaseAge {
            term: self.term,
            age: self.term.map_or(Duration::ZERO, |_| age),
        }
    }

    /// The lease of amounts that take this much of the pools.
    pub(super) fn covering(&self, usage: &Usage) -> Lease {
        let is_covered = |partial: &&PartialRenewal| {
            let mut uses = usage.pools.iter();
            uses.all(|(pool, used)| used.total <= 0.0 || partial.pools.contains(pool))
        };
        let partial = self.partial.as_ref().filter(is_covered);
        let renewed = partial.map_or(self.renewed, |partial| partial.renewed.max(self.renewed));
        Lease::new(self.term, renewed)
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

    /// All that the node counts on still counted it at `as_of`.
    pub fn renew(&mut self, as_of: Duration, now: Duration) {
        if self.renewed < as_of || self.renewed > now {
            self.renewed = as_of;
        }
    }

    /// All that supply these pools, and all that limit the node's variables, still counted it at `as_of`.
    pub fn renew_for(&mut self, pools: &BTreeSet<Name>, as_of: Duration) {
        self.partial = Some(PartialRenewal {
            pools: pools.clone(),
            renewed: as_of,
        });
    }

    /// Only these pools are still free of loans.
    pub fn narrow_to(&mut self, pools: Option<&BTreeSet<Name>>) {
        self.partial = self
            .partial
            .take()
            .zip(pools)
            .map(|(old, pools)| PartialRenewal {
                pools: &old.pools & pools,
                ..old
            });
    }

    /// The node is about to share in a loan that was last renewed then.
    pub fn backdate(&mut self, to: Duration) {
        self.renewed = self.renewed.min(to);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::escrow::PoolUse;

    const SECOND: Duration = Duration::from_secs(1);

    fn lease_from(now: Duration) -> Lease {
        let mut lease = Lease::default();
        lease.set_term(Some(LeaseTerm::before(4 * SECOND, SECOND)), now);
        lease
    }

    #[test]
    fn a_lease_lapses_and_then_expires_before_the_release() {
        let lease = lease_from(10 * SECOND);
        assert!(!lease.at(12 * SECOND).has_lapsed());
        assert!(lease.at(13 * SECOND).has_lapsed());
        assert_eq!(lease.at(13 * SECOND).left(), Some(SECOND / 2));
    }

    #[test]
    fn a_partial_renewal_is_good_only_for_amounts_in_its_pools() {
        let using = |pool: &str| {
            let used = PoolUse {
                total: 1.0,
                ..PoolUse::default()
            };
            Usage {
                pools: [(pool.into(), used)].into(),
                ..Usage::default()
            }
        };
        let has_expired =
            |lease: &Lease, pool| lease.covering(&using(pool)).at(14 * SECOND).has_expired();
        let mut lease = lease_from(10 * SECOND);
        lease.renew_for(&["own".into()].into(), 13 * SECOND);
        assert!(!has_expired(&lease, "own") && has_expired(&lease, "borrowed"));
        assert!(lease.at(14 * SECOND).has_expired());
        lease.narrow_to(Some(&["borrowed".into()].into()));
        assert!(has_expired(&lease, "own") && has_expired(&lease, "borrowed"));
    }

    #[test]
    fn a_clock_that_goes_back_ends_the_lease_until_it_is_renewed() {
        let mut lease = lease_from(10 * SECOND);
        assert!(lease.at(5 * SECOND).has_expired());
        lease.renew(5 * SECOND, 5 * SECOND);
        assert_eq!(lease.at(5 * SECOND).left(), Some(7 * SECOND / 2));
    }
}
