//! One value that two neighbours must agree on. Both compute the same state from the same two messages.

use serde::{Deserialize, Serialize};

use super::penalties::{Pace, ResidualBalance};
use super::tuning::TUNING;

/// Each end adds `±λ x + (ρ / 2) (x − u)²` to the cost of its step, with + at the end with the lower name.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct CouplingState {
    /// u
    pub consensus: f64,
    /// λ
    pub multiplier: f64,
    /// ρ, which is zero until the coupling has started.
    pub penalty: f64,
}

/// A pull towards the running mean of (u, λ).
///
/// On linear pieces, and where constraints nearly repeat each other, plain ADMM circles the optimum for thousands
/// of rounds. The mean lies near the circle's centre.
#[derive(Debug, Clone, Copy)]
pub(super) struct Damping {
    /// The newest state's weight in the mean.
    weight: f64,
    pull: f64,
}

impl Damping {
    /// `age` is the number of rounds since the last start.
    pub fn at(age: u64) -> Damping {
        let weight = (TUNING.mean_span + TUNING.mean_span_growth * age as f64).recip();
        Damping {
            weight,
            pull: TUNING.damping * weight,
        }
    }

    #[inline]
    fn apply(self, value: &mut f64, mean: &mut f64) {
        *mean += self.weight * (*value - *mean);
        *value += self.pull * (*mean - *value);
    }
}

/// One round's residuals on one coupling, in the value's unit.
#[derive(Debug, Clone, Copy)]
pub(super) struct CouplingResiduals {
    /// (low − high) / 2
    pub primal: f64,
    /// (low + high) / 2 − u: the dual residual over ρ.
    pub dual: f64,
    /// λ + ρ · primal: the multiplier at which both steps were optimal, but for the dual residual.
    pub multiplier: f64,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Coupling {
    /// The value's position in the node's local step.
    pub position: usize,
    pub state: CouplingState,
    balance: ResidualBalance,
    /// The running means of u and λ, and the penalty under which they began.
    mean: CouplingState,
}

impl Coupling {
    pub fn new(position: usize) -> Coupling {
        Coupling {
            position,
            state: CouplingState::default(),
            balance: ResidualBalance::default(),
            mean: CouplingState::default(),
        }
    }

    pub fn has_started(&self) -> bool {
        self.state.penalty > 0.0
    }

    /// `low` is the value at the end with the lower name.
    #[inline]
    pub fn update(&mut self, low: f64, high: f64, damping: Damping) -> CouplingResiduals {
        let Coupling { state, mean, .. } = self;
        let primal = 0.5 * (low - high);
        let dual = 0.5 * (low + high) - state.consensus;
        let multiplier = state.multiplier + state.penalty * primal;
        state.consensus += TUNING.relaxation * dual;
        state.multiplier += TUNING.relaxation * state.penalty * primal;
        if state.penalty > TUNING.stale_mean_ratio * mean.penalty
            || TUNING.stale_mean_ratio * state.penalty < mean.penalty
        {
            *mean = *state;
        }
        damping.apply(&mut state.consensus, &mut mean.consensus);
        damping.apply(&mut state.multiplier, &mut mean.multiplier);
        self.balance.record(primal * primal, dual * dual);
        CouplingResiduals {
            primal,
            dual,
            multiplier,
        }
    }

    pub fn balance_factor(&self) -> f64 {
        self.balance.factor()
    }

    pub fn rebalance(&mut self) {
        self.balance.adjust(self.state.consensus, 1.0);
    }

    /// Moves the penalty towards the geometric mean of the two ends' hints, times the balancing factor.
    #[inline]
    pub fn follow_hints(&mut self, ours: f64, theirs: f64, pace: Pace) {
        let target = (ours * theirs).sqrt() * self.balance.factor();
        if target > 0.0 {
            self.state.penalty = pace.follow(self.state.penalty, target);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The ends minimise (x − 1)² / 2 and (x − 5)² / 2, so x = 3, where the low end's slope is 2.
    #[test]
    fn two_quadratics_reach_their_optimum_and_its_multiplier() {
        let mut coupling = Coupling::new(0);
        coupling.state.penalty = 1.0;
        for age in 0..200 {
            let state = coupling.state;
            let low = (1.0 - state.multiplier + state.consensus) / 2.0;
            let high = (5.0 + state.multiplier + state.consensus) / 2.0;
            coupling.update(low, high, Damping::at(age));
        }
        assert!((coupling.state.consensus - 3.0).abs() < 1e-9);
        assert!((coupling.state.multiplier + 2.0).abs() < 1e-9);
    }

    #[test]
    fn a_missing_hint_leaves_the_penalty() {
        let mut coupling = Coupling::new(0);
        coupling.state.penalty = 3.0;
        coupling.follow_hints(0.0, 7.0, Pace::at(0));
        assert_eq!(coupling.state.penalty, 3.0);
    }
}
