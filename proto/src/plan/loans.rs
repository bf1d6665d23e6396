//! What the members have borrowed from absent nodes, and what they owe them.

use std::collections::BTreeSet;
use std::time::Duration;

use super::absentees::Absentees;
use super::census::Census;
use super::record::Tenure;
use super::restrictions::is_granted_by_absent;
use crate::identity::Name;
use crate::ledger::{self, Absence, Amounts, FORMAT_1_SHARE, OpenAccount};

pub(super) struct Loans<'a> {
    pub absence: Absence,
    /// By member.
    pub allowances: Vec<Amounts>,
    accounts: Vec<Vec<&'a OpenAccount>>,
    /// The age of the oldest lease of a member that has something from an absent node.
    pub borrowed_age: Option<Duration>,
}

impl<'a> Loans<'a> {
    pub fn new(census: &Census<'a>, absentees: &Absentees<'a>) -> Loans<'a> {
        let accounts = absentees.accounts();
        let nodes = 0..accounts.len();
        let mut borrowers: BTreeSet<usize> = nodes
            .filter(|&node| accounts[node].iter().any(|account| account.may_borrow()))
            .collect();
        for variable in census
            .variables
            .iter()
            .filter(|variable| is_granted_by_absent(variable))
        {
            let holders = variable.namers.iter().filter(|namer| {
                namer
                    .record
                    .promise
                    .as_ref()
                    .is_some_and(|promise| promise.is_positive)
            });
            borrowers.extend(holders.map(|namer| namer.node));
        }
        // Any other member's lease says nothing of these loans: it may have been down for long.
        let leases = borrowers.iter().map(|&node| census.members[node].lease);
        let absence = match absentees.absence {
            Absence::Holding if leases.clone().any(|lease| lease.has_lapsed) => Absence::Lapsed,
            absence => absence,
        };
        Loans {
            absence,
            allowances: ledger::allowances(absence, &accounts),
            accounts,
            borrowed_age: leases
                .map(|lease| lease.age)
                .max()
                .filter(|_| absence != Absence::Nobody),
        }
    }

    /// The member's accounts that this solve leaves as they are.
    fn open(&self, node: usize) -> impl Iterator<Item = &&'a OpenAccount> {
        self.accounts[node]
            .iter()
            .filter(|_| self.absence.keeps_accounts())
    }

    pub fn open_counterparts(&self, node: usize) -> Vec<Name> {
        self.open(node)
            .map(|account| account.counterpart.clone())
            .collect()
    }

    /// How much of each pool the members have lent out, beyond what they have borrowed.
    pub fn out_of_reach(&self) -> Amounts {
        let mut lent = Amounts::new();
        for (pool, allowance) in self.allowances.iter().flatten() {
            *lent.entry(pool.clone()).or_default() -= allowance;
        }
        lent.retain(|_, amount| *amount > 0.0 && amount.is_finite());
        lent
    }

    /// Members that owe a counterpart that their files do not list, by hash.
    pub fn custodians(&self, census: &Census) -> Vec<u64> {
        let is_custodian = |&node: &usize| {
            let sought = &census.members[node].around.sought;
            let is_listed = |name: &Name| sought.iter().any(|sought| sought.node.name == *name);
            self.open(node)
                .any(|account| account.may_owe() && !is_listed(&account.counterpart))
        };
        (0..self.accounts.len())
            .filter(is_custodian)
            .map(|node| census.hashes[node])
            .collect()
    }

    /// A newcomer's debts to its neighbours are settled afresh, but it may have forgotten others.
    pub fn forgotten_debt(&self, census: &Census) -> Option<String> {
        if !self.absence.keeps_accounts() {
            return None;
        }
        let custodians: BTreeSet<&u64> = census
            .members
            .iter()
            .flat_map(|member| &member.custodians)
            .collect();
        let has_old_shares = self
            .accounts
            .iter()
            .flatten()
            .any(|account| &*account.counterpart == FORMAT_1_SHARE);
        let (debtor, _) = census
            .members
            .iter()
            .zip(&census.hashes)
            .find(|(member, hash)| {
                let may_supply = member.pools.iter().any(|pool| pool.may_supply);
                member.around.tenure != Tenure::Established
                    && (custodians.contains(hash) || has_old_shares && may_supply)
            })?;
        Some(format!(
            "{} has no record of how much it has lent",
            debtor.name
        ))
    }
}
