//! The numbers of the interior-point method. All but `LEAST_AMOUNT` are relative, and depend on no unit.

/// The first barrier parameter over the objective's scale per variable. An infeasible start does
/// better from well inside.
pub const FIRST_BARRIER: f64 = 30.0;
/// A variable near zero is measured as if it were this part of its typical size.
pub const AMOUNT_FLOOR: f64 = 1e-3;
/// Where every amount ends at zero, nothing at the answer gives a scale. Errors then count against this
/// part of the largest guess, or of 1 if that is less, so that a huge bound cannot loosen them.
pub const LEAST_AMOUNT: f64 = 1e-6;

/// Proximal terms on variables and on multipliers, which make the system quasi-definite, so that any
/// order of elimination works. They change the steps and not the answer. Their product must be
/// about the rounding error or more, since the factorisation does not pivot.
pub const PRIMAL_REGULARISATION: f64 = 1e-8;
pub const DUAL_REGULARISATION: f64 = 1e-8;
/// An inequality has a pivot of its own, which a larger term would swamp in a thin feasible set.
pub const SLACK_REGULARISATION: f64 = 1e-12;
/// The proximal term takes a variable to be at least this part of the largest, or it would hold one
/// whose size was guessed far too small.
pub const LEAST_DAMPING_SIZE: f64 = 1e-5;
/// A pivot that rounding has left below the first, or of the wrong sign, is replaced by the second.
pub const SMALLEST_PIVOT: f64 = 1e-14;
pub const REPLACED_PIVOT: f64 = 1e-7;
/// Passes of iterative refinement within a node. They cost no messages.
pub const REFINEMENTS: usize = 4;
/// Refinement stops at this relative residual, which is rounding.
pub const REFINED: f64 = 1e-14;

/// The part of the way to the boundary that a step may go: more as the optimum nears.
pub const STEP_FRACTIONS: std::ops::RangeInclusive<f64> = 0.99..=0.9999;
/// A predictor shorter than this overestimates the second-order term, which is then scaled down.
pub const TRUSTED_PREDICTOR: f64 = 0.5;
/// Newton's method overshoots `exp` from below, so its argument may rise by at most this in a step.
pub const EXPONENT_STEP: f64 = 2.0;

/// Residuals and the gap must be this far below the tolerance, which is on the amounts.
pub const RESIDUAL_MARGIN: f64 = 1e-3;
/// The predictor estimates the distance to the optimum. On a flat quadratic it gives half of it.
pub const MOVE_MARGIN: f64 = 0.3;
/// Among many optima the predictor wanders. It counts as settled once it shrinks by less than this.
pub const MOVE_DECAY: f64 = 0.9;
/// The most that a pool or capacity may be exceeded: a tenth of what the safety rule allows.
pub const BREACH: f64 = 1e-13;

/// Solvable problems take 5 to 40 iterations.
pub const MAX_ITERATIONS: u32 = 100;
/// Iterations in which the product of the residuals must halve. Without a feasible point it never does.
pub const PATIENCE: u32 = 15;
