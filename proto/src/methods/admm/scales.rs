//! The root's estimate of the network's scales, and the pools' penalties that follow from them.

use super::messages::{PoolScales, Scales};
use super::penalties::{Pace, ResidualBalance, confine};
use super::report::{PoolReport, Report};
use super::tuning::TUNING;
use crate::plan::{Plan, PoolPlan};

/// Lives for one run, from a start or a restart.
pub(super) struct ScaleEstimator {
    /// From the warm-up.
    first: Scales,
    announced: Scales,
    /// One for each pool.
    balances: Vec<ResidualBalance>,
}

impl ScaleEstimator {
    /// Takes the first scales from the warm-up's report, which has no residuals yet.
    pub fn new(plan: &Plan, round: u64, report: &Report) -> ScaleEstimator {
        let objective = objective_scale(report).unwrap_or(1.0);
        let largest_amount = confine(report.largest_amount);
        let mut balances = vec![ResidualBalance::default(); plan.pools.len()];
        let is_due = is_balancing_round(plan, round);
        let mut pools = Vec::new();
        for ((pool_plan, pool), balance) in plan.pools.iter().zip(&report.pools).zip(&mut balances)
        {
            let market = Market::first(pool_plan, pool, objective, largest_amount);
            pools.push(market.scales(pool_plan, pool, balance, is_due));
        }
        let first = Scales {
            objective,
            largest_amount,
            pools,
            penalties_fixed: false,
        };
        ScaleEstimator {
            announced: first.clone(),
            first,
            balances,
        }
    }

    pub fn first(&self) -> &Scales {
        &self.first
    }

    /// Returns new scales if they differ enough from the last to be announced.
    pub fn update(
        &mut self,
        plan: &Plan,
        round: u64,
        pace: Pace,
        report: &Report,
    ) -> Option<Scales> {
        let scales = if self.must_fix_penalties(report) {
            Scales {
                penalties_fixed: true,
                ..self.announced.clone()
            }
        } else {
            self.estimate(plan, round, pace, report)
        };
        if !differ(&scales, &self.announced) {
            return None;
        }
        self.announced = scales.clone();
        Some(scales)
    }

    fn must_fix_penalties(&self, report: &Report) -> bool {
        let limit = if self.announced.penalties_fixed {
            TUNING.out_of_scale
        } else {
            TUNING.fix_above
        };
        let objective = report.objective_scale.max(self.announced.objective);
        report.certificate > limit * objective
            && report.primal_residual > TUNING.significant_residual
    }

    fn estimate(&mut self, plan: &Plan, round: u64, pace: Pace, report: &Report) -> Scales {
        let is_due = is_balancing_round(plan, round);
        let mut pools = Vec::new();
        for (id, (pool_plan, pool)) in plan.pools.iter().zip(&report.pools).enumerate() {
            let last = self.announced.pools[id];
            let market = Market::next(pool_plan, pool, self.first.pools[id], last);
            let mut scales = market.scales(pool_plan, pool, &mut self.balances[id], is_due);
            scales.penalty = pace.follow_for_pool(last.penalty, scales.penalty);
            pools.push(scales);
        }
        let least_amount = TUNING.least_share * self.first.largest_amount;
        Scales {
            objective: objective_scale(report).unwrap_or(self.first.objective),
            largest_amount: confine(report.largest_amount.max(least_amount)),
            pools,
            penalties_fixed: false,
        }
    }
}

/// What a typical holder of a pool trades, and at what price.
struct Market {
    amount: f64,
    price: f64,
}

impl Market {
    fn first(
        pool_plan: &PoolPlan,
        pool: &PoolReport,
        objective: f64,
        largest_amount: f64,
    ) -> Market {
        let holders = holders(pool_plan);
        let guesses = [pool.uses / holders, pool.provides / holders];
        let amount = guesses.into_iter().find(|amount| *amount > 0.0);
        let amount = amount.unwrap_or(largest_amount);
        let price = if pool.objective_scale > 0.0 {
            pool.objective_scale / holders / amount
        } else {
            objective / amount
        };
        Market { amount, price }
    }

    fn next(
        pool_plan: &PoolPlan,
        pool: &PoolReport,
        first: PoolScales,
        last: PoolScales,
    ) -> Market {
        let holders = holders(pool_plan);
        // Uses can cancel or vanish while much is still being traded or is yet to be placed.
        let unplaced = pool.excess.max(0.0) / holders;
        let remembered = if pool.uses == 0.0 { last.amount } else { 0.0 };
        let amount = (pool.uses / holders).max(unplaced.max(remembered));
        Market {
            amount: amount.max(TUNING.least_share * first.amount),
            price: (pool.price / holders).max(TUNING.least_share * first.price),
        }
    }

    /// ρ = weight · cohesion · balancing factor · price / amount
    fn scales(
        &self,
        pool_plan: &PoolPlan,
        pool: &PoolReport,
        balance: &mut ResidualBalance,
        is_due: bool,
    ) -> PoolScales {
        balance.record(pool.primal_squares, pool.dual_squares);
        if is_due {
            balance.adjust(self.amount, holders(pool_plan));
        }
        // It is counted in thousandths.
        let cohesion = f64::from(pool_plan.cohesion) / 1e3;
        let weight = TUNING.slope_weight * cohesion * balance.factor();
        PoolScales {
            penalty: confine(weight * self.price / self.amount),
            amount: confine(self.amount),
            price: confine(self.price),
        }
    }
}

fn holders(pool_plan: &PoolPlan) -> f64 {
    f64::from(pool_plan.holders.max(1))
}

/// A correction shows in the reports only after a trip down the tree and back.
fn is_balancing_round(plan: &Plan, round: u64) -> bool {
    round.is_multiple_of((2 * u64::from(plan.height)).max(TUNING.period))
}

/// The geometric mean over the nodes that value anything, which no single node can dominate.
fn objective_scale(report: &Report) -> Option<f64> {
    (report.valuing_nodes > 0.0)
        .then(|| confine((report.log_objective_scale / report.valuing_nodes).exp()))
}

fn differ(new: &Scales, old: &Scales) -> bool {
    let apart = |a: f64, b: f64, ratio: f64| a > ratio * b || b > ratio * a;
    let scales_apart = |a, b| apart(a, b, TUNING.announced_scale_ratio);
    let pools_apart = |(a, b): (&PoolScales, &PoolScales)| {
        apart(a.penalty, b.penalty, TUNING.announced_penalty_ratio)
            || scales_apart(a.amount, b.amount)
            || scales_apart(a.price, b.price)
    };
    new.penalties_fixed != old.penalties_fixed
        || scales_apart(new.objective, old.objective)
        || scales_apart(new.largest_amount, old.largest_amount)
        || new.pools.iter().zip(&old.pools).any(pools_apart)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn penalties_are_fixed_and_released_at_different_certificates() {
        let report = |certificate| Report {
            certificate,
            primal_residual: 0.1,
            objective_scale: 1.0,
            ..Report::default()
        };
        let scales = Scales {
            objective: 1.0,
            ..Scales::default()
        };
        let mut estimator = ScaleEstimator {
            first: scales.clone(),
            announced: scales,
            balances: Vec::new(),
        };
        assert!(estimator.must_fix_penalties(&report(1e7)));
        assert!(!estimator.must_fix_penalties(&report(1e4)));
        estimator.announced.penalties_fixed = true;
        assert!(estimator.must_fix_penalties(&report(1e4)));
        assert!(!estimator.must_fix_penalties(&report(1e2)));
    }
}
