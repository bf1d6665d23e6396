//! The ledger itself, and every way in which it changes.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::account::{Amounts, Credit, FORMAT_1_SHARE, OpenAccount};
use super::lease::{Lease, LeaseRecord, LeaseTerm};
use super::partners::Partners;
use super::promise::{Direction, Promise, Settled};
use super::settlement::Settlement;
use crate::identity::Name;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Ledger {
    /// The node has raised at least once in this incarnation. Until then it cannot know what it owes, so it
    /// may settle only together with all its neighbours.
    is_complete: bool,
    /// It has withdrawn its amounts, and not raised since.
    is_withdrawn: bool,
    promises: BTreeMap<Name, Promise>,
    /// By counterpart, and then by pool.
    accounts: BTreeMap<Name, BTreeMap<Name, Credit>>,
    lease: Lease,
}

impl Ledger {
    /// A ledger of format 1, in which a node had one share of each pool in place of accounts.
    pub fn migrated(
        is_complete: bool,
        promises: BTreeMap<Name, Promise>,
        shares: &Amounts,
    ) -> Ledger {
        let mut ledger = Ledger {
            is_complete,
            promises,
            ..Ledger::default()
        };
        ledger.inherit(&FORMAT_1_SHARE.into(), shares);
        ledger
    }

    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    pub fn is_withdrawn(&self) -> bool {
        self.is_withdrawn
    }

    pub fn published(&self) -> BTreeMap<Name, f64> {
        self.promises()
            .filter_map(|(name, promise)| Some((name.clone(), promise.published?)))
            .collect()
    }

    pub fn promise(&self, variable: &str) -> Option<&Promise> {
        self.promises.get(variable)
    }

    pub fn promises(&self) -> impl Iterator<Item = (&Name, &Promise)> {
        self.promises.iter()
    }

    /// The accounts with all counterparts but `links`, which are sorted.
    pub fn accounts_beyond(&self, links: &[Name]) -> Vec<OpenAccount> {
        self.accounts_where(|name| links.binary_search(name).is_err())
    }

    /// The others.
    pub fn accounts_with(&self, links: &[Name]) -> Vec<OpenAccount> {
        self.accounts_where(|name| links.binary_search(name).is_ok())
    }

    fn accounts_where(&self, is_chosen: impl Fn(&Name) -> bool) -> Vec<OpenAccount> {
        let chosen = self.accounts.iter().filter(|(name, _)| is_chosen(name));
        chosen
            .map(|(name, credits)| OpenAccount {
                counterpart: name.clone(),
                credits: credits.clone(),
            })
            .collect()
    }

    /// The least that the node is lent in all, which it hands over when it leaves.
    pub fn balance(&self) -> Amounts {
        let mut balance = Amounts::new();
        for (pool, credit) in self.accounts.values().flatten() {
            *balance.entry(pool.clone()).or_default() += credit.low;
        }
        balance
    }

    /// Widens every range to take in the settlement, and so publishes the safer of old and new.
    pub fn lower(&mut self, new: &Settlement) {
        self.promises
            .retain(|name, promise| new.variables.contains_key(name) || promise.is_relied_on());
        for (name, settled) in &new.variables {
            if let Some(settled) = settled {
                let promise = self.promises.entry(name.clone());
                promise
                    .or_insert_with(|| Promise::reserving(settled))
                    .lower(settled);
            }
        }
        for (neighbor, loans) in &new.loans {
            let account = self.accounts.entry(neighbor.clone()).or_default();
            for pool in loans.keys() {
                account.entry(pool.clone()).or_default();
            }
        }
        for (counterpart, account) in &mut self.accounts {
            if new.open.contains(counterpart) {
                debug_assert!(
                    !new.loans.contains_key(counterpart),
                    "an absent node is not in the tree"
                );
                continue;
            }
            let loans = new.loans.get(counterpart);
            for (pool, credit) in account {
                credit.include(
                    loans
                        .and_then(|loans| loans.get(pool))
                        .copied()
                        .unwrap_or(0.0),
                );
            }
        }
    }

