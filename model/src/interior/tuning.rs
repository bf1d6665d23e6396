//! The numbers of the interior-point method. All but `LEAST_AMOUNT` are relative, and depend on no unit.

/// A variable near zero is measured as if it were this part of its typical size.
pub const AMOUNT_FLOOR: f64 = 1e-3;
/// Where every amount ends at zero, nothing at the answer gives a scale. Errors then count against this
/// part of the largest guess, or of 1 if that is less, so that a huge bound cannot loosen them.
pub const LEAST_AMOUNT: f64 = 1e-6;

/// Proximal terms on variables and on multipliers, which make the system quasi-definite, so that any
/// order of elimination works. They change the steps and not the answer. Their product must be
/// about the rounding error or more, since nothing pivots across nodes.
pub const PRIMAL_REGULARISATION: f64 = 1e-7;
pub const DUAL_REGULARISATION: f64 = 1e-8;
/// An inequality has a pivot of its own, which a larger term would swamp in a thin feasible set.
pub const SLACK_REGULARISATION: f64 = 1e-12;
/// A row that fixes one variable is measured in a unit this many times smaller, so that it gives less.
pub const PIN_STIFFNESS: f64 = 1e3;
/// The proximal term takes a variable to be at least this part of the largest, or it would hold one
/// whose size was guessed far too small.
pub const LEAST_DAMPING_SIZE: f64 = 1e-5;
/// Each pivot also grows by this part of its terms, or rows that repeat each other could cancel to nothing.
pub const PIVOT_ROUNDING: f64 = 1e-15;
/// Newton's method overshoots `exp` from below, so its argument may rise by at most this in a step.
pub const EXPONENT_STEP: f64 = 2.0;
/// A step may take more than the first part of a divisor only if the quotient moves by less than the second of itself.
pub const SCALE_FALL: f64 = 0.5;
pub const RATIO_STEP: f64 = 0.5;
/// A quotient near zero counts as this part of its usual size, or it could never leave.
pub const LEAST_RATIO: f64 = 0.1;

/// The factors of a node's own block.
pub(super) mod factors {
    /// Up to this many unknowns, dense factors with pivoting cost no more than sparse ones.
    pub const DENSE_SIZE: usize = 60;
    /// Nor do they if the upper triangle holds one in this many of the whole matrix's entries.
    pub const DENSE_FILL: usize = 16;
    /// A sparse pivot below the first is mostly rounding, which would grow. It is replaced by the second.
    pub const SMALLEST_PIVOT: f64 = 1e-9;
    pub const REPLACED_PIVOT: f64 = 1e-8;
    /// Passes of iterative refinement within a node. They cost no messages.
    pub const REFINEMENTS: usize = 4;
    /// Refinement stops at this relative residual, which is rounding.
    pub const REFINED: f64 = 1e-14;
}

/// The barrier parameter, in units of the objective's scale per variable.
pub(super) mod barrier {
    /// An infeasible start does better from well inside.
    pub const FIRST: f64 = 30.0;
    /// The part of it that a step without a corrector aims for, until the residuals are smaller than that.
    pub const CENTRING: f64 = 0.15;
    /// No step could get further than this.
    pub const LEAST_CENTRING: f64 = 1e-6;
    /// A barrier that falls ahead of the residuals leaves no room in which to mend them. Below
    /// `ROOM · residual^ROOM_EXPONENT` it falls only by `SLOWEST_FALL`, and below `LEAST_ROOM · residual` not at all.
    pub const ROOM: f64 = 1e-3;
    pub const ROOM_EXPONENT: f64 = 1.5;
    pub const SLOWEST_FALL: f64 = 0.3;
    pub const LEAST_ROOM: f64 = 1e-5;
    /// Far from any feasible point, a predictor shorter than the first shows that the start was too small, and the barrier
    /// is to double. A short step gets only that part of the way, so it aims further, but at most the second times as high.
    pub const BLOCKED_PREDICTOR: f64 = 0.1;
    pub const MOST_RISE: f64 = 1e3;
    /// Two rows that almost coincide can leave a point on the boundary of the wrong one. After a short step with the
    /// barrier below the first, each row's own product is raised to the second part of the barrier.
    pub const LOW: f64 = 1e-3;
    pub const RECENTRED: f64 = 0.1;
    /// They can also hold it just outside the right one, whose reflected slack then gains nothing. That shows as this many
    /// reflections in a row, each of which leaves the second part of the primal residual. Fewer often mend themselves.
    pub const IDLE_REFLECTIONS: u32 = 4;
    pub const IDLE_FALL: f64 = 0.9;
    /// Such a residual is above rounding, and near the optimum.
    pub const HELD_RESIDUALS: std::ops::Range<f64> = 1e-10..1e-3;
    /// The barrier then rises to this part of it, at which the tight rows leave about that much room.
    pub const RELIEF: f64 = 0.3;
    /// Where a warm start goes back to, per unit of its residual. More costs iterations on the way out again.
    pub const LIFT: f64 = 3e-3;
}

