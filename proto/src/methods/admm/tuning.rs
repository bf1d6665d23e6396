//! Every number that tunes admm, and its reason.
//!
//! Both ends of a coupling compute its state separately, so all members must use the same numbers.

pub(super) struct Tuning {
    // The update of a coupling's consensus and multiplier.
    /// Over-relaxation. Anything below 2 converges; this is near the fastest on most problems.
    pub relaxation: f64,
    /// The running means span `mean_span + mean_span_growth · round` rounds,
    pub mean_span: f64,
    /// to reach ever slower cycles.
    pub mean_span_growth: f64,
    /// The pull towards the mean, over the newest state's weight in it. More would slow steady progress.
    pub damping: f64,
    /// The means begin again once the penalty has changed by this factor, or their pull would be out of scale.
    pub stale_mean_ratio: f64,

    // How a penalty moves, and the hints that it follows.
    /// At first a penalty may fall by 1 + this factor a round, to leave a poor first guess quickly.
    pub agility: f64,
    /// The agility is divided by 1 + (round / this)². Its sum is then finite, so the penalties converge.
    pub settling_rounds: f64,
    /// A pool's penalty may change by this power of a variable's limit, as its feedback crosses the tree twice.
    pub pool_agility_exponent: f64,
    /// The most that a penalty rises in a round, and the factor of one correction by residual balancing. Near a pole a
    /// larger penalty raises the curvature that it follows, so a faster rise would run away.
    pub penalty_step: f64,
    /// Hints change fast for this many rounds, in which every message carries them.
    pub eager_hint_rounds: u64,
    /// Later they are sent once in this many rounds, to save bytes and derivatives.
    pub hint_period: u64,
    /// Where curvature is lacking, this times a slope, a multiplier or a price, over the amount, stands in for it.
    pub slope_weight: f64,
    /// A variable that nobody values gets this times objective scale / amount², so that it follows the others.
    pub unvalued_weight: f64,
    /// A variable near zero is still expected to move by this share of its typical amount.
    pub min_stride: f64,
    /// Rounds between two corrections of the penalties and floors: enough to average out the residuals' oscillation.
    pub period: u64,
    /// A correction needs one sum of squares to be this many times the other, so that oscillation changes nothing.
    pub imbalance: f64,
    /// The correction is raised to this power each period. It fades unless renewed, and stays within about 1e3.
    pub fade: f64,

    // The network's scales, and what residuals are measured against.
    /// The least share of its first estimate that a size or a price keeps, since all of them are divisors.
    pub least_share: f64,
    /// A smaller change of a scale is not announced: only its order of magnitude matters.
    pub announced_scale_ratio: f64,
    /// A pool's penalty moves in small steps that build on the last announced one, so those must get through.
    pub announced_penalty_ratio: f64,
    /// Penalties that follow growing multipliers keep the point moving, which hides infeasibility. They are fixed once
    /// the certificate is this many times the objective scale, and until it is no longer `out_of_scale`.
    pub fix_above: f64,
    /// A number this many times another is of another order, as the slopes of a first point far up a steep term are.
    pub out_of_scale: f64,
    /// Near zero, errors are relative to this share of a variable's size, or they would never be small.
    pub floor: f64,
    /// Where the slope vanishes, this times curvature · amount stands in for it in the objective scale.
    pub curvature_weight: f64,

    // The limits of floating point.
    /// No penalty or value is larger, nor any penalty below the inverse, so that the product of two is a number.
    pub largest: f64,
    /// The relative error of one node's sums.
    pub rounding: f64,
    /// That of the network's: residuals this small are rounding, and a pool that nobody can shed from may be exceeded
    /// by it.
    pub noise: f64,
    /// A primal residual clear of that noise. Below it the certificate means nothing, and there is no dispute.
    pub significant_residual: f64,

