//! What a group of members may divide, while others may be absent.
//!
//! There are two measures. The members' *balances* are always theirs, but lack what was lost with a disk.
//! Their *accounts* with the absent say exactly what those hold, unless a gap or an unfinished audit has
//! left them in doubt.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::amount::Rights;
use super::position::{Border, Position};
use crate::identity::{Epoch, Name};

/// How the members of a solve stand with the rest of the network.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Absence {
    /// Everyone is here, or has left, or has been taken out of every file.
    Nobody,
    /// Loans to and from the absent stand.
    Holding,
    /// The lenders may take their loans back. Debts to the absent stand, and loans from them do not.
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

/// What the positions do not show.
#[derive(Debug, Clone, Default)]
pub(crate) struct Gaps {
    /// A member with an empty disk may have had an account with an absent node.
    pub has_lost_account: bool,
    /// If a member has an amount by leave of an absent node, the oldest such member's position.
    pub oldest_grantee: Option<usize>,
    /// Pools whose providers are all members. A surplus of one is of a supply that was lost with a disk.
    pub local_pools: Vec<Name>,
}

/// What every member needs to carry an audit out.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Audit {
    /// What the balances are to add up to, beyond the accounts that stay open.
    pub(super) unaccounted: Rights,
    /// The balances add up to too much of these pools, so spare rights are given up and not passed on.
    pub(super) excess: Vec<Name>,
    /// Afterwards each balance is the sum of its accounts.
    pub(super) is_exact: bool,
    /// Afterwards the accounts have a gap, or have none. Nothing if that stays as it is.
    pub(super) has_gap: Option<bool>,
}

#[derive(Debug)]
pub(crate) struct Reckoning {
    pub absence: Absence,
    /// What the members may use in all, beyond their own supply.
    pub total: Rights,
    pub audit: Audit,
    /// By member: its rights may have run out, so only a finished solve renews its lease.
    pub is_stale: Vec<bool>,
    /// Some member uses or has lent more than it has.
    pub has_deficit: bool,
    /// The others count on no absent node, even before they solve.
    pub is_self_sufficient: bool,
    /// In some other pool than the borrowed, they set loans from some absent nodes against debts to others.
    pub nets_loans: bool,
    /// If they go on counting on the absent, the age of the oldest lease that is at stake.
    pub borrowed_age: Option<Duration>,
    /// The pools of which they have more than they supply.
    pub borrowed_pools: BTreeSet<Name>,
}

/// Members whose leases were renewed together, and whose rights may have mixed.
#[derive(Default)]
struct Cohort {
    balance: Rights,
    age: Duration,
    has_lapsed: bool,
    /// It has more than it supplies, and the surplus cannot be counted on.
    is_stale: bool,
}

/// `absence` is as the silence of links shows it. `is_absent` is false of the members.
pub(crate) fn reckon(
    absence: Absence,
    positions: &[&Position],
    is_absent: impl Fn(&Name) -> bool,
    gaps: Gaps,
) -> Reckoning {
    let borders: Vec<Vec<&Border>> = positions
        .iter()
        .map(|position| {
            position
                .borders
                .iter()
                .filter(|border| is_absent(&border.counterpart))
                .collect()
        })
        .collect();
    let cohorts = cohorts(positions, &borders);
    let accounts = Accounts::new(borders.iter().flatten().copied());
    let are_accounts_sound = !gaps.has_lost_account
        && !positions.iter().any(|position| position.has_gap)
        && !borders.iter().flatten().any(|border| border.is_provisional);

    let mut counted = Rights::default();
    for cohort in cohorts.values() {
        let balance = cohort.balance.clone();
        counted += &if cohort.is_stale {
            balance.without_positive()
        } else {
            balance
        };
    }
    for position in positions {
        counted -= &position.may_have_lent;
    }
    let is_leased = positions.iter().any(|position| position.cohort.is_some());
    let borrowers = cohorts.values().filter(|cohort| {
        let mut pools = cohort.balance.iter();
        !cohort.is_stale
            && pools.any(|(pool, amount)| amount.is_positive() && counted.of(pool).is_positive())
    });
    let grantee = gaps.oldest_grantee.map(|member| positions[member].lease);
    let oldest_loan = borrowers
        .clone()
        .map(|cohort| cohort.age)
        .chain(grantee.map(|lease| lease.age))
        .max();
    let has_lapsed = borrowers.clone().any(|cohort| cohort.has_lapsed)
        || grantee.is_some_and(|lease| lease.has_lapsed());

    let mut total = match absence {
        Absence::Nobody | Absence::Released => Rights::default(),
        // The lenders may have removed the members, and then wait for no debtor's lease.
        Absence::Lapsed if are_accounts_sound => accounts.debts.clone(),
        Absence::Holding if are_accounts_sound && !is_leased => accounts.net.clone(),
        Absence::Holding if are_accounts_sound => {
            // The accounts do not say which loans are still good, and the balances do.
            let mut total = accounts.net.clone();
            total -= &accounts.net.beyond(&counted);
            total += &accounts.debts.beyond(&total);
            total
        }
        Absence::Holding | Absence::Lapsed => counted.clone(),
    };
    if !are_accounts_sound {
        for pool in &gaps.local_pools {
            total.set(pool, total.of(pool).clone().at_most_zero());
        }
    }
    let absence = if absence == Absence::Holding && has_lapsed {
        Absence::Lapsed
    } else {
        absence
    };
    if absence == Absence::Lapsed {
        total = total.without_positive();
    }

    let is_stale: Vec<bool> = positions
        .iter()
        .map(|position| cohorts[&position.cohort].is_stale)
        .collect();
    let has_deficit = positions
        .iter()
        .zip(&is_stale)
        .any(|(position, &is_stale)| position.has_deficit && !is_stale);
    let is_self_sufficient = absence == Absence::Nobody || oldest_loan.is_none() && !has_deficit;
    let is_borrowed = |pool: &Name| counted.of(pool).is_positive();
    let borrowed_pools = counted
        .pools()
        .filter(|pool| is_borrowed(pool))
        .cloned()
        .collect();
    let nets_loans = is_leased
        && absence == Absence::Holding
        && accounts.net != accounts.debts
        && !counted.beyond(&accounts.debts).pools().all(is_borrowed);

    let mut unaccounted = total.clone();
    if absence.keeps_accounts() {
        unaccounted -= &accounts.net;
    }
    let balances: Rights = cohorts.values().map(|cohort| &cohort.balance).sum();
    let audit = Audit {
        excess: balances.beyond(&total).pools().cloned().collect(),
        is_exact: unaccounted.is_zero() && (are_accounts_sound || !absence.keeps_accounts()),
        unaccounted,
        has_gap: match absence {
            Absence::Nobody => Some(false),
            Absence::Holding => (gaps.has_lost_account || nets_loans).then_some(true),
            Absence::Lapsed | Absence::Released => Some(true),
        },
    };
    Reckoning {
        absence,
        total,
        audit,
        is_stale,
        has_deficit,
        is_self_sufficient,
        nets_loans,
        borrowed_pools,
        borrowed_age: oldest_loan.filter(|_| absence == Absence::Holding),
    }
}

