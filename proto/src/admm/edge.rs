//! One value on one edge. Both ends compute the same state from the same two messages.

/// Over-relaxation. Anything below 2 converges; this is near the fastest on most problems.
const RELAXATION: f64 = 1.6;
/// The bounds on a penalty, which keep products of two of them finite.
pub(super) const PENALTIES: std::ops::RangeInclusive<f64> = 1e-150..=1e150;

pub(super) fn confine(penalty: f64) -> f64 {
    penalty.max(*PENALTIES.start()).min(*PENALTIES.end())
}

/// The most that a penalty may change in this round. The product over all rounds is finite, so the penalties
/// settle and the usual proof of convergence applies.
pub(super) fn most_change(round: u64) -> f64 {
    1.0 + 9.0 / (1.0 + (round as f64 / 400.0).powi(2))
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
        Balance { factor: 1.0, disagreement: 0.0, movement: 0.0 }
    }
}

impl Balance {
    /// Ends that stay apart while nothing moves need a stiffer penalty; ends that drift together, a softer one.
    /// Sums of squares below `noise` say nothing.
    pub fn adjust(&mut self, noise: f64) {
        let imbalance: f64 = knob("IMB", 100.0);
        let step = knob("STEP", 2.0);
        if self.disagreement + self.movement > noise {
            if self.disagreement > imbalance * self.movement {
                self.factor = (self.factor * step).min(1e8);
            } else if self.movement > imbalance * self.disagreement {
                self.factor = (self.factor / step).max(1e-8);
            } else {
                self.factor = self.factor.powf(knob("DECAY", 1.0));
            }
        }
        (self.disagreement, self.movement) = (0.0, 0.0);
    }
}

pub(super) fn knob(name: &'static str, default: f64) -> f64 {
    //KNOB
    thread_local!(static K: std::cell::RefCell<Vec<(&'static str, f64)>> = Default::default()); //KNOB
    K.with_borrow_mut(|k| {
        if let Some(p) = k.iter().find(|p| p.0 == name) {
            return p.1;
        }
        let v = std::env::var(name).map_or(default, |v| v.parse().unwrap());
        k.push((name, v));
        v
    }) //KNOB
} //KNOB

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
    pub fn update(&mut self, low: f64, high: f64) -> Change {
        let (apart, moved) = (0.5 * (low - high), 0.5 * (low + high) - self.agreed);
        let change = Change { apart, moved, price: self.price + self.penalty * apart };
        self.agreed += RELAXATION * moved;
        self.price += RELAXATION * self.penalty * apart;
        self.balance.disagreement += apart * apart;
        self.balance.movement += moved * moved;
        change
    }

    /// Moves the penalty halfway, in ratio, to the mean of the two ends' hints.
    #[inline]
    pub fn follow(&mut self, hints: [f64; 2], most_change: f64) {
        let target = (hints[0] * hints[1]).sqrt() * self.balance.factor;
        if target > 0.0 {
            self.penalty =
                confine(self.penalty * (target / self.penalty).sqrt().max(most_change.recip()).min(most_change));
        }
    }

    pub fn memory(&self) -> [f64; 3] {
        [self.agreed, self.price, self.penalty]
    }
}
