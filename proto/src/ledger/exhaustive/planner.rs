//! Stands in for the survey and the method: every answer that fits what a group's ledgers allow.

use std::collections::BTreeMap;

use super::layout::{Group, Layout, MOST_NODES, Tree, node_name, variable};
use crate::ledger::{
    Absence, Amounts, Direction, Ledger, OpenAccount, Partner, Settled, Settlement, allowances,
};

const POOL: &str = "p";

/// What a solve does with a user's variable.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Choice {
    /// No member names it. A user that is a member has dropped the pool.
    #[default]
    Unnamed,
    /// A party is absent.
    Frozen(f64),
    Set(f64),
}

/// By user.
pub type Answer = [Choice; MOST_NODES];

impl Choice {
    fn amount(self) -> f64 {
        match self {
            Choice::Unnamed => 0.0,
            Choice::Frozen(amount) | Choice::Set(amount) => amount,
        }
    }
}

pub struct Planner<'a> {
    layout: &'a Layout,
    members: Group,
    /// The rest are by node.
    ledgers: Vec<&'a Ledger>,
    open: Vec<Vec<OpenAccount>>,
    allowances: Vec<Amounts>,
}

impl<'a> Planner<'a> {
    pub fn new(layout: &'a Layout, members: Group, ledgers: Vec<&'a Ledger>) -> Planner<'a> {
        let names: Vec<_> = members.nodes().map(node_name).collect();
        let accounts = |(node, ledger): (usize, &&Ledger)| {
            if members.has(node) {
                ledger.accounts_beyond(&names)
            } else {
                Vec::new()
            }
        };
        let open: Vec<_> = ledgers.iter().enumerate().map(accounts).collect();
        let absence = if members == layout.everyone() {
            Absence::Nobody
        } else {
            Absence::Holding
        };
        let borrowed: Vec<_> = open
            .iter()
            .map(|accounts| accounts.iter().collect())
            .collect();
        Planner {
            layout,
            members,
            ledgers,
            allowances: allowances(absence, false, &borrowed),
            open,
        }
    }

    /// What the members may use in all.
    pub fn budget(&self) -> f64 {
        self.layout.supply(self.members)
            + self
                .allowances
                .iter()
                .filter_map(|amounts| amounts.get(POOL))
                .sum::<f64>()
    }

    pub fn answers(&self) -> Vec<Answer> {
        let mut answers = vec![Answer::default()];
        for &user in self.layout.users {
            let choices = self.choices(user);
            let extend = |answer: &Answer| {
                let mut answer = *answer;
                choices.iter().map(move |&choice| {
                    answer[user] = choice;
                    answer
                })
            };
            answers = answers.iter().flat_map(extend).collect();
        }
        answers.retain(|answer| self.fits(answer));
        answers
    }

    fn choices(&self, user: usize) -> Vec<Choice> {
        let parties = self.layout.parties(user);
        let present: Group = parties
            .nodes()
            .filter(|&party| self.members.has(party))
            .collect();
        if present.is_empty() {
            return vec![Choice::Unnamed];
        }
        if present != parties {
            // An incomplete ledger does not know what the absent party publishes, even once it has lowered.
            let reserved = |party: usize| {
                let ledger = Some(self.ledgers[party]).filter(|ledger| ledger.is_complete())?;
                Some(ledger.promise(&variable(user))?.reserved)
            };
            let reserved: Option<Vec<f64>> = present.nodes().map(reserved).collect();
            return reserved
                .and_then(|all| all.into_iter().reduce(f64::max))
                .map(Choice::Frozen)
                .into_iter()
                .collect();
        }
        let amounts =
            (0..=self.layout.supplies.iter().sum()).map(|amount: u8| Choice::Set(amount.into()));
        let may_drop = self.layout.dropper == Some(user);
        amounts.chain(may_drop.then_some(Choice::Unnamed)).collect()
    }

    /// An overdrawn group goes on, with nothing.
    fn fits(&self, answer: &Answer) -> bool {
        let capacity = self
            .layout
            .capacity
            .filter(|capacity| self.members.has(capacity.owner));
        let used: f64 = self.members.nodes().map(|node| answer[node].amount()).sum();
        used <= self.budget().max(0.0)
            && capacity.is_none_or(|capacity| {
                capacity
                    .users
                    .iter()
                    .map(|&user| answer[user].amount())
                    .sum::<f64>()
                    <= capacity.amount
            })
    }

    /// By member, with the loans added up from the leaves.
    pub fn settlements(&self, answer: &Answer, tree: &Tree) -> BTreeMap<usize, Settlement> {
        let mut settlements: BTreeMap<_, _> = self
            .members
            .nodes()
            .map(|node| (node, self.settlement(node, answer)))
            .collect();
        for branch in tree.iter().rev() {
            let Some(parent) = branch.parent else {
                continue;
            };
            let need = settlements
                .get_mut(&branch.node)
                .unwrap()
                .borrow(&node_name(parent));
            settlements
                .get_mut(&parent)
                .unwrap()
                .lend(&node_name(branch.node), &need);
        }
        settlements
    }

    fn settlement(&self, node: usize, answer: &Answer) -> Settlement {
        let mut variables = BTreeMap::new();
        for &user in self.layout.users {
            let parties = self.layout.parties(user);
            let partner = |party: usize| Partner {
                id: party as u64,
                grants: party != user,
            };
            let partners = parties.without(node).nodes().map(partner).collect();
            let settled = match answer[user] {
                _ if !parties.has(node) => continue,
                Choice::Unnamed => continue,
                Choice::Frozen(_) => None,
                Choice::Set(value) => Some(Settled {
                    value,
                    direction: Direction::Down,
                    is_own: node == user,
                    partners,
                }),
            };
            variables.insert(variable(user), settled);
        }
        let supply = f64::from(self.layout.supplies[node]);
        let mut shares = Amounts::new();
        if answer[node] != Choice::Unnamed || supply > 0.0 {
            shares.insert(POOL.into(), answer[node].amount() - supply);
        }
        let open = self.open[node]
            .iter()
            .map(|account| account.counterpart.clone())
            .collect();
        let mut settlement = Settlement::new(variables, shares, &self.allowances[node], open);
        if self.budget() < 0.0 {
            settlement.leave_unsettled(&[POOL.into()]);
        }
        settlement
    }
}
