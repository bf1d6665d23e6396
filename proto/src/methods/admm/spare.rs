//! The pools at a converged point: how much the nodes shed so that none is exceeded, and who gets what is left.

use super::messages::{PoolScales, PoolVerdict, Verdict};
use super::report::PoolReport;
use super::tuning::TUNING;
use crate::plan::PoolPlan;
use crate::status::Status;

/// The verdict on a converged point, or nothing if some pool's excess is more than the nodes can shed.
/// `first` holds the pools' scales from the warm-up.
pub(super) fn divide(
    plans: &[PoolPlan],
    pools: &[PoolReport],
    first: &[PoolScales],
    tolerance: f64,
) -> Option<Verdict> {
    let mut shed = 0.0_f64;
    for (pool, first) in pools.iter().zip(first) {
        shed = shed.max(fraction_to_shed(pool, first.amount)?);
    }
    debug_assert!((0.0..=1.0).contains(&shed));
    let pools = pools
        .iter()
        .zip(plans)
        .map(|(pool, pool_plan)| {
            divide_pool(pool, pool_plan.members, pool_plan.holders, shed, tolerance)
        })
        .collect();
    Some(Verdict {
        status: Status::Converged,
        reason: None,
        certificate: None,
        shed,
        pools,
    })
}

/// `typical_amount` stands in for the supply of a pool to which nothing is provided.
fn fraction_to_shed(pool: &PoolReport, typical_amount: f64) -> Option<f64> {
    let supply = if pool.provides == 0.0 {
        typical_amount
    } else {
        pool.provides
    };
    let volume = pool.uses + supply;
    let needed = pool.excess + TUNING.extra_shed * volume;
    if needed <= 0.0 {
        Some(0.0)
    } else if needed <= pool.sheddable {
        Some(needed / pool.sheddable)
    } else {
        (pool.excess <= TUNING.noise * volume).then_some(0.0)
    }
}

/// Spare capacity goes back to its providers in proportion or, if there are none, to all members alike.
fn divide_pool(
    pool: &PoolReport,
    members: u32,
    holders: u32,
    shed: f64,
    tolerance: f64,
) -> PoolVerdict {
    let spare = (shed * pool.sheddable - pool.excess).max(0.0) * (1.0 - TUNING.withheld);
    let mut verdict = PoolVerdict::default();
    if pool.provides > 0.0 {
        verdict.spare_per_unit = spare / pool.provides;
    } else {
        verdict.spare_each = spare / f64::from(members);
    }
    // By complementary slackness, a pool with room to spare has no price.
    let is_slack = spare > tolerance * pool.uses;
    if !is_slack {
        verdict.price = pool.price / f64::from(holders);
    }
    verdict
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pool(uses: f64, sheddable: f64) -> PoolReport {
        PoolReport {
            uses,
            provides: 10.0,
            excess: uses - 10.0,
            sheddable,
            price: 6.0,
            ..PoolReport::default()
        }
    }

    #[test]
    fn shedding_covers_the_excess_or_the_point_is_refused() {
        let exceeded = pool(10.0 + 1e-7, 1e-6);
        let shed = fraction_to_shed(&exceeded, 1.0).unwrap();
        assert!(shed * exceeded.sheddable > exceeded.excess && shed < 0.11);
        assert_eq!(fraction_to_shed(&pool(9.0, 1e-6), 1.0), Some(0.0));
        assert_eq!(fraction_to_shed(&pool(10.0 + 1e-7, 1e-8), 1.0), None);
        assert_eq!(fraction_to_shed(&pool(10.0 + 1e-13, 0.0), 1.0), Some(0.0));
    }

    #[test]
    fn a_slack_pool_is_free_and_hands_out_just_under_its_spare() {
        let slack = divide_pool(&pool(6.0, 0.0), 2, 3, 0.0, 1e-6);
        assert_eq!(slack.price, 0.0);
        assert!((3.999..4.0).contains(&(10.0 * slack.spare_per_unit)));
        assert_eq!(divide_pool(&pool(10.0, 0.0), 2, 3, 0.0, 1e-6).price, 2.0);
    }
}
