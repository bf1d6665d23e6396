//! One member's side of a solve's result. Its loans are added up from the leaves of the tree to the root.

use std::collections::BTreeMap;

use super::account::Amounts;
use super::promise::Settled;
use crate::identity::Name;

#[derive(Debug, Clone)]
pub(crate) struct Settlement {
    /// A variable that is frozen for an absent node has no new value.
    pub(super) variables: BTreeMap<Name, Option<Settled>>,
    /// What each neighbour in the tree is to lend this node, less what the node owes members for
    /// cancelled loans. Any other account is closed.
    pub(super) loans: BTreeMap<Name, Amounts>,
    /// Absent counterparts, whose accounts stay as they are.
    pub(super) open: Vec<Name>,
    /// Pools whose ranges are only widened.
    pub(super) overdrawn: Vec<Name>,
    /// What the node and the children added so far need beyond their allowances.
    need: Amounts,
}

impl Settlement {
    /// `shares` is the net use that is to be the node's, and `allowances` what its `open` accounts cover.
    pub fn new(
        variables: BTreeMap<Name, Option<Settled>>,
        shares: Amounts,
        allowances: &Amounts,
        open: Vec<Name>,
    ) -> Settlement {
        let mut need = shares;
        for (pool, allowance) in allowances {
            *need.entry(pool.clone()).or_default() -= allowance;
        }
        Settlement {
            variables,
            loans: BTreeMap::new(),
            open,
            overdrawn: Vec::new(),
            need,
        }
    }

    /// The members together have less of these pools than they owe, so no loans could keep the
    /// invariants. The old ones stay agreed, and each range is widened to zero so that none is used.
    pub fn leave_unsettled(&mut self, overdrawn: &[Name]) {
        self.need.retain(|pool, _| !overdrawn.contains(pool));
        self.overdrawn = overdrawn.to_vec();
    }

    /// Takes on the debts that [`cancellations`](super::cancellations) leave. The old ranges of an
    /// overdrawn pool stand, so call this after [`Settlement::leave_unsettled`].
    pub fn owe(&mut self, lender: &Name, amounts: &Amounts) {
        let settled = amounts
            .iter()
            .filter(|(pool, _)| !self.overdrawn.contains(pool));
        let debts = settled
            .map(|(pool, amount)| (pool.clone(), -amount))
            .collect();
        self.add_loans(lender, debts);
    }

    fn add_loans(&mut self, counterpart: &Name, amounts: Amounts) {
        let loans = self.loans.entry(counterpart.clone()).or_default();
        for (pool, amount) in amounts {
            *loans.entry(pool).or_default() += amount;
        }
    }

    pub fn lend(&mut self, child: &Name, need: &Amounts) {
        for (pool, amount) in need {
            *self.need.entry(pool.clone()).or_default() += amount;
        }
        let debts = need.iter().map(|(pool, amount)| (pool.clone(), -amount));
        self.add_loans(child, debts.collect());
    }

    /// Call once all children have been lent to. Returns what the parent must lend.
    pub fn borrow(&mut self, parent: &Name) -> Amounts {
        let mut need = std::mem::take(&mut self.need);
        need.retain(|_, amount| *amount != 0.0);
        self.add_loans(parent, need.clone());
        need
    }
}
