//! What the root remembers of one run from a starting point, and the steps that it orders.

use super::messages::{Advance, Certificate, Gauge, Instruction, Leeway, Totals, Trip};
use super::tuning::{barrier, progress, step};

pub(super) struct Run {
    pub trip: Trip,
    iterations: u32,
    gauge: Gauge,
    /// The gauge's largest amount never falls below this.
    least_amount: f64,
    first_barrier: f64,
    /// Of the present point.
    totals: Totals,
    certificate: Certificate,
    /// The leeway of the full step that is on trial.
    trial: Option<Leeway>,
    /// Every step so far has been a full one that stayed near the inside.
    is_smooth: bool,
    /// No step may cross the boundary, and the barrier never rises.
    is_cautious: bool,
    has_lifted: bool,
    /// The moves of the last two steps, the newer first, if they were full ones.
    full_moves: [Option<f64>; 2],
    /// The last step's factor on the complementarity.
    barrier_fall: f64,
    /// In a row, up to now.
    short_steps: u32,
    /// Full steps in a row that were reflected, and left the primal residual as it was.
    idle_reflections: u32,
    /// The product of the residuals when it last halved, and that iteration.
    record: f64,
    record_iteration: u32,
}

impl Run {
    pub fn new(trip: Trip) -> Run {
        Run {
            trip,
            iterations: 0,
            gauge: Gauge::default(),
            least_amount: 0.0,
            first_barrier: f64::INFINITY,
            totals: Totals::default(),
            certificate: Certificate::default(),
            trial: None,
            is_smooth: true,
            is_cautious: false,
            has_lifted: false,
            full_moves: [None; 2],
            barrier_fall: 1.0,
            short_steps: 0,
            idle_reflections: 0,
            record: f64::INFINITY,
            record_iteration: 0,
        }
    }

    /// For the search for a proof, which is rare enough that being sure counts for more than trips.
    pub fn cautious() -> Run {
        Run {
            is_smooth: false,
            is_cautious: true,
            ..Run::new(Trip::Start)
        }
    }

    pub fn iterations(&self) -> u32 {
        self.iterations
    }

    pub fn certificate(&self) -> Certificate {
        self.certificate
    }

    pub fn breach(&self) -> f64 {
        self.totals.breach
    }

    /// The dual residual against the utilities alone. Rows that leave no interior have huge multipliers, which
    /// cancel, and beside which any residual looks small.
    pub fn unbalanced_work(&self) -> f64 {
        self.totals.unbalanced_work / (self.gauge.unit * self.totals.variables.max(1.0))
    }

    fn rescale(&mut self, totals: &Totals) {
        let unit = totals.objective_scale / totals.variables;
        self.gauge.unit = if unit.is_normal() { unit } else { 1.0 };
        if totals.largest_amount.is_normal() {
            self.gauge.largest_amount = totals.largest_amount.max(self.least_amount);
        }
        if self.least_amount == 0.0 {
            self.least_amount = super::tuning::LEAST_AMOUNT * self.gauge.largest_amount.min(1.0);
        }
    }

    pub fn begin(&mut self, totals: &Totals) -> Instruction {
        self.rescale(totals);
        self.first_barrier = barrier::FIRST * self.gauge.unit;
        self.gauge.barrier = self.first_barrier;
        Instruction::Begin(self.gauge)
    }

    /// If the step on trial went too far, takes it back and returns the length that stays inside.
    pub fn retreat(&mut self, totals: &Totals) -> Option<f64> {
        self.trial.take_if(|leeway| !leeway.admits(totals))?;
        let length = (self.step_fraction() / totals.shortness.max(totals.distrust)).min(1.0);
        self.is_smooth = false;
        self.short_steps = if length < progress::SHORT_STEP {
            self.short_steps + 1
        } else {
            0
        };
        Some(length)
    }

    /// Takes note of a new point.
    pub fn record(&mut self, totals: &Totals) {
        let full_move = self.trial.take().map(|_| totals.movement);
        self.full_moves = [full_move, self.full_moves[0]];
        if full_move.is_some() {
            self.short_steps = 0;
        }
        // The first step's overshoot is against the scale of a point at zero, and says nothing.
        self.is_smooth &= self.iterations <= 1 || totals.overshoot <= step::SMOOTH_OVERSHOOT;
        let is_idle = full_move.is_some()
            && totals.shortness > 1.0
            && totals.primal_residual > barrier::IDLE_FALL * self.totals.primal_residual;
        self.idle_reflections = if is_idle {
            self.idle_reflections + 1
        } else {
            0
        };
        self.barrier_fall = totals.complementarity / self.totals.complementarity;
        self.totals = *totals;
        self.rescale(totals);
        let scale = self.gauge.unit * totals.variables.max(1.0);
        let gap = (totals.complementarity + totals.pull_gap) / scale;
        self.certificate = Certificate {
            primal_residual: totals.primal_residual,
            dual_residual: totals.dual_residual,
            gap,
        };
        // A relative residual stays near 1 for a long way, so progress is that of all three together.
        let parts = [totals.primal_residual, totals.dual_residual, gap];
        let distance: f64 = parts.iter().map(|part| part.max(f64::EPSILON)).product();
        if distance <= 0.5 * self.record {
            self.record = distance;
            self.record_iteration = self.iterations;
        }
    }

