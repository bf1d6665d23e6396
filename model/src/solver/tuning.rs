//! The solver's tolerances, limits and factors, grouped by the part that reads them.
//!
//! All but those in [`range`] are ratios or counts, so no unit is assumed. Where a comment gives only a
//! trade-off, the value is empirical: check a change with `MDO_TEST_CASES=20000 cargo test -p mdo-model`.

/// Of a step by the interior-point method: a hundredth of the networks' default, and about the least that it always reaches.
pub const INTERIOR_TOLERANCE: f64 = 1e-8;
/// Such a step starts at most this many times further out than its answer is expected. Too far out is the safer side.
pub const INTERIOR_REACH: f64 = 1e2;
/// Nor does it start below this part of the problem's own guess, or amounts that end at zero would shrink until they underflow.
pub const INTERIOR_LEAST_SIZE: f64 = 1e-9;

/// The limits of floating point, whose numbers end near 1e308 and have 16 digits.
pub mod range {
    /// Searches stop here: far beyond any real amount or multiplier, yet safe to square.
    pub const FAR: f64 = 1e150;
    /// A multiplier that moves this far has diverged. It is short of `FAR`, which a search only nears.
    pub const DIVERGED: f64 = 1e-10 * FAR;
    /// A row's residual above this comes from an infinite term that was clamped to `FAR`.
    pub const CLAMPED_RESIDUAL: f64 = 1e100;
    /// The same for a row's curvature, which holds the square of a slope.
    pub const CLAMPED_CURVATURE: f64 = 1e200;
    /// The closed form for a logarithm squares its inputs, so it is trusted only for these arguments.
    pub const LOG_ARGUMENTS: std::ops::Range<f64> = 1e-100..1e100;
    /// An estimate of rounding counts one operation. This multiple covers the few that there are.
    pub const ROUNDING_MARGIN: f64 = 4.0;
}

/// When the passes stop.
pub mod termination {
    /// The relative primal and dual residual of a solution: about 500 roundings, which long sums need.
    pub const TOLERANCE: f64 = 1e-13;

    /// A residual that is good enough from some pass on, if it has stopped falling.
    pub struct Acceptable {
        pub from_pass: usize,
        pub residual: f64,
    }

    /// Ill-conditioned blocks cannot reach `TOLERANCE`. The longer they try, the less is asked, down
    /// to half the digits of a double.
    pub const ACCEPTABLE: [Acceptable; 2] = [
        Acceptable {
            from_pass: 8,
            residual: 1e-10,
        },
        Acceptable {
            from_pass: 40,
            residual: 1e-8,
        },
    ];
    /// A residual that a pass fails to halve has stopped falling.
    pub const STAGNATION: f64 = 0.5;
    /// Bounds the time of a failure, and leaves each restart tens of passes.
    pub const MAX_PASSES: usize = 400;
    /// An amount this many times its typical size is unbounded. No guess of a size is that far off.
    pub const UNBOUNDED: f64 = 1e24;
    /// A multiplier that shrinks by this factor in a pass leaves rounding of `1e3 * EPSILON` in the
    /// slopes, which exceeds `TOLERANCE`, so another pass must follow.
    pub const MULTIPLIER_COLLAPSE: f64 = 1e3;
}

/// When a row counts as met within a pass.
pub mod row {
    /// Ten times tighter than the passes' tolerance, so that the rows never keep them from stopping.
    pub const TOLERANCE: f64 = 0.1 * super::termination::TOLERANCE;
    /// A row with no constant is at least this share of its typical size. Otherwise `x + y <= 0` keeps
    /// a relative residual of one all the way to zero.
    pub const SIZE_FLOOR: f64 = 1e-4;
    /// Rounding excuses at most this share of a row's size, since its estimate grows without limit
    /// as a variable's curvature vanishes.
    pub const MAX_ROUNDING: f64 = 1e-4;
}

