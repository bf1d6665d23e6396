//! A pool as one node sees it.

use std::collections::BTreeMap;

use mdo_model::Problem;

use crate::identity::Name;
use crate::plan::{Part, Plan};

pub(super) struct LocalPool {
    /// Its position in the plan.
    pub id: usize,
    /// Its position in the node's problem, unless the node only relays it.
    pub own: Option<usize>,
    pub variables: Vec<usize>,
    /// The net use that the node brings to the epoch: its share while members are missing, and otherwise nothing.
    pub allowance: f64,
    /// What the plan expects a member to use, if the pool has a fixed supply.
    pub supply: Option<f64>,
}

#[derive(Clone, Copy, Default)]
pub(super) struct PoolUsage {
    pub uses: f64,
    pub provides: f64,
}

impl PoolUsage {
    pub fn net(self) -> f64 {
        self.uses - self.provides
    }
}

impl LocalPool {
    /// The pools of `part`, in its order.
    pub fn all(
        problem: &Problem,
        plan: &Plan,
        part: &Part,
        allowances: &BTreeMap<Name, f64>,
    ) -> Vec<LocalPool> {
        let own_names: Vec<&str> = problem.pools().collect();
        let pool = |&id: &u32| {
            let pool_plan = &plan.pools[id as usize];
            let own = own_names.binary_search(&&*pool_plan.name).ok();
            LocalPool {
                id: id as usize,
                own,
                variables: own.map_or(Vec::new(), |own| problem.pool_variables(own)),
                allowance: allowances.get(&pool_plan.name).copied().unwrap_or(0.0),
                supply: pool_plan.amount.map(|amount| amount.amount()),
            }
        };
        part.pools.iter().map(pool).collect()
    }

    pub fn usage(&self, problem: &Problem, x: &[f64]) -> PoolUsage {
        let Some(own) = self.own else {
            return PoolUsage::default();
        };
        let (uses, provides) = problem.pool_balance(own, x);
        PoolUsage { uses, provides }
    }
}