    /// Narrows every range to the settlement, to which all members have lowered.
    pub fn raise(&mut self, new: Settlement) {
        self.is_complete = true;
        self.is_withdrawn = false;
        self.promises
            .retain(|name, _| new.variables.contains_key(name));
        for (name, settled) in new.variables {
            if let Some(settled) = settled {
                self.promises.insert(name, Promise::exactly(settled));
            }
        }
        for (counterpart, account) in &mut self.accounts {
            if !new.open.contains(counterpart) {
                account.retain(|pool, _| new.overdrawn.contains(pool));
            }
        }
        self.accounts.retain(|_, account| !account.is_empty());
        for (neighbor, loans) in &new.loans {
            self.inherit(neighbor, loans);
        }
    }

    /// Takes in ranges that were lost with the disk, as their other ends have them.
    pub fn recall(&mut self, accounts: &[OpenAccount]) {
        for recalled in accounts {
            let account = self
                .accounts
                .entry(recalled.counterpart.clone())
                .or_default();
            for (pool, range) in &recalled.credits {
                let credit = account.entry(pool.clone()).or_default();
                credit.include(range.low);
                credit.include(range.high);
            }
        }
    }

    /// Adds to the account with a neighbour. One that has left hands over its [`Ledger::balance`] so.
    pub fn inherit(&mut self, neighbor: &Name, amounts: &Amounts) {
        for (pool, amount) in amounts {
            let account = self.accounts.entry(neighbor.clone()).or_default();
            let credit = account.entry(pool.clone()).or_default();
            credit.low += amount;
            credit.high += amount;
        }
    }

    /// Publishes at most this fraction of what is reserved. That only lowers, so it needs nobody's
    /// consent, and doing it twice changes nothing.
    pub fn shed(&mut self, variable: &str, fraction: f64) {
        let Some(promise) = self.promises.get_mut(variable) else {
            return;
        };
        if !promise.is_relied_on() && fraction < 1.0 {
            let most = fraction.max(0.0) * promise.reserved.max(0.0);
            promise.published = promise.published.map(|amount| amount.min(most));
        }
    }

    /// Stops publishing all that nobody relies on. Returns false if that had been done.
    pub fn withdraw(&mut self) -> bool {
        for promise in self
            .promises
            .values_mut()
            .filter(|promise| !promise.is_relied_on())
        {
            promise.published = None;
        }
        self.is_complete && !std::mem::replace(&mut self.is_withdrawn, true)
    }

    /// Publishes values that carry no promise, as multicast's do.
    pub fn publish_unguarded(&mut self, values: &BTreeMap<Name, f64>) {
        let promise = |value: f64| {
            Promise::exactly(Settled {
                value,
                direction: Direction::Neither,
                is_own: false,
                partners: Partners::default(),
            })
        };
        self.promises = values
            .iter()
            .map(|(name, &value)| (name.clone(), promise(value)))
            .collect();
    }

    // The lease

    pub fn lease(&self, now: Duration) -> LeaseRecord {
        self.lease.record(now)
    }

    /// The time until the amounts must be withdrawn, if there is a lease.
    pub fn lease_left(&self, now: Duration) -> Option<Duration> {
        self.lease.left(now)
    }

    pub fn is_relied_on(&self) -> bool {
        let is_supply =
            |promise: &Promise| promise.is_relied_on() && promise.published != Some(0.0);
        self.promises.values().any(is_supply)
    }

    pub fn lease_end(&self) -> Option<Duration> {
        self.lease.end().filter(|_| self.is_complete)
    }

    pub fn limit(&mut self, variable: &str, most: f64) {
        let promise = self.promises.get_mut(variable);
        if let Some(promise) = promise.filter(|promise| promise.direction == Direction::Down) {
            promise.published = promise.published.map(|amount| amount.min(most));
        }
    }

    pub fn set_lease_term(&mut self, term: Option<LeaseTerm>, now: Duration) {
        self.lease.set_term(term, now);
    }

    /// All that the node counts on still counted it at `as_of`.
    pub fn renew_lease(&mut self, as_of: Duration, now: Duration) {
        self.lease.renew(as_of, now);
    }

    /// The node is about to share in a loan that was last renewed then.
    pub fn backdate_lease(&mut self, to: Duration) {
        self.lease.backdate(to);
    }

    /// Returns whether the lease lapses just now.
    pub fn check_lease(&mut self, now: Duration) -> bool {
        self.lease.check(now)
    }