    // When a solve ends.
    /// Rounds over which the residual must stay small, since it oscillates on its way down.
    pub window: usize,
    /// Residuals kept for measuring the rate of descent, which bounds the root's memory.
    pub history: usize,
    /// The residual must be below this share of the tolerance, because it understates the error: a slow drift can hide
    /// below a fast descent, and a restart erases the record of one.
    pub margin: f64,
    /// The rate of descent is read from the rounds that the residual took to fall by this factor.
    pub descent: f64,
    /// If it has never fallen that far, that is taken to need at least this many rounds.
    pub min_unseen_descent_rounds: usize,
    /// The share of the tolerance that an estimated error may take. The rest allows for the estimate's own.
    pub distance_margin: f64,
    /// The share of the tolerance by which the settled point may break a node's own constraints,
    pub violation: f64,
    /// or this much if that is more, which rounding alone can cause.
    pub violation_noise: f64,
    /// Two correct solves of a hard step may differ by this much.
    pub cold_accuracy: f64,
    /// A problem is infeasible if any feasible point would lie this many times its scale away.
    pub certificate_margin: f64,
    /// Rounds of steps before a certificate that failed its audit may cause another pause.
    pub certificate_retry_rounds: u64,
    /// An amount this many times its typical size is taken to be unbounded, and this far below it, to be zero.
    pub extreme: f64,
    /// Trouble in fewer rounds in a row may pass: a step that fails, or an amount at zero where the utility is
    /// infinite.
    pub passing_rounds: u32,
    /// How many disputes or variables a reason names, so that it stays readable.
    pub max_named: usize,
    /// A dispute below this share of the worst is a side effect, and is not named.
    pub minor_dispute: f64,

    // When a solve begins again.
    /// Restarts after which a run is left to go on, so that a slow one can still finish.
    pub max_restarts: u32,
    /// Rounds without progress before a restart. By then the penalties hardly move any more.
    pub patience: u64,
    /// More rounds for each unit of the tree's squared height, since values spread by diffusion.
    pub patience_per_squared_height: u64,
    /// Progress is a residual below this share of the best, or a certificate as far above. Less may be oscillation.
    pub progress: f64,

    // How a pool's last excess is shed, and its spare capacity divided.
    /// The share of its volume that is shed beyond the excess, against rounding in the sums.
    pub extra_shed: f64,
    /// The share of the spare capacity that nobody gets, so that the rounded parts do not exceed the whole.
    pub withheld: f64,
    /// The share of the tolerance by which a variable may move to shed, so that the answer stays within it.
    pub shed_tolerance: f64,

    // The first point, and the derivatives at a pole.
    /// A term with curvature · amount / slope up to this, such as a logarithm or a low power, is not steep.
    pub gentle_curvature: f64,
    /// To fit a use to its supply, this many repeated square roots of their ratio are tried, which covers steep powers.
    pub roots: i32,
    /// The mildest scaling within this of the best, in logarithm, is taken, to stay near the plan's guess.
    pub accepted_miss: f64,
    /// Derivatives that change within this share of an amount are at a pole, and are read that far to the side.
    pub nudge: f64,
}

pub(super) const TUNING: Tuning = Tuning {
    relaxation: 1.7,
    mean_span: 2.0,
    mean_span_growth: 0.02,
    damping: 0.45,
    stale_mean_ratio: 8.0,
    agility: 9.0,
    settling_rounds: 400.0,
    pool_agility_exponent: 0.2,
    penalty_step: 2.0,
    eager_hint_rounds: 64,
    hint_period: 4,
    slope_weight: 0.5,
    unvalued_weight: 0.1,
    min_stride: 0.1,
    period: 8,
    imbalance: 16.0,
    fade: 0.91,
    least_share: 1e-12,
    announced_scale_ratio: 1.5,
    announced_penalty_ratio: 1.01,
    fix_above: 1e6,
    out_of_scale: 1e3,
    floor: 1e-3,
    curvature_weight: 1e-2,
    largest: 1e150,
    rounding: 1e-13,
    noise: 3e-13,
    significant_residual: 3e-11,
    window: 4,
    history: 4096,
    margin: 0.002,
    descent: 10.0,
    min_unseen_descent_rounds: 100,
    distance_margin: 0.5,
    violation: 1e-3,
    violation_noise: 1e-12,
    cold_accuracy: 1e-6,
    certificate_margin: 1e5,
    certificate_retry_rounds: 20,
    extreme: 1e18,
    passing_rounds: 30,
    max_named: 4,
    minor_dispute: 1e-3,
    max_restarts: 4,
    patience: 1500,
    patience_per_squared_height: 10,
    progress: 0.3,
    extra_shed: 4e-15,
    withheld: 1e-9,
    shed_tolerance: 0.1,
    gentle_curvature: 3.0,
    roots: 8,
    accepted_miss: 1.5,
    nudge: 1e-3,
};
