//! Every number that tunes admm, and its reason.
//!
//! Both ends of a coupling compute its state separately, so all members must use the same numbers.

/// The update of a coupling's consensus and multiplier.
pub(super) mod update {
    /// Over-relaxation. Anything below 2 converges; this is near the fastest on most problems.
    pub const RELAXATION: f64 = 1.7;
    /// Rounds before the running means begin, so that they leave out the first large moves.
    pub const UNDAMPED_ROUNDS: u64 = 30;
    /// The means span `MEAN_SPAN + MEAN_SPAN_GROWTH · round` rounds, to reach ever slower cycles.
    pub const MEAN_SPAN: f64 = 2.0;
    pub const MEAN_SPAN_GROWTH: f64 = 0.02;
    /// The pull towards the mean, over the newest state's weight in it. More would slow steady progress.
    pub const DAMPING: f64 = 0.45;
    /// The means begin again once the penalty has changed by this factor, or their pull would be out of scale.
    pub const STALE_MEAN_RATIO: f64 = 8.0;
}

/// How far and how fast any penalty moves, and the hints that a variable's penalty follows.
pub(super) mod penalty {
    /// The product of two penalties within these bounds is finite and positive.
    pub const MIN: f64 = 1e-150;
    pub const MAX: f64 = 1e150;
    /// At first a penalty may fall by 1 + this factor a round, to leave a poor first guess quickly.
    pub const AGILITY: f64 = 9.0;
    /// Each diverged run adds this to the divisor of the agility, since fast changes feed divergence.
    pub const CAUTION_PER_DIVERGENCE: u32 = 2;
    /// Diverged runs beyond this many are not counted, so that the divisor cannot overflow.
    pub const MAX_COUNTED_DIVERGENCES: u32 = 100;
    /// The agility is divided by 1 + (round / this)². Its sum is then finite, so the penalties converge.
    pub const SETTLING_ROUNDS: f64 = 400.0;
    /// Near a pole a larger penalty raises the curvature that it follows, so a faster rise would run away.
    pub const MAX_RISE: f64 = 2.0;
    /// Hints change fast for this many rounds, in which every message carries them.
    pub const EAGER_HINT_ROUNDS: u64 = 64;
    /// Later they are sent once in this many rounds, to save bytes and derivatives.
    pub const HINT_PERIOD: u64 = 4;
    /// Where curvature is lacking, this times a slope or multiplier, over the amount, stands in for it.
    pub const SLOPE_WEIGHT: f64 = 0.5;
    /// A variable that nobody values gets this times objective scale / amount², so that it follows the others.
    pub const UNVALUED_WEIGHT: f64 = 0.1;
    /// A variable near zero is still expected to move by this share of its typical amount.
    pub const MIN_STRIDE: f64 = 0.1;
    /// A pool's penalty over price / amount, for each thousandth of cohesion: a half on a well-knit graph.
    pub const POOL_WEIGHT: f64 = 0.5e-3;
    /// A pool's penalty may change by this power of a variable's limit, as its feedback crosses the tree twice.
    pub const POOL_AGILITY_EXPONENT: f64 = 0.2;
}

/// Residual balancing.
pub(super) mod balance {
    /// Rounds between two corrections: enough to average out the residuals' oscillation.
    pub const PERIOD: u64 = 8;
    /// One sum of squares must be this many times the other, so that ordinary oscillation changes nothing.
    pub const IMBALANCE: f64 = 16.0;
    /// The factor of one correction.
    pub const STEP: f64 = 2.0;
    /// The correction is raised to this power each period. It fades unless renewed, and stays within about 1e3.
    pub const FADE: f64 = 0.91;
    /// Relative residuals below this are rounding. It lies under [`super::spare::POOL_ROUNDING`].
    pub const NOISE: f64 = 1e-13;
}

