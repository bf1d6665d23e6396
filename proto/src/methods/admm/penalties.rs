//! How a penalty ρ moves: its bounds, its speed, the hints that it follows, and residual balancing.

use super::tuning::TUNING;

/// The nearest allowed penalty.
pub(super) fn confine(value: f64) -> f64 {
    // Unlike `clamp`, this turns NaN into a number.
    if value >= TUNING.largest.recip() {
        value.min(TUNING.largest)
    } else {
        TUNING.largest.recip()
    }
}

/// The factor by which a penalty may fall in one round.
#[derive(Debug, Clone, Copy)]
pub(super) struct Pace {
    max_fall: f64,
}

impl Pace {
    /// `age` is the number of rounds since the last start.
    pub fn at(age: u64) -> Pace {
        let settling = 1.0 + (age as f64 / TUNING.settling_rounds).powi(2);
        let max_fall = 1.0 + TUNING.agility / settling;
        debug_assert!(max_fall >= 1.0, "a penalty may always stay as it is");
        Pace { max_fall }
    }

    /// Moves a variable's penalty halfway, in ratio, to `target`.
    #[inline]
    pub fn follow(self, current: f64, target: f64) -> f64 {
        let max_rise = self.max_fall.min(TUNING.penalty_step);
        let ratio = (target / current).sqrt();
        confine(current * ratio.max(self.max_fall.recip()).min(max_rise))
    }

    /// Moves a pool's penalty as far towards `target` as one round allows.
    pub fn follow_for_pool(self, current: f64, target: f64) -> f64 {
        let limit = self.max_fall.powf(TUNING.pool_agility_exponent);
        target.clamp(current / limit, current * limit)
    }
}

/// What a node knows of one variable when it proposes a penalty.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Evidence {
    /// Of the node's own utility.
    pub slope: f64,
    pub curvature: f64,
    /// The hint from the neighbour on the way to a node that values the variable.
    pub upstream_hint: f64,
    /// The largest on the variable's couplings.
    pub multiplier: f64,
    /// The size that a move is likely to have.
    pub stride: f64,
}

impl Evidence {
    /// The utility's curvature suits best. Where it has little, marginal value over amount stands in.
    pub fn hint(self, objective_scale: f64) -> Option<f64> {
        let valued = self
            .curvature
            .max(TUNING.slope_weight * self.slope / self.stride)
            .max(self.upstream_hint);
        let base = if valued > 0.0 {
            valued
        } else {
            TUNING.unvalued_weight * objective_scale / (self.stride * self.stride)
        };
        let hint = base.max(TUNING.slope_weight * self.multiplier / self.stride);
        (hint.is_finite() && hint > 0.0).then(|| confine(hint))
    }
}

/// Residual balancing: a factor on the penalty that the problem's scales suggest.
#[derive(Debug, Clone, Copy)]
pub(super) struct ResidualBalance {
    factor: f64,
    /// Sums since the last adjustment.
    primal_squares: f64,
    dual_squares: f64,
}

impl Default for ResidualBalance {
    fn default() -> ResidualBalance {
        ResidualBalance {
            factor: 1.0,
            primal_squares: 0.0,
            dual_squares: 0.0,
        }
    }
}

impl ResidualBalance {
    pub fn factor(&self) -> f64 {
        self.factor
    }

    #[inline]
    pub fn record(&mut self, primal_square: f64, dual_square: f64) {
        self.primal_squares += primal_square;
        self.dual_squares += dual_square;
    }

    /// Raises the factor if the primal residual dominates, and lowers it if the dual one does.
    /// The sums cover `count` values of about this `amount`, which sets the level of rounding.
    pub fn adjust(&mut self, amount: f64, count: f64) {
        let primal = self.primal_squares;
        let dual = self.dual_squares;
        let is_signal = primal + dual > count * (TUNING.rounding * amount).powi(2);
        let mut factor = self.factor;
        if is_signal && primal > TUNING.imbalance * dual {
            factor *= TUNING.penalty_step;
        } else if is_signal && dual > TUNING.imbalance * primal {
            factor /= TUNING.penalty_step;
        }
        // The usual case needs no `powf`.
        if factor != 1.0 {
            factor = factor.powf(TUNING.fade);
        }
        debug_assert!(factor.is_normal(), "fading bounds the factor");
        *self = ResidualBalance {
            factor,
            ..ResidualBalance::default()
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn factor_after(periods: usize, primal: f64, dual: f64) -> f64 {
        let mut balance = ResidualBalance::default();
        for _ in 0..periods {
            balance.record(primal, dual);
            balance.adjust(1.0, 1.0);
        }
        balance.factor()
    }

    #[test]
    fn products_of_confined_penalties_are_normal() {
        for value in [f64::NAN, -1.0, 0.0, 3.0, f64::INFINITY] {
            assert!((confine(value) * confine(value)).is_normal(), "{value}");
        }
    }

    #[test]
    fn a_penalty_falls_faster_than_it_rises_and_slows_down() {
        let first = Pace::at(0);
        assert_eq!(first.follow(1.0, 0.25), 0.5);
        assert_eq!(first.follow(1.0, 1e9), 2.0);
        assert_eq!(first.follow(1.0, 1e-9), 0.1);
        assert!(Pace::at(100_000).follow(1.0, 1e-9) > 0.999);
    }

    #[test]
    fn balancing_answers_the_larger_residual_within_bounds() {
        assert!(factor_after(1, 1.0, 0.0) > 1.0);
        assert!(factor_after(1, 0.0, 1.0) < 1.0);
        assert_eq!(factor_after(1, 1.0, 0.5), 1.0);
        assert_eq!(factor_after(1, 1e-30, 0.0), 1.0);
        assert!(factor_after(1000, 1.0, 0.0) < 2e3);
    }

    #[test]
    fn a_linear_utility_gets_a_hint_from_its_slope() {
        let linear = Evidence {
            slope: 8.0,
            stride: 2.0,
            ..Evidence::default()
        };
        assert_eq!(linear.hint(1.0), Some(2.0));
        assert_eq!(Evidence::default().hint(0.0), None);
    }
}
