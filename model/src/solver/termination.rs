//! When the passes over a block stop.

use super::block::Block;
use super::coordinate::Coordinate;
use super::row::Row;
use super::tuning::TUNING;

/// How far a pass ended from the optimality conditions. Both are relative.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct PassResiduals {
    /// The largest residual of a row.
    pub primal: f64,
    /// The largest slope of a proximal term, `penalty * |x - anchor|`, over its variable's other slopes.
    pub dual: f64,
}

impl PassResiduals {
    pub fn of_rows(rows: &[Row]) -> PassResiduals {
        let mut residuals = PassResiduals::default();
        for row in rows {
            residuals.primal = residuals.primal.max(row.relative_residual());
        }
        residuals
    }

    pub fn add_proximal_terms(&mut self, block: &Block) {
        for c in block.coordinates.iter().filter(|c| c.penalty > 0.0) {
            let moved = (c.x - c.anchor).abs();
            if moved > TUNING.rounding_margin * f64::EPSILON * c.x.abs() {
                let slopes = if c.has_objective() {
                    c.slope_size_at(c.x, &block.rows)
                } else {
                    c.slope_size
                };
                // Where every slope vanishes at the optimum, only the move itself can show convergence.
                let residual = (c.penalty * moved / slopes).min(moved / c.amount);
                self.dual = self.dual.max(residual);
            }
        }
    }
}

pub(super) struct StoppingRule {
    last_residual: f64,
}

impl StoppingRule {
    pub fn new() -> StoppingRule {
        StoppingRule {
            last_residual: f64::INFINITY,
        }
    }

    /// Whether the residuals are within the tolerance, or acceptable and no longer falling.
    pub fn is_met(&mut self, pass: usize, residuals: PassResiduals) -> bool {
        let residual = residuals.primal.max(residuals.dual);
        let is_acceptable = TUNING
            .acceptable
            .iter()
            .any(|level| pass >= level.from_pass && residual <= level.residual);
        let is_stagnant = residual >= TUNING.stagnation * self.last_residual;
        self.last_residual = residual;
        residual <= TUNING.tolerance || is_acceptable && is_stagnant
    }
}

/// A variable with a weight of the caller's cannot be unbounded.
pub(super) fn is_unbounded(coordinate: &Coordinate) -> bool {
    let size = coordinate.typical.max(coordinate.centre.abs());
    coordinate.weight == 0.0 && coordinate.x.abs() > TUNING.unbounded * size
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stops_at(residual: impl Fn(usize) -> f64) -> Option<usize> {
        let mut rule = StoppingRule::new();
        (0..100).find(|&pass| {
            rule.is_met(
                pass,
                PassResiduals {
                    primal: 0.0,
                    dual: residual(pass),
                },
            )
        })
    }

    #[test]
    fn a_falling_residual_is_followed_to_the_tolerance() {
        // 4^-22 is the first power below 1e-13.
        assert_eq!(stops_at(|pass| 0.25_f64.powi(pass as i32)), Some(22));
    }

    #[test]
    fn a_larger_stagnant_residual_is_accepted_later_or_never() {
        assert_eq!(stops_at(|_| 1e-11), Some(8));
        assert_eq!(stops_at(|_| 1e-9), Some(40));
        assert_eq!(stops_at(|_| 1e-7), None);
    }
}
