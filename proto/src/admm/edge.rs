//! One value on one edge. Both ends compute the same state from the same two messages.

/// Over-relaxation. Anything below 2 converges; this is near the fastest on most problems.
const RELAXATION: f64 = 1.7;
/// Relative changes below this leave the balance to fade. It lies under the excess that a pool may end with.
pub(super) const BALANCE_NOISE: f64 = 1e-13;
/// The bounds on a penalty, which keep products of two of them finite.
const PENALTIES: std::ops::RangeInclusive<f64> = 1e-150..=1e150;

pub(super) fn confine(penalty: f64) -> f64 {
    penalty.max(*PENALTIES.start()).min(*PENALTIES.end())
}

/// How boldly a round moves. It depends only on the rounds since the start, and on the earlier runs that went wild.
#[derive(Debug, Clone, Copy)]
pub(super) struct Pace {
    /// The most that a penalty may fall and rise. The products over all rounds are finite, so the penalties settle.
    pub most_fall: f64,
    pub most_rise: f64,
    /// The weight of the newest state in its running mean, and how far the state is then drawn to that mean.
    forgetting: f64,
    pull: f64,
}

impl Pace {
    /// Where constraints nearly repeat each other, and on linear pieces, plain ADMM circles the optimum for
    /// thousands of rounds. A pull towards the running mean damps that, and the mean's growing span reaches ever
    /// slower circles.
    pub fn at(round: u64, wild_runs: u32) -> Pace {
        let boldness = 9.0 / f64::from(1 + 2 * wild_runs.min(100));
        let most_fall = 1.0 + boldness / (1.0 + (round as f64 / 400.0).powi(2));
        let forgetting = if round < 30 {
            1.0
        } else {
            (2.0 + 0.02 * round as f64).recip()
        };
        // Near a pole a stiffer penalty raises the curvature that it follows, so a fast rise would run away.
        Pace {
            most_fall,
            most_rise: most_fall.min(2.0),
            forgetting,
            pull: 0.45 * forgetting,
        }
    }
}

/// Residual balancing: a correction to the penalty that the problem's scales suggest.
#[derive(Debug, Clone, Copy)]
pub(super) struct Balance {
    pub factor: f64,
    pub disagreement: f64,
    pub movement: f64,
}

impl Default for Balance {
    fn default() -> Balance {
        Balance {
            factor: 1.0,
            disagreement: 0.0,
            movement: 0.0,
        }
    }
}

impl Balance {
    /// Ends that stay apart while nothing moves need a stiffer penalty; ends that drift together, a softer one.
    /// Sums of squares below `noise` say nothing.
    pub fn adjust(&mut self, noise: f64) {
        const IMBALANCE: f64 = 16.0;
        /// A correction fades unless it is renewed, which also keeps it within a factor of a thousand.
        const FADE: f64 = 0.91;
        let step: f64 = match self.disagreement + self.movement > noise {
            true if self.disagreement > IMBALANCE * self.movement => 2.0,
            true if self.movement > IMBALANCE * self.disagreement => 0.5,
            _ => 1.0,
        };
        let factor = step * self.factor;
        *self = Balance {
            factor: if factor == 1.0 {
                1.0
            } else {
                factor.powf(FADE)
            },
            ..Balance::default()
        };
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Edge {
    /// The value's position in the node's local step.
    pub position: usize,
    pub agreed: f64,
    /// What the end with the lower name pays per unit, and the other earns.
    pub price: f64,
    /// Zero until the edge has a state.
    pub penalty: f64,
    pub balance: Balance,
    /// The running means of `agreed` and `price`, and the penalty under which they were begun.
    pub means: [f64; 3],
}

/// What one round changed on an edge.
#[derive(Debug, Clone, Copy)]
pub(super) struct Change {
    /// Half of the lower-named end's value less the other's.
    pub apart: f64,
    /// The ends' mean less the value that was agreed.
    pub moved: f64,
    /// The price at which both ends' steps were optimal, but for `moved`.
    pub price: f64,
}

impl Edge {
    /// `low` is the value at the end with the lower name.
    #[inline]
    pub fn update(&mut self, low: f64, high: f64, pace: Pace) -> Change {
        let (apart, moved) = (0.5 * (low - high), 0.5 * (low + high) - self.agreed);
        let change = Change {
            apart,
            moved,
            price: self.price + self.penalty * apart,
        };
        self.agreed += RELAXATION * moved;
        self.price += RELAXATION * self.penalty * apart;
        // Means from a very different penalty would pull with a force out of all scale.
        if self.penalty > 8.0 * self.means[2] || 8.0 * self.penalty < self.means[2] {
            self.means = self.memory();
        }
        for (value, mean) in [&mut self.agreed, &mut self.price]
            .into_iter()
            .zip(&mut self.means)
        {
            *mean += pace.forgetting * (*value - *mean);
            *value += pace.pull * (*mean - *value);
        }
        self.balance.disagreement += apart * apart;
        self.balance.movement += moved * moved;
        change
    }

    /// Moves the penalty halfway, in ratio, to the mean of the two ends' hints.
    #[inline]
    pub fn follow(&mut self, hints: [f64; 2], pace: Pace) {
        let target = (hints[0] * hints[1]).sqrt() * self.balance.factor;
        if target > 0.0 {
            self.penalty = confine(
                self.penalty
                    * (target / self.penalty)
                        .sqrt()
                        .max(pace.most_fall.recip())
                        .min(pace.most_rise),
            );
        }
    }

    pub fn memory(&self) -> [f64; 3] {
        [self.agreed, self.price, self.penalty]
    }
}