    pub fn has_stalled(&self) -> bool {
        let has_diverged = self.barrier() > progress::DIVERGED * self.first_barrier
            && self.certificate.gap > progress::DIVERGED;
        let last_iteration =
            progress::MAX_ITERATIONS.min(self.record_iteration + progress::PATIENCE);
        has_diverged
            || self.short_steps >= progress::MOST_SHORT_STEPS
            || self.iterations >= last_iteration
    }

    /// What is left of a geometric series that begins with the last two full steps' moves.
    ///
    /// An amount at a bound moves in step with the barrier, so the series falls no faster than that did.
    pub fn remaining_distance(&self) -> f64 {
        let [Some(last), Some(before)] = self.full_moves else {
            return f64::INFINITY;
        };
        let ratio = (last / before).max(self.barrier_fall);
        if ratio < 1.0 {
            last * ratio / (1.0 - ratio)
        } else {
            f64::INFINITY
        }
    }

    pub fn took_full_step(&self) -> bool {
        self.full_moves[0].is_some()
    }

    fn barrier(&self) -> f64 {
        self.totals.complementarity / self.totals.pairs.max(1.0)
    }

    fn step_fraction(&self) -> f64 {
        (1.0 - self.certificate.worst()).clamp(*step::FRACTIONS.start(), *step::FRACTIONS.end())
    }

    /// A step back inside, once, if the last one gained nothing. After a warm start that shows that
    /// other rows bind now, and that the old ones' boundary holds the point.
    pub fn lift(&mut self) -> Option<Instruction> {
        if self.has_lifted || self.record_iteration == self.iterations {
            return None;
        }
        self.has_lifted = true;
        self.is_smooth = true;
        self.record = f64::INFINITY;
        let target = barrier::LIFT * self.gauge.unit * self.certificate.worst().min(1.0);
        Some(self.aim_at(target, 0.0))
    }

    /// Newton's step alone, if the steps are full ones. A corrector then gains less than its trip costs.
    pub fn leap(&mut self) -> Option<Instruction> {
        let residual = self.certificate.worst();
        let is_closing_in = self.took_full_step() && residual <= step::CLOSE;
        (self.is_smooth || is_closing_in)
            .then(|| self.advance(residual.min(barrier::CENTRING), 0.0))
    }

    /// Mehrotra's rule: the further the predictor gets, the less centring is needed.
    pub fn correct(&mut self, predictor: &Totals) -> Instruction {
        let length = predictor.shortness.max(predictor.distrust).recip().min(1.0);
        let present = self.totals.complementarity;
        let foreseen = present + length * (predictor.slope + length * predictor.curvature);
        let centring = if length < barrier::BLOCKED_PREDICTOR && !self.is_cautious {
            let infeasibility = self.certificate.primal_residual;
            (infeasibility * infeasibility / length).clamp(1.0, barrier::MOST_RISE)
        } else if present > 0.0 {
            (foreseen / present).clamp(0.0, 1.0).powi(3)
        } else {
            0.0
        };
        self.advance(
            centring,
            if length < step::TRUSTED_PREDICTOR {
                length
            } else {
                1.0
            },
        )
    }

    /// Aims at `centring` times the barrier parameter, unless that would leave the residuals behind.
    fn advance(&mut self, centring: f64, correction: f64) -> Instruction {
        let present = self.barrier();
        let residual = self
            .certificate
            .primal_residual
            .max(self.certificate.dual_residual);
        let room = barrier::ROOM * self.gauge.unit * residual.powf(barrier::ROOM_EXPONENT);
        let had_room = self.took_full_step() && self.totals.shortness < step::ROOMY;
        let least = if had_room {
            0.0
        } else {
            barrier::LEAST_ROOM * self.gauge.unit * residual
        };
        let target = (centring.max(barrier::LEAST_CENTRING) * present)
            .max(room.min(barrier::SLOWEST_FALL * present))
            .max(least.min(present));
        self.aim_at(target.max(self.relief()), correction)
    }

    /// The barrier that frees a point which tight rows hold outside another row, if the point is such.
    fn relief(&self) -> f64 {
        let Certificate {
            primal_residual,
            dual_residual,
            gap,
        } = self.certificate;
        let is_held = !self.is_cautious
            && self.idle_reflections >= barrier::IDLE_REFLECTIONS
            && gap.max(dual_residual) < primal_residual
            && barrier::HELD_RESIDUALS.contains(&primal_residual);
        if is_held {
            barrier::RELIEF * self.gauge.unit * primal_residual
        } else {
            0.0
        }
    }

    fn aim_at(&mut self, barrier: f64, correction: f64) -> Instruction {
        let residual = self.certificate.worst();
        let leeway = Leeway {
            fraction: self.step_fraction(),
            shortness: if self.is_cautious {
                1.0
            } else if self.is_smooth {
                step::SMOOTH_SHORTNESS
            } else {
                step::SHORTNESS
            },
            overshoot: (step::OVERSHOOT * residual.sqrt()).min(step::MOST_OVERSHOOT),
        };
        self.gauge.barrier = barrier;
        self.trial = Some(leeway);
        self.iterations += 1;
        Instruction::Advance(Advance {
            correction,
            leeway,
            gauge: self.gauge,
            residual,
        })
    }
}
