//! The numbers of the interior-point method. All but `least_amount` are relative, and depend on no unit.
//!
//! A *force* is one term of a variable's dual equation, and its *work* is that times the variable's amount.

pub(super) struct Tuning {
    // Sizes.
    /// A variable near zero is measured as if it were this part of its typical size.
    pub amount_floor: f64,
    /// Where every amount ends at zero, nothing at the answer gives a scale. Errors then count against this
    /// part of the largest guess, or of 1 if that is less, so that a huge bound cannot loosen them.
    pub least_amount: f64,
    /// A term that is this part of another does not matter beside it.
    pub negligible: f64,
    /// The error of a sum of a few doubles, relative to its terms.
    pub rounding: f64,

    // The Newton system. Its proximal terms change the steps and not the answer.
    /// The same error for wide numbers. No pivot is trusted below this part of its terms.
    pub pivot_rounding: f64,
    /// The proximal terms, relative to an unknown's own work. Above `rounding`, so that rounding cannot move the
    /// point far among many optima, nor the multipliers of rows that repeat each other.
    pub regularisation: f64,
    /// A variable's term falls as low as this beside a faint utility. The elimination keeps seven digits there.
    pub least_regularisation: f64,
    /// The barrier pushes a variable that nothing else moves. This part of it holds the variable within about
    /// ten million times its size.
    pub barrier_regularisation: f64,

    // The barrier parameter.
    /// In units of the objective's scale per variable. An infeasible start does better from well inside.
    pub first_barrier: f64,
    /// The part of it that a step without a corrector aims for, until the residuals are smaller than that.
    pub centring: f64,
    /// A barrier that falls ahead of the residuals leaves no room in which to mend them. Once it is negligible beside
    /// their work, it falls only to this part of itself in a step.
    pub slowest_fall: f64,
    /// A residual below this needs no room.
    pub mended: f64,
    /// Far from any feasible point, a predictor shorter than this shows that the start was too small, and the barrier
    /// is to double. A short step gets only that part of the way, so it aims further, but at most `most_rise` times as high.
    pub blocked_predictor: f64,
    pub most_rise: f64,
    /// It also aims for this part of the residuals' work at least, in case it has fallen too far ahead of them.
    pub unblocking: f64,
    /// Two rows that almost coincide can leave a point on the boundary of the wrong one. After a short step with a
    /// negligible barrier, each row's own product is raised to this part of the barrier.
    pub recentred: f64,
    /// Where a warm start goes back to, per unit of its residual. More costs iterations on the way out again.
    pub lift: f64,

    // How far a step goes.
    /// The part of the way to the boundary that it may go: from the first to the second as the optimum nears.
    pub least_fraction: f64,
    pub most_fraction: f64,
    /// A full step stands if it is within this many times the longest, so that no reflection gains on its start,
    pub shortness: f64,
    /// or this many in a run that has never retreated, where growth helps a start that was too small.
    pub smooth_shortness: f64,
    /// It also stands if it overshoots by less than this times the root of the residual, and than `most_overshoot`.
    /// After a change that is so for slacks that are all but zero.
    pub overshoot: f64,
    pub most_overshoot: f64,
    /// Below this residual, Newton's method converges fast without a corrector.
    pub close: f64,
    /// A predictor shorter than this overestimates the second-order term, which is then scaled down.
    pub trusted_predictor: f64,
    /// Newton's method overshoots `exp` from below, so its argument may rise by at most this in a step.
    pub exponent_step: f64,
    /// A step may take more than this part of a divisor only if the quotient moves by less than this part of itself.
    pub quotient_step: f64,
    /// A quotient near zero counts as this part of its usual size, or it could never leave.
    pub least_quotient: f64,

    // When a point is the answer.
    /// The predictor estimates the distance to the optimum. On a flat quadratic it gives half of it.
    pub move_margin: f64,
    /// A predictor that shrinks by less than this is not closing in on anything.
    pub move_decay: f64,
    /// An amount or a price of which the predictor takes this part follows the barrier to zero.
    pub vanishing_step: f64,
    /// The most that a pool or capacity may be exceeded: a tenth of what the safety rule allows.
    pub breach: f64,

    // When a run is given up.
    /// Most problems take 5 to 40 iterations. Down the tail of `exp` each moves the argument by 1, for up to 500.
    pub most_iterations: u32,
    /// Iterations in which the product of the residuals must halve. Linear programs have needed 20.
    pub patience: u32,
    /// Without a feasible point, the barrier and the gap grow past this many times the first and the objective, which
    /// is more than one `most_rise` after a start that was too small,
    pub diverged: f64,
    /// or this many steps are shorter than `short_step`, and than the one before. A very wide norm starts with five.
    pub most_short_steps: u32,
    pub short_step: f64,
    /// Where nothing limits a variable, nothing balances its gain, and the residual stays above this.
    pub runaway_residual: f64,
    /// A warm start that is held to a shorter step is further from the answer than a cold one.
    pub shortest_warm_step: f64,

    // What counts as proof that there is no optimum.
    /// Each variable's gradients must cancel to this part of their sizes. The proof is then exact for
    /// coefficients that differ by no more than that.
    pub imbalance: f64,
    /// What is left of them must not undo the proof within this many times the present amounts.
    pub proof_reach: f64,
    /// The error of a sum over many rows, relative to its terms.
    pub proof_rounding: f64,
    /// Strict rows below this part of a proof are its rounding.
    pub strict_part: f64,
    /// A point is feasible if no row is exceeded by more than this part of its terms,
    pub violation: f64,
    /// and each strict row has this part to spare.
    pub strict_room: f64,
    /// A variable is running off if its typical size is negligible beside it, and its last step was this part of it.
    pub still_growing: f64,
    /// How many subjects a verdict names, so that it stays readable.
    pub most_subjects: usize,
    /// One long row must leave room for those that it conflicts with.
    pub names_in_a_row: usize,
}

pub(super) const TUNING: Tuning = Tuning {
    amount_floor: 1e-3,
    least_amount: 1e-6,
    negligible: 1e-3,
    rounding: 2e-15,

    pivot_rounding: 1e-30,
    regularisation: 1e-13,
    least_regularisation: 1e-25,
    barrier_regularisation: 1e-14,

    first_barrier: 30.0,
    centring: 0.15,
    slowest_fall: 0.3,
    mended: 1e-10,
    blocked_predictor: 0.1,
    most_rise: 1e3,
    unblocking: 0.03,
    recentred: 0.1,
    lift: 3e-3,

    least_fraction: 0.99,
    most_fraction: 0.9999,
    shortness: 2.0,
    smooth_shortness: 3.0,
    overshoot: 0.1,
    most_overshoot: 1e-2,
    close: 0.03,
    trusted_predictor: 0.5,
    exponent_step: 2.0,
    quotient_step: 0.5,
    least_quotient: 0.1,

    move_margin: 0.3,
    move_decay: 0.9,
    vanishing_step: 0.1,
    breach: 1e-13,

    most_iterations: 1000,
    patience: 25,
    diverged: 1e4,
    most_short_steps: 10,
    short_step: 0.01,
    runaway_residual: 0.3,
    shortest_warm_step: 0.3,

    imbalance: 1e-7,
    proof_reach: 1e2,
    proof_rounding: 1e-12,
    strict_part: 1e-6,
    violation: 1e-9,
    strict_room: 1e-8,
    still_growing: 1e-2,
    most_subjects: 4,
    names_in_a_row: 2,
};