/// The network's scales, as the root estimates them.
pub(super) mod scales {
    /// The least share of its first estimate that each scale keeps, since all of them are divisors.
    pub const MIN_LARGEST_AMOUNT: f64 = 1e-12;
    pub const MIN_POOL_AMOUNT: f64 = 1e-15;
    pub const MIN_POOL_PRICE: f64 = 1e-9;
    /// A smaller change of a scale is not announced: only its order of magnitude matters.
    pub const ANNOUNCED_SCALE_RATIO: f64 = 1.5;
    /// A pool's penalty moves in small steps that build on the last announced one, so those must get through.
    pub const ANNOUNCED_PENALTY_RATIO: f64 = 1.01;
    /// Penalties that follow growing multipliers keep the point moving, which hides infeasibility. They are
    /// fixed once the certificate is this many times the objective scale,
    pub const FIX_ABOVE: f64 = 1e6;
    /// and until it is below this many times, so that they do not switch back and forth.
    pub const RELEASE_BELOW: f64 = 1e3;
    /// A certificate below minus this share of the objective scale shows that stale multipliers feed growth.
    pub const STALE_MULTIPLIERS: f64 = 0.01;
    /// Amounts this many times the run's first are a sign of divergence.
    pub const GROWTH: f64 = 30.0;
}

/// What residuals are measured against.
pub(super) mod residual {
    /// Near zero, errors are relative to this share of a variable's size, or they would never be small.
    pub const FLOOR: f64 = 1e-3;
    /// The inverse of [`FLOOR`].
    pub const SIZE_PER_FLOOR: f64 = 1e3;
    /// The least size of a variable, over its typical amount, which keeps its floor positive.
    pub const MIN_SIZE: f64 = 1e-12;
    /// Rounds between two updates of the floors, which change slowly.
    pub const FLOOR_PERIOD: u64 = 8;
    /// Where the slope vanishes, this times curvature · amount stands in for it in the objective scale.
    pub const CURVATURE_WEIGHT: f64 = 1e-2;
    /// What a report says in place of an overflow: finite for the wire, and too large for any test.
    pub const OVERFLOW: f64 = 1e300;
}

/// When a solve ends.
pub(super) mod termination {
    /// Rounds over which the residual must stay small, since it oscillates on its way down.
    pub const WINDOW: usize = 4;
    /// Residuals kept for measuring the rate of descent, which bounds the root's memory.
    pub const HISTORY: usize = 4096;
    /// Relative residuals this small are rounding.
    pub const NOISE: f64 = 3e-13;
    /// A primal residual clear of rounding. Below it the certificate means nothing.
    pub const SIGNIFICANT_RESIDUAL: f64 = 1e2 * NOISE;
    /// The residual must be below this share of the tolerance, because it understates the error: a slow
    /// drift can hide below a fast descent, and a restart erases the record of one.
    pub const MARGIN: f64 = 0.002;
    /// The rate of descent is read from the rounds that the residual took to fall by this factor.
    pub const DESCENT: f64 = 10.0;
    /// If it has never fallen that far, that is taken to need at least this many rounds.
    pub const MIN_UNSEEN_DESCENT_ROUNDS: usize = 100;
    /// The share of the tolerance that the estimated distance may take. The rest allows for the estimate's error.
    pub const DISTANCE_MARGIN: f64 = 0.5;
    /// After a point fails its audit the residual must fall to this share, or the next would fail alike.
    pub const CEILING_DROP: f64 = 0.05;
    /// Rounding can hold the residual above that ceiling for ever, so it rises by this factor each round.
    pub const CEILING_RISE: f64 = 1.01;
    /// The share of the tolerance by which the settled point may break a node's own constraints,
    pub const VIOLATION: f64 = 1e-3;
    /// or this much if that is more, which rounding alone can cause.
    pub const VIOLATION_NOISE: f64 = 1e-12;
    /// A problem is infeasible if any feasible point would lie this many times its scale away.
    pub const CERTIFICATE_MARGIN: f64 = 1e5;
    /// Rounds of steps before a certificate that failed its audit may cause another pause.
    pub const CERTIFICATE_RETRY_ROUNDS: u64 = 20;
    /// How many disputes an `infeasible` outcome names, so that it stays readable.
    pub const MAX_DISPUTES: usize = 4;
    /// A dispute below this share of the worst is a side effect, and is not named.
    pub const MINOR_DISPUTE: f64 = 1e-3;
    /// A node whose primal residual is below this agrees with its neighbours, and reports no dispute.
    pub const DISPUTE_NOISE: f64 = 1e-11;
}

