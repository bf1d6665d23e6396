//! What goes up and down the tree. Vectors run over a link's separator: its variables, then its pools.

use serde::{Deserialize, Serialize};

/// The trips, of which all but the first repeat.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Trip {
    Start,
    Predict,
    Correct,
    Step,
}

/// A subtree's part of one unknown's equation.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Tally {
    pub residual: f64,
    /// The sum of the sizes of its terms.
    pub reach: f64,
    /// For a pool, on the nodes' own problems at the amounts that they would publish: the net use beyond
    /// the allowances, the sum of the sizes of its terms, and the supply.
    pub excess: f64,
    pub volume: f64,
    pub supply: f64,
}

impl Tally {
    pub fn add(&mut self, other: &Tally) {
        self.residual += other.residual;
        self.reach += other.reach;
        self.excess += other.excess;
        self.volume += other.volume;
        self.supply += other.supply;
    }
}

/// Over a subtree: some sums, and some maxima.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Totals {
    pub variables: f64,
    /// Marginal value times amount.
    pub objective_scale: f64,
    /// The plain inequalities: their number, and Σ s λ.
    pub pairs: f64,
    pub complementarity: f64,
    /// Σ |s λ - pull| over the utility terms.
    pub pull_gap: f64,
    /// Σ s λ after a predictor step α is `complementarity + α slope + α² curvature`.
    pub slope: f64,
    pub curvature: f64,

    pub largest_amount: f64,
    pub primal_residual: f64,
    pub dual_residual: f64,
    /// The worst relative excess over a pool or capacity.
    pub breach: f64,
    /// The predictor's largest relative move of an amount.
    pub movement: f64,
    /// One over the longest step.
    pub shortness: f64,
    /// Some number has overflowed.
    pub is_broken: bool,
}

impl Totals {
    pub fn add(&mut self, other: &Totals) {
        self.variables += other.variables;
        self.objective_scale += other.objective_scale;
        self.pairs += other.pairs;
        self.complementarity += other.complementarity;
        self.pull_gap += other.pull_gap;
        self.slope += other.slope;
        self.curvature += other.curvature;
        self.largest_amount = self.largest_amount.max(other.largest_amount);
        self.primal_residual = self.primal_residual.max(other.primal_residual);
        self.dual_residual = self.dual_residual.max(other.dual_residual);
        self.breach = self.breach.max(other.breach);
        self.movement = self.movement.max(other.movement);
        self.shortness = self.shortness.max(other.shortness);
        self.is_broken |= other.is_broken;
    }

    fn is_finite(&self) -> bool {
        let sums = [
            self.variables,
            self.objective_scale,
            self.pairs,
            self.complementarity,
            self.pull_gap,
            self.dual_residual,
            self.slope,
            self.curvature,
        ];
        are_finite(&sums)
            && are_finite(&[
                self.largest_amount,
                self.primal_residual,
                self.breach,
                self.movement,
                self.shortness,
            ])
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Ascent {
    /// The Schur complement's lower triangle, row by row.
    pub(super) schur: Vec<f64>,
    /// Right-hand sides, with the subtree's own unknowns eliminated.
    pub(super) sides: Vec<Vec<f64>>,
    pub(super) tallies: Vec<Tally>,
    pub(super) totals: Totals,
}

impl Ascent {
    pub fn is_finite(&self) -> bool {
        let is_finite =
            |t: &Tally| are_finite(&[t.residual, t.reach, t.excess, t.volume, t.supply]);
        are_finite(&self.schur)
            && self.sides.iter().all(|side| are_finite(side))
            && self.tallies.iter().all(is_finite)
            && self.totals.is_finite()
    }

    /// One that tells only of an overflow.
    pub(super) fn broken() -> Ascent {
        Ascent {
            totals: Totals {
                is_broken: true,
                ..Totals::default()
            },
            ..Ascent::default()
        }
    }

    pub(super) fn fits(&self, trip: Trip, width: usize) -> bool {
        let (schur, sides, tallies) = match trip {
            Trip::Start => (0, 0, width),
            Trip::Predict => (width * (width + 1) / 2, 1, width),
            Trip::Correct => (0, 2, 0),
            Trip::Step => (0, 0, 0),
        };
        self.totals.is_broken
            || self.schur.len() == schur
                && self.sides.len() == sides
                && self.sides.iter().all(|side| side.len() == width)
                && self.tallies.len() == tallies
    }
}

/// The network's scales at the last point that the root has heard of.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(super) struct Gauge {
    pub barrier: f64,
    /// The objective's scale per variable.
    pub unit: f64,
    pub largest_amount: f64,
}

/// How far a point is from optimal, relative to the terms at that point.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Certificate {
    pub primal_residual: f64,
    pub dual_residual: f64,
    pub gap: f64,
}

impl Certificate {
    pub fn worst(&self) -> f64 {
        self.primal_residual.max(self.dual_residual).max(self.gap)
    }
}

/// Each says what the values beside it are.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) enum Instruction {
    /// The pools' first multipliers.
    Begin(Gauge),
    /// The predictor, and the worst residual so far.
    Predict {
        residual: f64,
    },
    /// The corrected direction.
    Correct {
        target: f64,
        correction: f64,
    },
    Step {
        length: f64,
        gauge: Gauge,
    },
    /// What is left of each pool, per unit supplied.
    Finish(Certificate),
    GiveUp(String),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Descent {
    pub(super) instruction: Instruction,
    pub(super) values: Vec<f64>,
}

impl Descent {
    pub fn is_last(&self) -> bool {
        matches!(
            self.instruction,
            Instruction::Finish(_) | Instruction::GiveUp(_)
        )
    }

    pub fn is_finite(&self) -> bool {
        let is_finite =
            |gauge: &Gauge| are_finite(&[gauge.barrier, gauge.unit, gauge.largest_amount]);
        are_finite(&self.values)
            && match &self.instruction {
                Instruction::Begin(gauge) => is_finite(gauge),
                Instruction::Predict { residual } => residual.is_finite(),
                Instruction::Correct { target, correction } => are_finite(&[*target, *correction]),
                Instruction::Step { length, gauge } => length.is_finite() && is_finite(gauge),
                Instruction::Finish(found) => {
                    are_finite(&[found.primal_residual, found.dual_residual, found.gap])
                }
                Instruction::GiveUp(_) => true,
            }
    }

    pub(super) fn fits(&self, trip: Trip, width: usize) -> bool {
        match (&self.instruction, trip) {
            (Instruction::GiveUp(_), _) | (Instruction::Step { .. }, Trip::Step) => true,
            (Instruction::Begin(_), Trip::Start)
            | (Instruction::Predict { .. }, Trip::Predict)
            | (Instruction::Correct { .. } | Instruction::Finish(_), Trip::Correct) => {
                self.values.len() == width
            }
            _ => false,
        }
    }
}

pub(super) fn are_finite(numbers: &[f64]) -> bool {
    numbers.iter().all(|number| number.is_finite())
}
