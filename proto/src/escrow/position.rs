//! What a member reports of its rights in a survey, once it has compared accounts with its neighbours.

use std::time::Duration;

use mdo_model::Problem;
use serde::{Deserialize, Serialize};

use super::account::Statement;
use super::amount::{Amount, Rights};
use super::book::Escrow;
use super::lease::LeaseAge;
use crate::identity::{Epoch, Name};

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Position {
    /// The balance, less the loans between members of one cohort. Those cancel in a sum, and the rest is
    /// usually zero, so the planner does not learn the member's share.
    pub(super) balance: Rights,
    /// Beyond its balance, the most that it had lent before its disk was empty.
    pub(super) may_have_lent: Rights,
    pub(super) cohort: Option<Epoch>,
    pub lease: LeaseAge,
    pub(super) has_deficit: bool,
    pub(super) has_gap: bool,
    /// The accounts with those that the member has no link to in the survey.
    pub borders: Vec<Border>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Border {
    pub counterpart: Name,
    pub(super) net: Rights,
    pub(super) opened: Option<Epoch>,
    pub(super) is_provisional: bool,
    /// No lease has been renewed over the link for so long.
    pub(super) silence: Duration,
}

/// A survey, as one member sees it.
pub(crate) struct Meeting<'a> {
    pub name: &'a Name,
    /// Sorted, each with its statement for this survey if it has an account.
    pub links: Vec<(&'a Name, Option<&'a Statement>)>,
    pub terms: &'a Problem,
    pub now: Duration,
    pub silence: &'a dyn Fn(&Name) -> Duration,
}

impl Escrow {
    pub fn statement(&self, neighbor: &Name) -> Option<Statement> {
        let account = self.accounts.get(neighbor)?;
        Some(Statement {
            transfer: account.transfer(self.revision),
            net: account.net(),
            cohort: self.cohort(),
            seen: account.seen,
        })
    }

    /// Whether the neighbour has seen a later state of this node than the node has.
    pub fn is_exposed_by(&self, statement: &Statement) -> bool {
        let own = self.revision;
        statement
            .seen
            .is_some_and(|seen| seen.incarnation == own.incarnation && seen.count > own.count)
    }

    /// Credits what was lost on the way.
    pub fn reconcile(&mut self, meeting: &Meeting) -> Position {
        let mut loans = Rights::default();
        for &(neighbor, statement) in &meeting.links {
            // Rights from another cohort may be from a lease that has ended.
            let statement = statement.filter(|statement| statement.cohort == self.cohort());
            if let Some((statement, account)) = statement.zip(self.accounts.get(neighbor)) {
                // The two ends' figures may differ, so both go by the same one.
                if meeting.name < neighbor {
                    loans += &account.net();
                } else {
                    loans -= &statement.net;
                }
                self.receive(neighbor, &statement.transfer);
            }
        }
        let mut may_have_lent = Rights::default();
        if !self.is_complete {
            may_have_lent = self.disown_supply(meeting);
        }
        let mut balance = self.balance.clone();
        balance -= &loans;
        Position {
            balance,
            may_have_lent,
            cohort: self.cohort(),
            lease: self.lease.at(meeting.now),
            has_deficit: !self.is_withdrawn && self.is_overdrawn(),
            has_gap: self.has_gap,
            borders: self.borders(meeting),
        }
    }

    /// Begins the totals of a plan's links. Both ends have reconciled by the time that either has the plan.
    pub fn open_accounts(&mut self, plan: Epoch, links: &[Name]) {
        for neighbor in links {
            let account = self.accounts.entry(neighbor.clone()).or_default();
            account.reopen(Some(plan));
        }
    }

    /// A node with an empty disk may have lent all its supply, so it has none until an audit finds it.
    /// Returns how much more it may have lent: of a variable supply up to its bound, or of a supply that
    /// was larger. That is not booked as a debt, since paying it would put rights on their way that nothing supplies.
    fn disown_supply(&mut self, meeting: &Meeting) -> Rights {
        let terms = meeting.terms;
        if self.balance.is_zero() && !(0..terms.pools().len()).any(|pool| terms.may_supply(pool)) {
            return Rights::default();
        }
        let statements = meeting.links.iter().filter_map(|&(_, statement)| statement);
        let borrowed: Rights = statements.map(|statement| &statement.net).sum();
        let zeros = vec![0.0; terms.variables().len()];
        let mut may_have_lent = Rights::default();
        for ((pool, name), room) in terms.pools().enumerate().zip(terms.pool_rooms()) {
            let name = Name::from(name);
            let (uses, provides) = terms.pool_balance(pool, &zeros);
            let unlent = Amount::of(uses.min(0.0) - provides).unwrap_or_default();
            let balance = self.balance.of(&name).clone().min(unlent.at_most_zero());
            let mut most = Amount::of(room.without_floors).unwrap_or_default();
            if terms.may_supply(pool) {
                most = most.max(borrowed.of(&name).clone());
            }
            may_have_lent.set(&name, (&most + &balance).at_least_zero());
            self.balance.set(&name, balance);
        }
        may_have_lent
    }

    fn borders(&self, meeting: &Meeting) -> Vec<Border> {
        let is_linked = |name: &Name| {
            meeting
                .links
                .binary_search_by_key(&name, |link| link.0)
                .is_ok()
        };
        let accounts = self.accounts.iter().filter(|(name, _)| !is_linked(name));
        accounts
            .map(|(name, account)| Border {
                counterpart: name.clone(),
                net: account.net(),
                opened: account.opened,
                is_provisional: account.is_provisional,
                silence: (meeting.silence)(name),
            })
            .collect()
    }
}