/// The weight of a pass's proximal terms, relative to each variable's slope over its amount.
/// At a relative penalty of `r`, a pass can move a variable by about `1 / r` times its amount.
pub mod penalty {
    /// A cold start moves each variable by about its own size.
    pub const COLD: f64 = 1.0;
    /// A warm start has nearly the right multipliers, and a small penalty finishes in few passes.
    pub const WARM: f64 = 1e-5;
    /// A cone's variables have no other curvature, so a small penalty magnifies their rounding.
    pub const WARM_WITH_CONES: f64 = 1e-2;
    /// When the primal residual dominates, the penalty rises by an order of magnitude, up to `COLD`.
    pub const INCREASE: f64 = 10.0;
    /// After an easy pass it falls as fast.
    pub const DECREASE: f64 = 0.1;
    /// A pass is easy if its multipliers took no more iterations than this, a fifth of the limit.
    pub const EASY_ITERATIONS: usize = 12;
    /// Rounding in an amount is about `EPSILON / r`, so this floor keeps ten digits.
    pub const EARLY_FLOOR: f64 = 1e-6;
    /// A block that needs more passes than this is creeping along a nearly flat direction.
    pub const EARLY_PASSES: usize = 20;
    /// The floor from then on, which gives up digits for longer steps.
    pub const LATE_FLOOR: f64 = 1e-11;
    /// A variable's amount falls by at most this factor a pass, so one that touches zero can leave it.
    pub const AMOUNT_DECAY: f64 = 0.1;
    /// The least amount, as a share of the typical one. It keeps the penalty finite at zero.
    pub const AMOUNT_FLOOR: f64 = 1e-9;
    /// An amount is at least this share of the variable's reach, so that it can move its rows.
    pub const REACH_SHARE: f64 = 1e-2;
    /// Reach counts up to this multiple of a variable's size. It undoes `REACH_SHARE`, so a tiny
    /// coefficient never makes an amount larger than that size.
    pub const MAX_REACH: f64 = 1e2;
    /// The objective scale is the least `slope * amount`, but at least this share of the greatest,
    /// which bounds the spread of the penalties.
    pub const OBJECTIVE_SCALE_FLOOR: f64 = 1e-6;
    /// A variable with no objective gets this share of that scale, and so yields to those with one.
    pub const UNVALUED_SHARE: f64 = 1e-2;
}

/// What follows a pass that finds no multipliers.
pub mod restart {
    /// After a good pass, the penalty is multiplied by this: more than undoing one `DECREASE`, so
    /// that the value that failed is not tried again.
    pub const BACKTRACK_FACTOR: f64 = 30.0;
    /// A tenth of `MAX_PASSES`, which leaves the rest for restarts.
    pub const MAX_BACKTRACKS: usize = 40;

    /// A cold start is from zero multipliers, with one objective scale for all variables: this quantile of their own.
    /// The median comes first and then the two ends, since a failure does not say which way the penalty was wrong.
    pub const COLD_QUANTILES: [f64; 3] = [0.5, 0.0, 1.0];
    /// Its penalty is as strong as that scale.
    pub const COLD_PENALTY: f64 = 1.0;
    /// A cold start's amount, in typical amounts. One `AMOUNT_DECAY` brings it to the typical one.
    pub const COLD_AMOUNT: f64 = 10.0;
}

/// The search for one pass's multipliers.
pub mod multipliers {
    /// Newton's method needs a handful once the binding rows are known. The rest is for finding those.
    pub const BASE_ITERATIONS: usize = 60;
    /// Each row adds an iteration, as each may have to bind in turn. This bounds the time of a failure.
    pub const MAX_EXTRA_ITERATIONS: usize = 500;
    /// A cold start sweeps the rows this often: once for each one's scale, once for their effect on each other.
    pub const COLD_SWEEPS: usize = 2;
    /// An iteration that fails to halve the best residual is followed by a sweep.
    pub const STAGNATION: f64 = 0.5;
    /// The first blind step, as a share of the multiplier: small, as a warm multiplier is nearly right.
    pub const FIRST_STEP: f64 = 1e-3;
    /// The line search stops once the slope is down to this share of the first, the usual strong Wolfe constant.
    pub const SLOPE_REDUCTION: f64 = 0.1;
    /// The slope may be negative by this share only, because the dual function's value is not checked.
    pub const OVERSHOOT: f64 = 1e-3;
    /// It also stops at a residual this far below the best, which is safely beyond `STAGNATION`.
    pub const RESIDUAL_REDUCTION: f64 = 0.25;
}

