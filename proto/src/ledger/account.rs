//! Loans of a pool across a link, and what they allow a group of nodes while others are absent.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::identity::Name;

/// The counterpart of a share from format 1, which was lent by the network as a whole. No node can
/// have this name.
pub(crate) const FORMAT_1_SHARE: &str = "";

/// An amount of each pool. One that is left out is zero.
pub(crate) type Amounts = BTreeMap<Name, f64>;

/// The range of what a node may have been lent. A debt is negative.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Credit {
    pub low: f64,
    pub high: f64,
}

impl Credit {
    #[cfg(test)]
    pub fn exactly(amount: f64) -> Credit {
        Credit {
            low: amount,
            high: amount,
        }
    }

    /// The same range, as the other end of the link has it.
    pub fn mirrored(self) -> Credit {
        Credit {
            low: -self.high,
            high: -self.low,
        }
    }

    pub(super) fn include(&mut self, amount: f64) {
        self.low = self.low.min(amount);
        self.high = self.high.max(amount);
    }
}

/// A node's credits with one counterpart.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct OpenAccount {
    pub counterpart: Name,
    pub credits: BTreeMap<Name, Credit>,
}

impl OpenAccount {
    pub fn is_finite(&self) -> bool {
        let mut credits = self.credits.values();
        credits.all(|credit| credit.low.is_finite() && credit.high.is_finite())
    }

    pub fn may_borrow(&self) -> bool {
        self.credits.values().any(|credit| credit.high > 0.0)
    }
}

/// How the members of a solve stand with the rest of the network.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Absence {
    /// Everyone is here, or has left, or has been taken out of every file.
    Nobody,
    /// Loans to and from the absent stand.
    Holding,
    /// A member's lease is running out. Debts to the absent stand, and loans from them do not.
    Lapsed,
    /// Every absent node's lease has run out, so no loan stands.
    Released,
}

impl Absence {
    /// Whether accounts with the absent are kept, and not closed.
    pub fn keeps_accounts(self) -> bool {
        matches!(self, Absence::Holding | Absence::Lapsed)
    }
}

/// Given each member's accounts with absent counterparts, the net use that each brings to the solve.
///
/// If it `follows_a_release`, an absent node may have taken back its loan to one member, and used it while another
/// still lent to it.
pub(crate) fn allowances(
    absence: Absence,
    follows_a_release: bool,
    members: &[Vec<&OpenAccount>],
) -> Vec<Amounts> {
    #[derive(Default)]
    struct Totals {
        lent: f64,
        owed: f64,
    }
    let mut totals: BTreeMap<(&Name, &Name), Totals> = BTreeMap::new();
    for account in members.iter().flatten() {
        for (pool, credit) in &account.credits {
            let total = totals.entry((&account.counterpart, pool)).or_default();
            total.lent += credit.low.max(0.0);
            total.owed += (-credit.low).max(0.0);
        }
    }
    let counted = |low: f64, total: &Totals| match absence {
        Absence::Nobody | Absence::Released => 0.0,
        Absence::Holding => low,
        Absence::Lapsed if follows_a_release => low.min(0.0),
        // What only passed through an absent node, from one member to another, is not a debt.
        Absence::Lapsed if low < 0.0 => low * (1.0 - total.lent / total.owed).max(0.0),
        Absence::Lapsed => 0.0,
    };
    let allowance = |accounts: &Vec<&OpenAccount>| {
        let mut amounts = Amounts::new();
        for account in accounts {
            for (pool, credit) in &account.credits {
                let total = &totals[&(&account.counterpart, pool)];
                *amounts.entry(pool.clone()).or_default() += counted(credit.low, total);
            }
        }
        amounts.retain(|_, amount| *amount != 0.0);
        amounts
    };
    members.iter().map(allowance).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn account(counterpart: &str, amount: f64) -> OpenAccount {
        OpenAccount {
            counterpart: counterpart.into(),
            credits: [("p".into(), Credit::exactly(amount))].into(),
        }
    }

    /// The first member lent 30 to x, which passed 10 on to the second. The third borrowed 5 from y.
    #[test]
    fn what_counts_depends_on_the_lease() {
        let accounts = [account("x", -30.0), account("x", 10.0), account("y", 5.0)];
        let members: Vec<_> = accounts.iter().map(|account| vec![account]).collect();
        let table = [
            (Absence::Holding, false, [-30.0, 10.0, 5.0]),
            (Absence::Lapsed, false, [-20.0, 0.0, 0.0]),
            (Absence::Lapsed, true, [-30.0, 0.0, 0.0]),
            (Absence::Released, true, [0.0; 3]),
            (Absence::Nobody, false, [0.0; 3]),
        ];
        for (absence, follows_a_release, expected) in table {
            let allowances = allowances(absence, follows_a_release, &members);
            for (found, expected) in allowances.iter().zip(expected) {
                let found = found.get("p").copied().unwrap_or(0.0);
                assert!((found - expected).abs() < 1e-12, "{absence:?}: {found}");
            }
        }
    }
}