    pub fn set_lapsed(&mut self, has_lapsed: bool) {
        self.lease.set_lapsed(has_lapsed);
    }

    pub fn set_follows_a_release(&mut self, follows_a_release: bool) {
        self.lease.set_follows_a_release(follows_a_release);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// x has this value, and the parent lends as much of the pool p.
    fn settlement(value: f64, direction: Direction) -> Settlement {
        let settled = Settled {
            value,
            direction,
            is_own: true,
            partners: Partners::default(),
        };
        let variables = [("x".into(), Some(settled))].into();
        let mut settlement = Settlement::new(
            variables,
            [("p".into(), value)].into(),
            &Amounts::new(),
            Vec::new(),
        );
        settlement.borrow(&"parent".into());
        settlement
    }

    fn settled_at(value: f64, direction: Direction) -> Ledger {
        let mut ledger = Ledger::default();
        ledger.lower(&settlement(value, direction));
        ledger.raise(settlement(value, direction));
        ledger
    }

    fn credit(ledger: &Ledger) -> Credit {
        ledger.accounts["parent"]["p"]
    }

    #[test]
    fn lowering_widens_the_ranges_and_raising_narrows_them() {
        // The direction and the new value, then what is published and reserved, from a value of 5.
        let table = [
            (Direction::Down, 3.0, 3.0, 5.0),
            (Direction::Down, 8.0, 5.0, 8.0),
            (Direction::Up, 3.0, 5.0, 3.0),
            (Direction::Up, 8.0, 8.0, 5.0),
            (Direction::Neither, 8.0, 5.0, 5.0),
        ];
        for (direction, new, published, reserved) in table {
            let mut ledger = settled_at(5.0, direction);
            ledger.lower(&settlement(new, direction));
            assert_eq!(ledger.published()["x"], published);
            assert_eq!(ledger.promises["x"].reserved, reserved);
            assert_eq!(
                credit(&ledger),
                Credit {
                    low: new.min(5.0),
                    high: new.max(5.0)
                }
            );
            ledger.raise(settlement(new, direction));
            assert_eq!(ledger.published()["x"], new);
            assert_eq!(credit(&ledger), Credit::exactly(new));
        }
    }

    #[test]
    fn a_pool_that_is_dropped_is_not_counted_on_after_lowering() {
        let mut ledger = settled_at(5.0, Direction::Down);
        ledger.lower(&Settlement::new(
            BTreeMap::new(),
            Amounts::new(),
            &Amounts::new(),
            Vec::new(),
        ));
        assert!(ledger.published().is_empty());
        assert_eq!(
            credit(&ledger),
            Credit {
                low: 0.0,
                high: 5.0
            }
        );
    }

    #[test]
    fn an_account_with_an_absent_node_stays() {
        let mut ledger = settled_at(5.0, Direction::Down);
        let alone = Settlement::new(
            BTreeMap::new(),
            Amounts::new(),
            &Amounts::new(),
            vec!["parent".into()],
        );
        ledger.lower(&alone);
        ledger.raise(alone);
        assert_eq!(credit(&ledger), Credit::exactly(5.0));
    }

    #[test]
    fn an_overdrawn_pool_neither_forgets_a_loan_nor_counts_on_it() {
        let mut ledger = settled_at(5.0, Direction::Down);
        let shares = [("p".into(), 9.0)].into();
        let mut short = Settlement::new(BTreeMap::new(), shares, &Amounts::new(), Vec::new());
        short.leave_unsettled(&["p".into()]);
        assert!(short.borrow(&"parent".into()).is_empty());
        ledger.lower(&short);
        ledger.raise(short);
        assert_eq!(
            credit(&ledger),
            Credit {
                low: 0.0,
                high: 5.0
            }
        );
    }

    #[test]
    fn shedding_twice_sheds_once() {
        let mut ledger = settled_at(8.0, Direction::Down);
        ledger.shed("x", 0.5);
        ledger.shed("x", 0.5);
        assert_eq!(ledger.published()["x"], 4.0);
    }

    #[test]
    fn a_supply_is_not_withdrawn() {
        for (direction, left) in [(Direction::Down, 0), (Direction::Up, 1)] {
            let mut ledger = settled_at(5.0, direction);
            assert!(ledger.withdraw());
            assert_eq!(ledger.published().len(), left);
        }
    }
}
