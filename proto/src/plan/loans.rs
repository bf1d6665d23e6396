//! What the members have borrowed from absent nodes, and what they owe them.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::time::Duration;

use super::absentees::Absentees;
use super::census::Census;
use super::record::{JoinState, Member};
use super::restrictions::is_granted_by_absent;
use crate::identity::Name;
use crate::ledger::{self, Absence, Amounts, FORMAT_1_SHARE, OpenAccount};
use crate::links::NodeHash;

pub(super) struct Loans<'a> {
    pub absence: Absence,
    /// By member.
    pub allowances: Vec<Amounts>,
    /// By borrower, and then by lender.
    pub cancelled: Vec<BTreeMap<Name, Amounts>>,
    accounts: Vec<Vec<&'a OpenAccount>>,
    /// The age of the oldest lease of a member that has something from an absent node.
    pub borrowed_age: Option<Duration>,
    pub follows_a_release: bool,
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
        let follows_a_release = absence == Absence::Released
            || census
                .members
                .iter()
                .any(|member| member.lease.follows_a_release);
        let mut cancelled = vec![BTreeMap::<Name, Amounts>::new(); accounts.len()];
        for pair in ledger::cancellations(absence, follows_a_release, &accounts) {
            let lender = census.members[pair.lender].name.clone();
            let debts = cancelled[pair.borrower].entry(lender).or_default();
            *debts.entry(pair.pool.clone()).or_default() += pair.amount;
        }
        Loans {
            absence,
            cancelled,
            follows_a_release,
            allowances: ledger::allowances(absence, follows_a_release, &accounts),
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

    /// A newcomer's debts to the members are settled afresh. In an earlier incarnation it may have had other
    /// neighbours, and lent to absent nodes through them. And the loans of an overdrawn pool are
    /// not settled but [`recalled`], which cannot be done where both ends have lost them.
    pub fn forgetful_debtors(&self, census: &Census<'a>, is_overdrawn: bool) -> Vec<&'a Member> {
        if !self.absence.keeps_accounts() {
            return Vec::new();
        }
        let members = census.members.iter();
        let witnesses: HashSet<NodeHash> = members
            .clone()
            .filter(|member| !is_overdrawn || member.around.join_state == JoinState::Established)
            .map(|member| NodeHash::of(&member.name))
            .collect();
        let mut loose_ends: HashMap<NodeHash, Vec<NodeHash>> = HashMap::new();
        for [near, far] in census.known_links.both_ways() {
            if !witnesses.contains(&far) {
                loose_ends.entry(near).or_default().push(far);
            }
        }
        let has_old_shares = self
            .accounts
            .iter()
            .flatten()
            .any(|account| &*account.counterpart == FORMAT_1_SHARE);
        let may_have_lent = |member: &Member| {
            // It goes ahead without a neighbour in its file only once that one's lease has run out.
            let is_listed = |far: &NodeHash| {
                let mut sought = member.around.sought.iter();
                sought.any(|sought| NodeHash::of(&sought.node.name) == *far)
            };
            let mut former = loose_ends
                .get(&NodeHash::of(&member.name))
                .into_iter()
                .flatten();
            let may_supply = member.pools.iter().any(|pool| pool.may_supply);
            !former.all(is_listed) || has_old_shares && may_supply
        };
        let newcomers = members.filter(|member| member.around.join_state != JoinState::Established);
        newcomers
            .copied()
            .filter(|member| may_have_lent(member))
            .collect()
    }

    /// The allowances, without what may be the debtors' own supply, come back by way of absent nodes.
    pub fn allowances_despite(&self, debtors: &[&Member]) -> Vec<Amounts> {
        let pools = debtors.iter().flat_map(|debtor| &debtor.pools);
        let supplied: HashSet<&Name> = pools
            .filter(|pool| pool.may_supply)
            .map(|pool| &pool.name)
            .collect();
        let mut allowances = self.allowances.clone();
        for amounts in &mut allowances {
            amounts.retain(|pool, amount| *amount < 0.0 || !supplied.contains(pool));
        }
        allowances
    }
}

/// For each member that is a newcomer, its accounts in these pools as its counterparts have them.
pub(super) fn recalled(members: &[&Member], pools: &[Name]) -> Vec<Vec<OpenAccount>> {
    let mut recalled = vec![Vec::new(); members.len()];
    for witness in members {
        for account in witness.accounts.iter().chain(&witness.link_accounts) {
            let place = members.binary_search_by_key(&&account.counterpart, |member| &member.name);
            let is_newcomer =
                |&node: &usize| members[node].around.join_state != JoinState::Established;
            let Some(newcomer) = place.ok().filter(is_newcomer) else {
                continue;
            };
            let mirror = |pool: &Name| Some((pool.clone(), account.credits.get(pool)?.mirrored()));
            let credits: BTreeMap<_, _> = pools.iter().filter_map(mirror).collect();
            if !credits.is_empty() {
                recalled[newcomer].push(OpenAccount {
                    counterpart: witness.name.clone(),
                    credits,
                });
            }
        }
    }
    recalled
}
