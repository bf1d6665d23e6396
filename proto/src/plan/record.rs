//! What a member tells the network about itself: names, roles and orders of magnitude, never an expression.

use std::collections::BTreeSet;

use mdo_model::{Layout, LocalStep, Problem, Trend};
use serde::{Deserialize, Serialize};

use crate::identity::{Epoch, Identity, Name};
use crate::ledger::{Ledger, NameFilter};
use crate::settings::Method;

/// Three such amounts can be multiplied without overflow.
const LARGEST_EXPONENT: i16 = 330;

/// A power of two: enough to start from, and it tells little.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Magnitude(pub i16);

impl Magnitude {
    pub fn of(amount: f64) -> Option<Magnitude> {
        amount
            .is_normal()
            .then(|| Magnitude(amount.abs().log2().round() as i16))
    }

    pub fn amount(self) -> f64 {
        f64::from(self.0.clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT)).exp2()
    }
}

/// Whether more of a variable, and whether less of it, can break something.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Risk {
    pub more: bool,
    pub less: bool,
}

impl From<Trend> for Risk {
    fn from(trend: Trend) -> Risk {
        Risk {
            more: trend.rises,
            less: trend.falls,
        }
    }
}

/// What a variable can break, by rank: the first that it can break at all sets its direction.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Risks {
    pub pools: Risk,
    pub capacities: Risk,
    pub own_cap: Risk,
}

/// Names a checkpoint.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Milestone {
    pub run: Epoch,
    pub round: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct VariableRecord {
    pub name: Name,
    pub valued: bool,
    pub risks: Risks,
    /// The most that the member's constraints allow.
    pub limit: Option<Magnitude>,
    /// A size that the member's other numbers suggest, for a variable without a limit.
    pub clue: Option<Magnitude>,
    /// Who else named it when the member last settled it, if it ever has.
    pub partners: Option<Vec<u64>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct PoolRecord {
    pub name: Name,
    pub supply: Option<Magnitude>,
    pub may_supply: bool,
    /// Without a stored share, a supplier has no record of how much of its supply others already use.
    pub has_share: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Member {
    pub name: Name,
    pub neighbors: Vec<Name>,
    /// Nodes that it knows to belong to the network and has no live link to.
    pub sought: Vec<Identity>,
    pub departed: Vec<Identity>,
    /// Neighbours in its file that have yet to join, and whether it has lately removed a member.
    pub awaited: Vec<Name>,
    pub has_dismissed: bool,
    pub variables: Vec<VariableRecord>,
    pub pools: Vec<PoolRecord>,
    /// The network's names as last agreed; sent only by a member that may be missing someone.
    pub names: NameFilter,
    pub checkpoints: Vec<Milestone>,
}

/// Who is around a member. The fields mean what [`Member`]'s do.
#[derive(Debug, Default)]
pub(crate) struct Neighborhood {
    pub neighbors: Vec<Name>,
    pub sought: Vec<Identity>,
    pub departed: Vec<Identity>,
    pub awaited: Vec<Name>,
    pub has_dismissed: bool,
}

impl Member {
    pub fn new(
        name: &Name,
        problem: &Problem,
        method: Method,
        ledger: &Ledger,
        around: Neighborhood,
        checkpoints: Vec<Milestone>,
    ) -> Member {
        let typical = LocalStep::new(problem, &Layout::default()).typical();
        let magnitude = |amount: Option<f64>| {
            amount
                .filter(|_| method.keeps_promises())
                .and_then(Magnitude::of)
        };
        let roles = problem.variables().iter().zip(problem.roles()).zip(typical);
        let variables = roles.map(|((name, role), typical)| VariableRecord {
            name: name.as_str().into(),
            valued: role.valued,
            risks: Risks {
                pools: role.in_pools.into(),
                capacities: role.in_capacities.into(),
                own_cap: Risk {
                    more: role.capped,
                    less: false,
                },
            },
            limit: magnitude(typical.limit),
            clue: magnitude(typical.clue),
            partners: ledger.partners(name).map(<[u64]>::to_vec),
        });
        let named = problem.pools().enumerate().map(|(pool, name)| PoolRecord {
            name: name.into(),
            supply: magnitude(problem.fixed_supply(pool)),
            may_supply: problem.may_supply(pool),
            has_share: ledger.shares().contains_key(name),
        });
        // A share in a pool that the file no longer names is still the node's to hand on.
        let own: BTreeSet<&str> = problem.pools().collect();
        let former = ledger
            .shares()
            .keys()
            .filter(|name| !own.contains(&***name));
        let former = former.map(|name| PoolRecord {
            name: name.clone(),
            supply: None,
            may_supply: false,
            has_share: true,
        });
        let may_miss_someone = !around.sought.is_empty() || around.has_dismissed;
        Member {
            name: name.clone(),
            neighbors: around.neighbors,
            sought: around.sought,
            departed: around.departed,
            awaited: around.awaited,
            has_dismissed: around.has_dismissed,
            variables: variables.collect(),
            pools: named.chain(former).collect(),
            names: if may_miss_someone {
                ledger.names().clone()
            } else {
                NameFilter::default()
            },
            checkpoints,
        }
    }
}

#[cfg(test)]
pub(super) mod tests {
    use mdo_model::ProblemText;

    use super::*;

    pub fn member(name: &str, neighbors: &[&str], maximize: &str, subject_to: &[&str]) -> Member {
        let text = ProblemText {
            maximize: Some(maximize.to_owned()).filter(|text| !text.is_empty()),
            subject_to: subject_to.iter().map(|&text| text.to_owned()).collect(),
            ..ProblemText::default()
        };
        let around = Neighborhood {
            neighbors: neighbors.iter().map(|&name| name.into()).collect(),
            ..Neighborhood::default()
        };
        let problem = Problem::parse(&text).unwrap();
        Member::new(
            &name.into(),
            &problem,
            Method::Admm,
            &Ledger::default(),
            around,
            Vec::new(),
        )
    }

    #[test]
    fn a_limit_is_told_only_as_a_power_of_two() {
        let record = member("a", &[], "log(x)", &["x <= 1000"]);
        assert_eq!(
            record.variables[0].limit.map(Magnitude::amount),
            Some(1024.0)
        );
    }
}
