//! The proximal point method on one block.
//!
//! A variable without curvature has no unique minimum at given multipliers, so each pass adds a weak
//! proximal term `penalty / 2 * (x - anchor)^2` around the last point. Passes repeat until those terms
//! have no slope, which leaves the exact optimum. When every variable has curvature, one pass does it.

use super::block::Block;
use super::multipliers;
use super::penalty::Penalty;
use super::restart::{self, Recovery, Retries};
use super::termination::{self, PassResiduals, StoppingRule};
use super::tuning::TUNING;

pub(super) enum BlockFault {
    Unbounded,
    Stalled,
}

pub(super) fn solve(block: &mut Block) -> Result<(), BlockFault> {
    let mut penalty = Penalty::new(block);
    let mut retries = Retries::default();
    let mut stopping_rule = StoppingRule::new();
    if !block.warm {
        block.measure_rows();
    }
    for pass in 0..TUNING.max_passes {
        debug_assert!(block.rows.iter().all(|row| row.step == 0.0));
        for coordinate in &mut block.coordinates {
            coordinate.set_anchor(&block.rows);
        }
        let is_penalised = penalty.apply(block);
        if multipliers::find(block).is_none() {
            let recovery = retries.after_failure();
            restart::undo_pass(block, recovery);
            match recovery {
                Recovery::Backtrack => penalty.backtrack(),
                Recovery::Restart { quantile } => penalty.restart(quantile),
                Recovery::GiveUp => break,
            }
            continue;
        }
        retries.after_success(is_penalised);
        let residuals = keep_pass(block);
        if is_penalised && block.coordinates.iter().any(termination::is_unbounded) {
            return Err(BlockFault::Unbounded);
        }
        if stopping_rule.is_met(pass, residuals) {
            return Ok(());
        }
        penalty.adapt(pass, residuals);
    }
    Err(BlockFault::Stalled)
}

/// Makes the trial multipliers the block's own.
fn keep_pass(block: &mut Block) -> PassResiduals {
    // The rows are judged with their steps, and the coordinates with the new multipliers.
    let mut residuals = PassResiduals::of_rows(&block.rows);
    for row in &mut block.rows {
        row.multiplier = row.trial_multiplier();
        row.step = 0.0;
    }
    residuals.add_proximal_terms(block);
    block.warm = true;
    residuals
}