/// The Newton direction of the multipliers.
pub mod newton {
    /// More binding rows than this are factorised as a sparse matrix. A dense factor of this size
    /// takes 2e7 operations.
    pub const DENSE_LIMIT: usize = 400;
    /// Factorisations in one direction, each after a multiplier reaches zero. A direction that is cut
    /// short still climbs, so this only bounds the cost.
    pub const MAX_FACTORISATIONS: usize = 12;
    /// Added in turn to the unit diagonal until it factorises, since rows that repeat each other make
    /// it singular. The first is just above rounding.
    pub const RIDGES: [f64; 3] = [1e-13, 1e-10, 1e-6];
}

/// One variable's minimum.
pub mod coordinate {
    /// The relative slope at which its search stops. A last Newton step squares this to below rounding.
    pub const TOLERANCE: f64 = 1e-9;
    /// Slopes are sampled this share of the amount inside the bounds: near, yet clear of a pole.
    pub const BOUND_MARGIN: f64 = 0.1;
}

/// Root finding.
pub mod root {
    /// Enough to bisect through every exponent and every bit, with a Newton step between each two.
    pub const MAX_PROBES: usize = 220;
    /// Newton steps in a row before they alternate with bisection. Five take one digit to full precision.
    pub const TRUSTED_STEPS: usize = 5;
    /// The first factor of a search for the exponent. Each later one is the square of the last.
    pub const FIRST_STRIDE: f64 = 2.0;
    /// The largest such factor: five reach `FAR`, and none overflows from there.
    pub const MAX_STRIDE: f64 = 1e30;
    /// Ends that differ by more than this factor are bisected geometrically. Nearer, the two means are alike.
    pub const GEOMETRIC_RATIO: f64 = 4.0;
}

/// Guesses of each variable's size.
pub mod scale {
    /// A limit this many times the suggested size says nothing of the size.
    pub const OVERSIZE: f64 = 1e3;
    /// How many rows a guess may travel through. Each costs a scan of the program.
    pub const SWEEPS: usize = 8;
    /// Suggested sizes enter half-way, so that the problem's own numbers come first.
    pub const SUGGESTION_SWEEP: usize = SWEEPS / 2;
    /// The centre is the least reliable clue, so it enters last, with two sweeps left to spread in.
    pub const CENTRE_SWEEP: usize = SWEEPS - 2;
    /// Terms are compared in pairs, so only so many of a variable's count.
    pub const MAX_TERMS: usize = 8;
    /// A term is also sampled at this share of the amount, which may be the term's very root.
    pub const SECOND_SAMPLE: f64 = 0.5;
    /// That sample is discounted, so that it counts only where the first is near zero.
    pub const SECOND_SAMPLE_WEIGHT: f64 = 0.1;
}

/// Telling an empty set from other failures.
pub mod feasibility {
    /// The boxes searched for a point, in typical amounts: a few times the guess, then a guess that is
    /// off by a thousand, or a million.
    pub const BOX_WIDTHS: [f64; 3] = [4.0, 4e3, 4e6];
    /// A point within this share of its typical amount of a pole is on it, to rounding.
    pub const POLE_MARGIN: f64 = 1e-16;
    /// A row that must be relaxed by this share of its size cannot be met: 100 times the tolerance.
    pub const MIN_RELAXATION: f64 = 1e-11;
}
