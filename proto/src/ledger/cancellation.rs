//! Loans that passed through an absent node from one member to another, and cancel after a lapse.
//!
//! The lender then counts on more than its accounts give it, and the absent node does not know. So the
//! borrower owes the lender that much, until the two next settle together.

use std::collections::BTreeMap;

use super::account::{Absence, OpenAccount};
use crate::identity::Name;

/// The members are given by their positions.
#[derive(Debug, PartialEq)]
pub(crate) struct Cancellation<'a> {
    pub borrower: usize,
    pub lender: usize,
    pub pool: &'a Name,
    pub amount: f64,
}

/// What one member has lent to an absent node, or borrowed from it.
struct Loan {
    member: usize,
    amount: f64,
}

/// The loans on each side of one absent node in one pool.
#[derive(Default)]
struct Passage {
    lent: Vec<Loan>,
    borrowed: Vec<Loan>,
}

/// What [`allowances`](super::allowances) cancels, given the same arguments.
pub(crate) fn cancellations<'a>(
    absence: Absence,
    follows_a_release: bool,
    members: &[Vec<&'a OpenAccount>],
) -> Vec<Cancellation<'a>> {
    if absence != Absence::Lapsed || follows_a_release {
        return Vec::new();
    }
    let mut passages: BTreeMap<(&Name, &Name), Passage> = BTreeMap::new();
    for (member, accounts) in members.iter().enumerate() {
        for account in accounts {
            for (pool, credit) in &account.credits {
                let passage = passages.entry((&account.counterpart, pool)).or_default();
                let amount = credit.low.abs();
                if credit.low < 0.0 {
                    passage.lent.push(Loan { member, amount });
                } else if credit.low > 0.0 {
                    passage.borrowed.push(Loan { member, amount });
                }
            }
        }
    }
    passages
        .into_iter()
        .flat_map(|((_, pool), passage)| passage.pair_off(pool))
        .collect()
}

impl Passage {
    /// Each pair uses up one of its two, so there are fewer pairs than members.
    fn pair_off(mut self, pool: &Name) -> Vec<Cancellation<'_>> {
        let total = |side: &[Loan]| side.iter().map(|loan| loan.amount).sum::<f64>();
        let fraction = (total(&self.borrowed) / total(&self.lent)).min(1.0);
        let mut pairs = Vec::new();
        for lent in self.lent {
            let mut to_cancel = fraction * lent.amount;
            while to_cancel > 0.0
                && let Some(mut borrowed) = self.borrowed.pop()
            {
                let amount = to_cancel.min(borrowed.amount);
                pairs.push(Cancellation {
                    borrower: borrowed.member,
                    lender: lent.member,
                    pool,
                    amount,
                });
                to_cancel -= amount;
                borrowed.amount -= amount;
                if borrowed.amount > 0.0 {
                    self.borrowed.push(borrowed);
                }
            }
        }
        pairs
    }
}

#[cfg(test)]
mod tests {
    use super::super::account::{Credit, allowances};
    use super::*;

    #[test]
    fn borrowers_owe_each_lender_what_its_debt_falls_by() {
        for credits in [[-30.0, -10.0, 5.0, 15.0], [-6.0, -2.0, 5.0, 15.0]] {
            let accounts = credits.map(|amount| OpenAccount {
                counterpart: "hub".into(),
                credits: [("p".into(), Credit::exactly(amount))].into(),
            });
            let members: Vec<_> = accounts.iter().map(|account| vec![account]).collect();
            let mut after = credits;
            for pair in cancellations(Absence::Lapsed, false, &members) {
                after[pair.lender] += pair.amount;
                after[pair.borrower] -= pair.amount;
            }
            let allowed = allowances(Absence::Lapsed, false, &members);
            for lender in [0, 1] {
                let due = allowed[lender].get("p").copied().unwrap_or(0.0);
                assert_eq!(after[lender], due);
            }
            assert!(after[2] >= 0.0 && after[3] >= 0.0);
            assert!(cancellations(Absence::Holding, false, &members).is_empty());
            assert!(cancellations(Absence::Lapsed, true, &members).is_empty());
        }
    }
}
