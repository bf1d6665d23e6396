//! What a member tells the network about itself: names, roles and orders of magnitude, never an expression.

use std::collections::BTreeSet;

use mdo_model::{Layout, LocalStep, Problem, Trend};
use serde::{Deserialize, Serialize};

use super::NameFilter;
use crate::wire::{Epoch, Identity};
use crate::{Method, Name, Saved};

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
        f64::from(self.0.clamp(-330, 330)).exp2()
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

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Variable {
    pub name: Name,
    pub valued: bool,
    /// To pools, to capacities and to its own cap: the order in which they get their way.
    pub risks: [Risk; 3],
    pub limit: Option<Magnitude>,
    pub clue: Option<Magnitude>,
    /// Who else named it when the member last settled it, if it ever has.
    pub partners: Option<Vec<u64>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Pool {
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
    pub variables: Vec<Variable>,
    pub pools: Vec<Pool>,
    /// The network's names as last agreed; sent only by a member that may be missing someone.
    pub names: NameFilter,
    pub checkpoints: Vec<(Epoch, u64)>,
}

impl Member {
    pub fn new(
        name: &Name,
        problem: &Problem,
        method: Method,
        saved: &Saved,
        neighbors: Vec<Name>,
        awaited: Vec<Name>,
    ) -> Member {
        let absent = saved
            .known
            .iter()
            .filter(|(name, _)| neighbors.binary_search(name).is_err());
        let sought: Vec<Identity> = absent
            .map(|(name, &life)| (name.clone(), life))
            .chain(saved.heirs.values().flatten().cloned())
            .collect();
        let typical = LocalStep::new(problem, &Layout::default()).typical();
        let magnitude = |amount: Option<f64>| {
            amount
                .filter(|_| method == Method::Admm)
                .and_then(Magnitude::of)
        };
        let variables = problem
            .variables()
            .iter()
            .zip(problem.roles())
            .zip(typical)
            .map(|((name, role), typical)| Variable {
                name: name.as_str().into(),
                valued: role.valued,
                risks: [
                    role.in_pools.into(),
                    role.in_capacities.into(),
                    Risk {
                        more: role.capped,
                        less: false,
                    },
                ],
                limit: magnitude(typical.limit),
                clue: magnitude(typical.clue),
                partners: saved
                    .holdings
                    .get(name.as_str())
                    .map(|holding| holding.partners.clone()),
            });
        let named = problem.pools().enumerate().map(|(pool, name)| Pool {
            name: name.into(),
            supply: magnitude(problem.fixed_supply(pool)),
            may_supply: problem.may_supply(pool),
            has_share: saved.shares.contains_key(name),
        });
        // A share in a pool that the file no longer names is still the node's to hand on.
        let own: BTreeSet<&str> = problem.pools().collect();
        let former = saved
            .shares
            .keys()
            .filter(|name| !own.contains(&***name))
            .map(|name| Pool {
                name: name.clone(),
                supply: None,
                may_supply: false,
                has_share: true,
            });
        Member {
            name: name.clone(),
            neighbors,
            awaited,
            has_dismissed: saved.has_dismissed,
            names: if sought.is_empty() && !saved.has_dismissed {
                NameFilter::default()
            } else {
                saved.names.clone()
            },
            sought,
            departed: saved.departed.iter().cloned().collect(),
            variables: variables.collect(),
            pools: named.chain(former).collect(),
            checkpoints: saved
                .checkpoints
                .iter()
                .map(|checkpoint| (checkpoint.run, checkpoint.round))
                .collect(),
        }
    }
}