/// How far a step goes.
pub(super) mod step {
    /// The part of the way to the boundary that it may go: more as the optimum nears.
    pub const FRACTIONS: std::ops::RangeInclusive<f64> = 0.99..=0.9999;
    /// A full step stands if it is within this many times the longest, so that no reflection gains on its start,
    pub const SHORTNESS: f64 = 2.0;
    /// or this many in a run that has been smooth, where growth helps a start that was too small.
    pub const SMOOTH_SHORTNESS: f64 = 3.0;
    /// A run is smooth until a step overshoots by the whole of a row's terms.
    pub const SMOOTH_OVERSHOOT: f64 = 1.0;
    /// A step also stands if it overshoots by less than this times the root of the residual, and than
    /// the second. Near the optimum that is so for slacks that are all but zero.
    pub const OVERSHOOT: f64 = 0.1;
    pub const MOST_OVERSHOOT: f64 = 1e-2;
    /// A full step below this part of the longest had room enough. The residual that it leaves may be the barrier's
    /// own push on a variable that nothing else moves, so `LEAST_ROOM` does not hold then.
    pub const ROOMY: f64 = 0.5;
    /// Below this residual, Newton's method converges fast without a corrector.
    pub const CLOSE: f64 = 0.03;
    /// A predictor shorter than this overestimates the second-order term, which is then scaled down.
    pub const TRUSTED_PREDICTOR: f64 = 0.5;
}

/// When a point is the answer.
pub(super) mod answer {
    /// Residuals and the gap must be this far below the tolerance, which is on the amounts.
    pub const RESIDUAL_MARGIN: f64 = 1e-3;
    /// The predictor estimates the distance to the optimum. On a flat quadratic it gives half of it.
    pub const MOVE_MARGIN: f64 = 0.3;
    /// Among many optima the predictor wanders. It counts as settled once it shrinks by less than this.
    pub const MOVE_DECAY: f64 = 0.9;
    /// A tiny amount whose last step was this part of it follows the barrier. One that belongs there has settled.
    pub const VANISHING_STEP: f64 = 0.1;
    /// Where the barrier has come to rest, it leaves less than this part of a variable's size.
    pub const VANISHED: f64 = 1e-12;
    /// The most that a pool or capacity may be exceeded: a tenth of what the safety rule allows.
    pub const BREACH: f64 = 1e-13;
}

/// When a run is given up.
pub(super) mod progress {
    /// Solvable problems take 5 to 40 iterations.
    pub const MAX_ITERATIONS: u32 = 100;
    /// Iterations in which the product of the residuals must halve. Linear programs have needed 20.
    pub const PATIENCE: u32 = 25;
    /// Without a feasible point, the barrier and the gap grow past this many times the first and the objective,
    pub const DIVERGED: f64 = 1e2;
    /// or this many steps in a row are shorter than this.
    pub const MOST_SHORT_STEPS: u32 = 5;
    pub const SHORT_STEP: f64 = 0.01;
    /// Where nothing limits a variable, nothing balances its gain, and the residual stays above this.
    pub const RUNAWAY_RESIDUAL: f64 = 0.3;
    /// A warm start that is held to a shorter step is further from the answer than a cold one.
    pub const SHORTEST_WARM_STEP: f64 = 0.3;
}

/// What counts as proof that there is no optimum.
pub(super) mod proof {
    /// Each variable's gradients must cancel to this part of their sizes. The proof is then exact for
    /// coefficients that differ by no more than that.
    pub const IMBALANCE: f64 = 1e-7;
    /// What is left of them must not undo the proof within this many times the present amounts.
    pub const REACH: f64 = 1e2;
    /// The error of a sum over many rows, relative to its terms.
    pub const ROUNDING: f64 = 1e-12;
    /// Strict rows below this part of a proof are its rounding.
    pub const STRICT_PART: f64 = 1e-6;
    /// A point is feasible if no row is exceeded by more than this part of its terms,
    pub const VIOLATION: f64 = 1e-9;
    /// and each strict row has this part to spare.
    pub const STRICT_ROOM: f64 = 1e-8;
    /// A variable is running off if it is this many times its typical size,
    pub const FAR: f64 = 1e3;
    /// and its last step was this part of it.
    pub const STILL_GROWING: f64 = 1e-2;
    /// How many subjects a verdict names, so that it stays readable.
    pub const MOST_SUBJECTS: usize = 4;
    /// One long row must leave room for those that it conflicts with.
    pub const NAMES_IN_A_ROW: usize = 2;
}
