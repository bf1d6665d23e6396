//! From nearly agreed copies to values that break no capacity or pool, not even by the tolerance.
//!
//! Each copy satisfies its holder's constraints, so the safest copy of every variable satisfies all capacities.
//! A pool's remaining excess is shed by each node's own variables.

use std::collections::BTreeMap;

use super::local::Local;
use super::messages::Verdict;
use super::report::Report;
use super::tuning::TUNING;
use crate::escrow::Direction;
use crate::identity::Name;
use crate::plan::Plan;

pub(super) struct Settling {
    /// The safest copy seen so far of each variable, own or relayed.
    values: Vec<f64>,
    /// The node's own variables if it sheds all that it can.
    lean: Vec<f64>,
    /// The round after which every copy has been seen.
    last_round: u64,
}

impl Settling {
    pub fn new(local: &Local, last_round: u64) -> Settling {
        let start = |v: usize| match local.plans()[v].direction {
            // A relay's copy answers to no constraint.
            Direction::Down if v >= local.own() => f64::MAX,
            Direction::Up if v >= local.own() => f64::MIN,
            _ => local.x()[v],
        };
        Settling {
            values: (0..local.plans().len()).map(start).collect(),
            lean: Vec::new(),
            last_round,
        }
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub fn last_round(&self) -> u64 {
        self.last_round
    }

    pub fn hear(&mut self, local: &Local, variable: usize, theirs: f64) {
        let value = &mut self.values[variable];
        match local.plans()[variable].direction {
            Direction::Down => *value = value.min(theirs),
            Direction::Up => *value = value.max(theirs),
            Direction::Neither => {}
        }
    }

    /// Reports on the settled point in place of the node's own.
    pub fn audit(&mut self, local: &Local, tolerance: f64, report: &mut Report) {
        let own = local.own();
        let problem = local.problem();
        for v in 0..own {
            let (lower, _) = local.bounds(v);
            if lower == 0.0 {
                self.values[v] = self.values[v].max(0.0);
            }
        }
        let floors = local.floors().iter();
        let sizes: Vec<f64> = floors.map(|floor| floor / TUNING.floor).collect();
        let rounded = local.round_to_zero(&self.values);
        if let Some(rounded) = rounded.filter(|x| problem.utility(x).is_finite()) {
            self.values[..own].copy_from_slice(&rounded);
            report.violation = problem.violation(&self.values, &sizes);
        } else {
            report.violation = 1.0;
        }

        self.lean = self.shed_fully(local, tolerance);
        if problem.violation(&self.lean, &sizes) > report.violation.max(TUNING.rounding) {
            self.lean.copy_from_slice(&self.values[..own]);
        }
        for pool in local.pools() {
            let usage = pool.usage(problem, &self.values);
            let figures = &mut report.pools[pool.id];
            figures.uses = usage.uses.abs();
            figures.provides = usage.provides.max(0.0);
            figures.excess = usage.net() - pool.allowance;
            figures.sheddable = usage.net() - pool.usage(problem, &self.lean).net();
        }
    }

    /// Moves each pool's variables a little in their safe direction. A shared one is moved only by the first node
    /// that values it.
    fn shed_fully(&self, local: &Local, tolerance: f64) -> Vec<f64> {
        let mut lean = self.values[..local.own()].to_vec();
        let valued = local.problem().valued().len();
        for &v in local.pools().iter().flat_map(|pool| &pool.variables) {
            let plan = &local.plans()[v];
            let is_ours = plan.partners.is_empty() || v < valued && plan.upstream.is_none();
            if !is_ours {
                continue;
            }
            let (lower, upper) = local.bounds(v);
            let value = self.values[v];
            let room = TUNING.shed_tolerance * tolerance * value.abs();
            let shift = match plan.direction {
                Direction::Down if value < upper => -room,
                Direction::Up if value > lower => room,
                _ => 0.0,
            };
            lean[v] = (value + shift).max(lower).min(upper);
        }
        lean
    }

    /// The node's own variables once it has shed the verdict's fraction. Empty before the audit.
    pub fn final_values(&self, verdict: &Verdict) -> Vec<f64> {
        self.lean
            .iter()
            .zip(&self.values)
            .map(|(lean, value)| value + verdict.shed * (lean - value))
            .collect()
    }

    /// For each pool that the node names: its net use at `x`, and its part of the spare capacity.
    pub fn shares(
        &self,
        x: &[f64],
        local: &Local,
        plan: &Plan,
        verdict: &Verdict,
    ) -> BTreeMap<Name, f64> {
        let mut shares = BTreeMap::new();
        for pool in local.pools().iter().filter(|pool| pool.own.is_some()) {
            let Some(spare) = verdict.pools.get(pool.id) else {
                continue;
            };
            let net_use = pool.usage(local.problem(), x).net();
            let provided = pool.usage(local.problem(), &self.values).provides.max(0.0);
            let share = net_use + spare.spare_per_unit * provided + spare.spare_each;
            shares.insert(plan.pools[pool.id].name.clone(), share);
        }
        shares
    }
}
