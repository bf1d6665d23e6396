//! From nearly agreed copies to values that break no capacity or pool, not even by the tolerance.
//!
//! Each copy satisfies its holder's constraints, so the safest copy of every variable satisfies all capacities.
//! A pool's remaining excess is shed by each node's own variables.

use super::local::Local;
use super::messages::{Report, Verdict};
use crate::ledger::Settlement;
use crate::plan::{Direction, Schedule};

pub(super) struct Settling {
    /// The safest copy seen so far of each held variable.
    pub values: Vec<f64>,
    /// The node's own variables if it sheds all that it can.
    lean: Vec<f64>,
    /// The round after which every copy has been seen.
    pub complete: u64,
}

impl Settling {
    pub fn new(local: &Local, complete: u64) -> Settling {
        let start = |v: usize| match local.held[v].direction {
            // A relay's copy answers to no constraint.
            Direction::Down if v >= local.own() => f64::MAX,
            Direction::Up if v >= local.own() => f64::MIN,
            _ => local.x[v],
        };
        Settling {
            values: (0..local.held.len()).map(start).collect(),
            lean: Vec::new(),
            complete,
        }
    }

    pub fn hear(&mut self, local: &Local, variable: usize, theirs: f64) {
        let value = &mut self.values[variable];
        match local.held[variable].direction {
            Direction::Down => *value = value.min(theirs),
            Direction::Up => *value = value.max(theirs),
            Direction::Neither => {}
        }
    }

    /// Reports on the settled point in place of the node's own.
    pub fn audit(&mut self, local: &Local, tolerance: f64, report: &mut Report) {
        let own = local.own();
        for v in (0..own).filter(|&v| local.step.bounds(v).0 == 0.0) {
            self.values[v] = self.values[v].max(0.0);
        }
        let swept = local.without_dust(&self.values);
        if let Some(swept) = &swept {
            self.values[..own].copy_from_slice(swept);
        }
        let amounts: Vec<f64> = local.floors.iter().map(|floor| 1e3 * floor).collect();
        report.violation = if swept.is_some() {
            local.problem.violation(&self.values, &amounts)
        } else {
            1.0
        };

        self.lean = self.values[..own].to_vec();
        let valued = local.problem.valued().len();
        let is_ours = |&&v: &&usize| {
            local.held[v].partners.is_empty() || v < valued && local.held[v].upstream.is_none()
        };
        for &v in local
            .pools
            .iter()
            .flat_map(|pool| &pool.variables)
            .filter(is_ours)
        {
            let ((lower, upper), value) = (local.step.bounds(v), self.values[v]);
            let shift = match local.held[v].direction {
                Direction::Down if value < upper => -0.1 * tolerance * value.abs(),
                Direction::Up if value > lower => 0.1 * tolerance * value.abs(),
                _ => 0.0,
            };
            self.lean[v] = (value + shift).max(lower).min(upper);
        }
        if local.problem.violation(&self.lean, &amounts) > report.violation.max(1e-13) {
            self.lean.copy_from_slice(&self.values[..own]);
        }
        for pool in &local.pools {
            let figures = &mut report.pools[pool.id];
            let ((uses, provides), lean) = (
                local.pool_balance(pool, &self.values),
                local.pool_balance(pool, &self.lean),
            );
            (figures.uses, figures.provides) = (uses.abs(), provides.max(0.0));
            figures.excess = uses - provides - pool.allowance;
            figures.give = (uses - provides) - (lean.0 - lean.1);
        }
    }

    /// The node's final values and shares.
    pub fn conclude(
        &self,
        local: &Local,
        schedule: &Schedule,
        verdict: &Verdict,
        whole: bool,
    ) -> (Vec<f64>, Settlement) {
        let x: Vec<f64> = self
            .lean
            .iter()
            .zip(&self.values)
            .map(|(lean, value)| value + verdict.shed * (lean - value))
            .collect();
        let variables = x.iter().zip(&local.names).zip(&local.held);
        let variables = variables.map(|((&value, name), held)| {
            (
                name.clone(),
                (!held.frozen).then(|| (value, held.direction, held.partners.clone())),
            )
        });
        let shares = local
            .pools
            .iter()
            .filter(|pool| pool.own.is_some())
            .filter_map(|pool| {
                let (spare, (uses, provides)) =
                    (verdict.pools.get(pool.id)?, local.pool_balance(pool, &x));
                let provided = local.pool_balance(pool, &self.values).1.max(0.0);
                Some((
                    schedule.pools[pool.id].name.clone(),
                    uses - provides + spare.spare_per_unit * provided + spare.spare_each,
                ))
            });
        let settlement = Settlement {
            variables: variables.collect(),
            shares: shares.collect(),
            names: schedule.names.clone(),
            whole,
        };
        (x, settlement)
    }
}