/// In a fleet, whose `supply` belongs to no member. While some are absent, the others have only their balances.
///
/// Every balance counts, since a host whose lease ends has [forfeited](super::Escrow::forfeit) its own.
pub(crate) fn reckon_fleet(absence: Absence, positions: &[&Position], supply: Rights) -> Reckoning {
    let balances: Rights = positions.iter().map(|position| &position.balance).sum();
    let mut total = supply;
    if absence != Absence::Nobody {
        total -= &total.beyond(&balances);
    }
    Reckoning {
        absence,
        audit: Audit {
            excess: balances.beyond(&total).pools().cloned().collect(),
            unaccounted: total.clone(),
            is_exact: false,
            has_gap: None,
        },
        has_deficit: balances.beyond(&total).has_positive()
            || positions.iter().any(|position| position.has_deficit),
        total,
        is_stale: vec![false; positions.len()],
        is_self_sufficient: true,
        nets_loans: false,
        borrowed_age: None,
        borrowed_pools: BTreeSet::new(),
    }
}

/// `borders` are each member's, with the absent.
fn cohorts(positions: &[&Position], borders: &[Vec<&Border>]) -> BTreeMap<Option<Epoch>, Cohort> {
    let mut cohorts: BTreeMap<_, Cohort> = BTreeMap::new();
    for position in positions {
        let cohort = cohorts.entry(position.cohort).or_default();
        cohort.balance += &position.balance;
        cohort.age = cohort.age.max(position.lease.age);
        cohort.has_lapsed |= position.lease.has_lapsed();
        cohort.is_stale |= position.lease.has_expired();
    }
    let lent: Vec<Rights> = cohorts
        .values()
        .map(|cohort| cohort.balance.clone().without_positive())
        .collect();
    let lent: Rights = lent.iter().sum();
    for (id, cohort) in &mut cohorts {
        // Its rights may be a loan that ends with its lease. They cannot make up for what the others
        // have lent to a node whose lease ends later.
        let outlasts = |border: &&Border| border.opened != *id && border.silence < cohort.age;
        let mut others = positions
            .iter()
            .zip(borders)
            .filter(|(position, _)| position.cohort != *id);
        let offsets_a_debt = cohort
            .balance
            .iter()
            .any(|(pool, amount)| amount.is_positive() && lent.of(pool).is_negative());
        cohort.is_stale |=
            offsets_a_debt && others.any(|(_, borders)| borders.iter().any(outlasts));
        cohort.is_stale &= cohort.balance.has_positive();
    }
    cohorts
}

/// The members' accounts with the absent.
struct Accounts {
    net: Rights,
    /// The same without loans. What only passed through an absent node, from one member to another, cancels.
    debts: Rights,
}

impl Accounts {
    fn new<'a>(borders: impl Iterator<Item = &'a Border>) -> Accounts {
        let mut by_counterpart: BTreeMap<_, Rights> = BTreeMap::new();
        for border in borders {
            *by_counterpart
                .entry((&border.counterpart, border.opened))
                .or_default() += &border.net;
        }
        let net = by_counterpart.values().sum();
        let debts: Vec<Rights> = by_counterpart
            .into_values()
            .map(Rights::without_positive)
            .collect();
        Accounts {
            net,
            debts: debts.iter().sum(),
        }
    }
}
