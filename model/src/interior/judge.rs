//! The root's decisions: the barrier parameter, each step's length, and when to stop.

use super::messages::{Ascent, Certificate, Descent, Gauge, Instruction, Totals, Trip};
use super::tuning::{
    BREACH, FIRST_BARRIER, LEAST_AMOUNT, MAX_ITERATIONS, MOVE_DECAY, MOVE_MARGIN, PATIENCE,
    RESIDUAL_MARGIN, STEP_FRACTIONS, TRUSTED_PREDICTOR,
};

pub struct Referee {
    tolerance: f64,
    trip: Trip,
    iterations: u32,
    gauge: Gauge,
    /// The gauge's largest amount never falls below this.
    least_amount: f64,
    /// Of the present point.
    totals: Totals,
    certificate: Certificate,
    /// The predictor's move at the last point, if that had small residuals.
    last_movement: f64,
    /// The product of the residuals when it last halved, and that iteration.
    record: f64,
    record_iteration: u32,
}

impl Referee {
    pub fn new(tolerance: f64) -> Referee {
        Referee {
            tolerance,
            trip: Trip::Start,
            iterations: 0,
            gauge: Gauge::default(),
            least_amount: 0.0,
            totals: Totals::default(),
            certificate: Certificate::default(),
            last_movement: f64::INFINITY,
            record: f64::INFINITY,
            record_iteration: 0,
        }
    }

    /// Answers the root's own ascent.
    pub fn decide(&mut self, ascent: &Ascent) -> Descent {
        let totals = &ascent.totals;
        let (instruction, next) = match self.trip {
            Trip::Start => (self.begin(totals), Trip::Predict),
            Trip::Predict => (self.measure(totals), Trip::Correct),
            Trip::Correct => (self.correct(totals), Trip::Step),
            Trip::Step => (self.step(totals), Trip::Predict),
        };
        self.trip = next;
        let descent = Descent {
            instruction,
            values: Vec::new(),
        };
        if totals.is_broken || !descent.is_finite() {
            return Referee::give_up(format!(
                "its numbers overflowed in iteration {}",
                self.iterations
            ));
        }
        descent
    }

    pub fn give_up(reason: String) -> Descent {
        Descent {
            instruction: Instruction::GiveUp(reason),
            values: Vec::new(),
        }
    }

    fn rescale(&mut self, totals: &Totals) {
        let unit = totals.objective_scale / totals.variables;
        self.gauge.unit = if unit.is_normal() { unit } else { 1.0 };
        if totals.largest_amount.is_normal() {
            self.gauge.largest_amount = totals.largest_amount.max(self.least_amount);
        }
    }

    fn begin(&mut self, totals: &Totals) -> Instruction {
        self.rescale(totals);
        self.least_amount = LEAST_AMOUNT * self.gauge.largest_amount.min(1.0);
        self.gauge.barrier = FIRST_BARRIER * self.gauge.unit;
        Instruction::Begin(self.gauge)
    }

    fn measure(&mut self, totals: &Totals) -> Instruction {
        self.totals = *totals;
        self.rescale(totals);
        let scale = self.gauge.unit * totals.variables.max(1.0);
        self.certificate = Certificate {
            primal_residual: totals.primal_residual,
            dual_residual: totals.dual_residual,
            gap: (totals.complementarity + totals.pull_gap) / scale,
        };
        let residual = self.certificate.worst();
        // A relative residual stays near 1 for a long way, so progress is that of all three together.
        let Certificate {
            primal_residual,
            dual_residual,
            gap,
        } = self.certificate;
        let distance: f64 = [primal_residual, dual_residual, gap]
            .map(|part| part.max(f64::EPSILON))
            .iter()
            .product();
        if distance <= 0.5 * self.record {
            self.record = distance;
            self.record_iteration = self.iterations;
        }
        if self.iterations >= MAX_ITERATIONS || self.iterations >= self.record_iteration + PATIENCE
        {
            return Instruction::GiveUp(format!(
                "its residuals stopped falling, at {residual:.1e} in iteration {}",
                self.iterations
            ));
        }
        Instruction::Predict { residual }
    }

    fn is_optimal(&mut self, movement: f64) -> bool {
        let is_near = self.certificate.worst() <= RESIDUAL_MARGIN * self.tolerance
            && self.totals.breach <= BREACH;
        let last = std::mem::replace(
            &mut self.last_movement,
            if is_near { movement } else { f64::INFINITY },
        );
        is_near && (movement <= MOVE_MARGIN * self.tolerance || movement > MOVE_DECAY * last)
    }

    /// Mehrotra's rule: the further the predictor gets, the less centring is needed.
    fn correct(&mut self, predictor: &Totals) -> Instruction {
        if self.is_optimal(predictor.movement) {
            return Instruction::Finish(self.certificate);
        }
        let length = predictor.shortness.recip().min(1.0);
        let Totals {
            complementarity,
            pairs,
            ..
        } = self.totals;
        let foreseen = complementarity + length * (predictor.slope + length * predictor.curvature);
        self.gauge.barrier = if complementarity > 0.0 {
            (foreseen / complementarity).clamp(0.0, 1.0).powi(3) * complementarity / pairs
        } else {
            0.0
        };
        Instruction::Correct {
            target: self.gauge.barrier,
            correction: if length < TRUSTED_PREDICTOR {
                length
            } else {
                1.0
            },
        }
    }

    fn step(&mut self, direction: &Totals) -> Instruction {
        self.iterations += 1;
        let fraction =
            (1.0 - self.certificate.worst()).clamp(*STEP_FRACTIONS.start(), *STEP_FRACTIONS.end());
        Instruction::Step {
            length: (fraction / direction.shortness).min(1.0),
            gauge: self.gauge,
        }
    }
}
