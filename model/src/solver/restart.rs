//! What follows a pass that finds no multipliers.

use super::block::Block;
use super::tuning::TUNING;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Recovery {
    /// Repeat the pass from the same multipliers, with a larger penalty.
    Backtrack,
    Restart {
        quantile: f64,
    },
    GiveUp,
}

#[derive(Default)]
pub(super) struct Retries {
    /// The last pass succeeded, and had a penalty to enlarge.
    may_backtrack: bool,
    restarts: usize,
}

impl Retries {
    pub fn after_success(&mut self, was_penalised: bool) {
        self.may_backtrack = was_penalised;
    }

    pub fn after_failure(&mut self) -> Recovery {
        if std::mem::take(&mut self.may_backtrack) {
            return Recovery::Backtrack;
        }
        let Some(&quantile) = TUNING.cold_quantiles.get(self.restarts) else {
            return Recovery::GiveUp;
        };
        self.restarts += 1;
        Recovery::Restart { quantile }
    }
}

/// Returns to the point at which the pass began. Only a backtrack keeps the multipliers.
pub(super) fn undo_pass(block: &mut Block, recovery: Recovery) {
    for coordinate in &mut block.coordinates {
        coordinate.x = coordinate.anchor;
    }
    for row in &mut block.rows {
        row.step = 0.0;
    }
    if recovery != Recovery::Backtrack {
        for coordinate in &mut block.coordinates {
            coordinate.amount = coordinate
                .amount
                .max(TUNING.pass_factor * coordinate.typical);
        }
        for row in &mut block.rows {
            row.multiplier = 0.0;
        }
        block.warm = false;
    }
    block.measure_rows();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn failures_backtrack_once_then_restart_then_give_up() {
        let mut retries = Retries::default();
        retries.after_success(true);
        assert_eq!(retries.after_failure(), Recovery::Backtrack);
        for quantile in TUNING.cold_quantiles {
            assert_eq!(retries.after_failure(), Recovery::Restart { quantile });
        }
        assert_eq!(retries.after_failure(), Recovery::GiveUp);
    }
}
