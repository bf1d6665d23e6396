//! Where a node begins: each variable's typical amount, and a first point at which no term is out of scale.

use mdo_model::{LocalStep, Problem, Sensitivity};

use super::local::HeldPool;
use crate::plan::Part;

/// A first point whose slopes or use of a pool are this many times too large is replaced.
const OUT_OF_SCALE: f64 = 1e3;

/// The plan's guesses, corrected by each pool's fixed supply, which the plan cannot turn into a variable's unit.
pub(super) fn typical_amounts(problem: &Problem, part: &Part, pools: &[HeldPool]) -> Vec<f64> {
    let mut typical: Vec<f64> = part
        .variables
        .iter()
        .map(|held| held.typical.amount())
        .collect();
    for pool in pools {
        let (Some(own), Some(supply)) = (pool.own, pool.supply) else {
            continue;
        };
        let shortfall = |factor: f64| {
            let scaled: Vec<f64> = typical.iter().map(|amount| factor * amount).collect();
            supply / problem.pool_balance(own, &scaled).0.abs()
        };
        let Some(factor) = factor_that_fits(shortfall) else {
            continue;
        };
        for &v in &pool.variables {
            typical[v] *= if part.variables[v].limit.is_some() {
                factor.min(1.0)
            } else {
                factor
            };
        }
    }
    typical
}

/// The factor on all amounts that brings `shortfall` near 1. Only a linear use needs the whole of it.
fn factor_that_fits(shortfall: impl Fn(f64) -> f64) -> Option<f64> {
    let whole = Some(shortfall(1.0)).filter(|ratio| ratio.is_normal())?;
    let miss = |factor: f64| shortfall(factor).ln().abs().min(f64::MAX);
    if miss(whole) < 0.01 {
        return Some(whole);
    }
    let factors = || {
        [1.0].into_iter().chain(
            (0..8)
                .rev()
                .map(|halvings| whole.powf(0.5_f64.powi(halvings))),
        )
    };
    let least = factors().map(miss).fold(f64::MAX, f64::min);
    factors().find(|&factor| miss(factor) <= least + 1.5)
}

/// Typical amounts, unless they lie far up a steep term, which would set every penalty out of all scale.
/// `trades` holds the typical amount of each pool that crosses each link.
pub(super) fn first_point(
    problem: &Problem,
    step: &LocalStep,
    typical: &[f64],
    pools: &[HeldPool],
    trades: &[f64],
) -> Vec<f64> {
    let usual = step.starting_point(typical);
    let sensitivity = |x: &[f64]| {
        let mut totals = vec![Sensitivity::default(); problem.variables().len()];
        problem.sensitivity(x, &mut totals);
        totals.into_iter().zip(typical)
    };
    let is_gentle = sensitivity(&usual)
        .all(|(at, amount)| at.slope.is_finite() && at.curvature * amount <= 3.0 * at.slope);
    let fits_pools = pools
        .iter()
        .filter_map(|pool| pool.own.zip(pool.supply))
        .all(|(own, supply)| problem.pool_balance(own, &usual).0 <= OUT_OF_SCALE * supply);
    if is_gentle && fits_pools {
        return usual;
    }
    let Some(mut best) = step.best_near(&[typical, trades].concat()) else {
        return usual;
    };
    best.truncate(usual.len());
    let steepness = |x: &[f64]| {
        sensitivity(x)
            .map(|(at, amount)| (at.slope + at.curvature * amount) * amount)
            .sum::<f64>()
    };
    let is_no_gain =
        !steepness(&best).is_normal() || steepness(&usual) <= OUT_OF_SCALE * steepness(&best);
    if fits_pools && is_no_gain {
        usual
    } else {
        best
    }
}