/// When a solve begins again.
pub(super) mod restart {
    /// Restarts after which a run is left to go on, so that a slow one can still finish.
    pub const LIMIT: u32 = 4;
    /// Rounds without progress before a restart. By then the penalties hardly move any more.
    pub const PATIENCE: u64 = 1500;
    /// More rounds for each unit of the tree's squared height, since values spread by diffusion.
    pub const PATIENCE_PER_SQUARED_HEIGHT: u64 = 10;
    /// Progress is a residual below this share of the best, or a certificate this many times the best.
    /// Smaller gains may be oscillation.
    pub const RESIDUAL_PROGRESS: f64 = 0.3;
    pub const CERTIFICATE_PROGRESS: f64 = 3.0;
    /// An answer this many times the first point may be where a diverged run stalled, so it must be reached twice,
    pub const FAR: f64 = 1e3;
    /// to within this many tolerances, which leaves room for both answers' errors.
    pub const REPEAT_TOLERANCES: f64 = 1e2;
}

/// How a pool's last excess is shed, and its spare capacity divided.
pub(super) mod spare {
    /// The most that a pool may be exceeded, relative to its volume, when no node can shed anything.
    pub const POOL_ROUNDING: f64 = 4e-13;
    /// The share of its volume that is shed beyond the excess, against rounding in the sums.
    pub const EXTRA_SHED: f64 = 1e-2 * POOL_ROUNDING;
    /// The share of the spare capacity that nobody gets, so that the rounded parts do not exceed the whole.
    pub const WITHHELD: f64 = 1e-9;
    /// The share of the tolerance by which a variable may move to shed, so that the answer stays within it.
    pub const SHED_TOLERANCE: f64 = 0.1;
    /// Shedding may break a node's own constraints by this much, which is rounding.
    pub const SHED_VIOLATION: f64 = 1e-13;
}

/// A node's own step, and the trouble that it can see alone.
pub(super) mod local {
    /// An amount this many times its typical size is taken to be unbounded, and this far below it, to be zero.
    pub const EXTREME: f64 = 1e18;
    /// A larger value would soon overflow when multiplied by a penalty.
    pub const MAX_VALUE: f64 = 1e140;
    /// A larger net use at the first point shows that it lies outside a term's domain.
    pub const MAX_FIRST_USE: f64 = 1e100;
    /// Rounds at zero, where the utility is infinite, that count as infeasible. Fewer may be a passing swing.
    pub const STARVED_ROUNDS: u32 = 30;
    /// Failed steps in a row before the node gives up. A new proximal term often cures one.
    pub const MAX_STALLS: u32 = 40;
    /// Derivatives that change within this share of an amount are at a pole, and are read that far to the side.
    pub const NUDGE: f64 = 1e-3;
    /// Two correct solves of a hard step may differ by this much.
    pub const COLD_ACCURACY: f64 = 1e-6;
    /// How many variables a failure names, so that it stays readable.
    pub const MAX_NAMED: usize = 8;
}

/// The first point, which only needs the right order of magnitude.
pub(super) mod start {
    /// A point whose slopes or use of a pool are this many times too large would set every penalty wrong.
    pub const OUT_OF_SCALE: f64 = 1e3;
    /// A term with curvature · amount / slope up to this, such as a logarithm or a low power, is not steep.
    pub const GENTLE_CURVATURE: f64 = 3.0;
    /// A use that meets the supply to within this, in logarithm, after one scaling is linear.
    pub const LINEAR_MISS: f64 = 0.01;
    /// For other uses this many repeated square roots of that scaling are tried, which covers steep powers.
    pub const ROOTS: i32 = 8;
    /// The mildest scaling within this of the best, in logarithm, is taken, to stay near the plan's guess.
    pub const ACCEPTED_MISS: f64 = 1.5;
}
