//! A problem with each floor at a fraction of its height.

use crate::expression::{Constraint, Sum};
use crate::problem::Problem;

impl Problem {
    pub(super) fn cuttable_floors(&self) -> usize {
        self.constraints.iter().filter_map(height).count()
    }

    /// Floor number `i` becomes `excess(x) <= (1 - fraction(i)) * excess(0)`. An equality keeps its other side.
    pub(super) fn with_floors_at(&self, fraction: impl Fn(usize) -> Sum) -> Problem {
        let mut constraints = Vec::new();
        let mut floor = 0;
        for constraint in &self.constraints {
            let Some(height) = height(constraint) else {
                constraints.push(constraint.clone());
                continue;
            };
            for mut side in constraint.sides() {
                if side.is_floor() {
                    // In two steps, so that a small fraction is not lost to rounding.
                    side.excess.constant -= height;
                    side.excess = side.excess.minus(fraction(floor).scaled(-height));
                }
                constraints.push(side);
            }
            floor += 1;
        }
        Problem {
            constraints,
            ..self.clone()
        }
    }
}

/// An infinite height has no fractions.
fn height(constraint: &Constraint) -> Option<f64> {
    constraint
        .shortfall()
        .filter(|shortfall| shortfall.is_finite())
}
