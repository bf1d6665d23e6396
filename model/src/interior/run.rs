//! What the root remembers of one run from a starting point, and the steps that it orders.

use super::messages::{Advance, Certificate, Gauge, Instruction, Leeway, Totals, Trip};
use super::tuning::TUNING;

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
    /// Every step so far has been a full one.
    is_smooth: bool,
    /// No step may cross the boundary, and the barrier never rises.
    is_cautious: bool,
    has_lifted: bool,
    took_full_step: bool,
    /// What the last two steps show to be left of the way, or infinity.
    remaining_distance: f64,
    /// Of the last step that was taken back.
    last_length: f64,
    /// Since the last long one.
    short_steps: u32,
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
            took_full_step: false,
            remaining_distance: f64::INFINITY,
            last_length: 1.0,
            short_steps: 0,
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
        self.gauge.faintest = totals.faintness.recip().min(self.gauge.unit);
        if totals.largest_amount.is_normal() {
            self.gauge.largest_amount = totals.largest_amount.max(self.least_amount);
        }
        if self.least_amount == 0.0 {
            self.least_amount = TUNING.least_amount * self.gauge.largest_amount.min(1.0);
        }
    }

    pub fn begin(&mut self, totals: &Totals) -> Instruction {
        self.rescale(totals);
        self.first_barrier = TUNING.first_barrier * self.gauge.unit;
        self.gauge.barrier = self.first_barrier;
        Instruction::Begin(self.gauge)
    }

    /// If the step on trial went too far, takes it back and returns the length that stays inside.
    pub fn retreat(&mut self, totals: &Totals) -> Option<f64> {
        self.trial.take_if(|leeway| !leeway.admits(totals))?;
        let length = (self.step_fraction() / totals.shortness.max(totals.distrust)).min(1.0);
        self.is_smooth = false;
        // Short steps that grow longer are on their way out of a poor start.
        if length >= TUNING.short_step {
            self.short_steps = 0;
        } else if length <= self.last_length {
            self.short_steps += 1;
        }
        self.last_length = length;
        Some(length)
    }

    /// Takes note of a new point.
    pub fn record(&mut self, totals: &Totals) {
        self.remaining_distance = self.extrapolate(totals);
        self.took_full_step = self.trial.take().is_some();
        if self.took_full_step {
            self.short_steps = 0;
        }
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
        let parts = [
            totals.primal_residual,
            totals.dual_residual,
            self.own_gap().max(gap),
        ];
        let product: f64 = parts.iter().map(|part| part.max(f64::EPSILON)).product();
        // On the way to zero, or down the tail of `exp`, it is the amounts or the terms themselves that fall.
        let distance = product * self.gauge.faintest * self.gauge.largest_amount;
        if distance <= 0.5 * self.record {
            self.record = distance;
            self.record_iteration = self.iterations;
        }
    }

    /// What is left of a geometric series that begins with the moves of two full steps, the second of which led
    /// to `new`. An amount at a bound moves in step with the barrier, so the series falls no faster than that did.
    fn extrapolate(&self, new: &Totals) -> f64 {
        let barrier_fall = new.complementarity / self.totals.complementarity;
        let ratio = (new.movement / self.totals.movement).max(barrier_fall);
        // Any slope that is left was too slight to move the point by more against the barrier.
        let unseen_slope = new.movement * self.certificate.gap;
        let were_full = self.took_full_step && self.trial.is_some();
        // A slack that was reflected at zero moved by its residual, while its amount may have stood still.
        let movement = new.movement.max(self.totals.primal_residual);
        if were_full && ratio < 1.0 && unseen_slope <= TUNING.regularisation {
            movement * ratio / (1.0 - ratio)
        } else {
            f64::INFINITY
        }
    }

    pub fn remaining_distance(&self) -> f64 {
        self.remaining_distance
    }

    /// The gap as the faintest term of any utility sees it.
    pub fn own_gap(&self) -> f64 {
        (self.barrier() / self.gauge.faintest).max(self.totals.pull_residual)
    }

    pub fn has_a_term_below_rounding(&self) -> bool {
        self.gauge.faintest < TUNING.rounding * self.gauge.unit
    }

    pub fn has_stalled(&self) -> bool {
        let has_diverged = self.barrier() > TUNING.diverged * self.first_barrier
            && self.certificate.gap > TUNING.diverged;
        let last_iteration = TUNING
            .most_iterations
            .min(self.record_iteration + TUNING.patience);
        has_diverged
            || self.short_steps >= TUNING.most_short_steps
            || self.iterations >= last_iteration
    }

    fn barrier(&self) -> f64 {
        self.totals.complementarity / self.totals.pairs.max(1.0)
    }

    fn step_fraction(&self) -> f64 {
        (1.0 - self.certificate.worst()).clamp(TUNING.least_fraction, TUNING.most_fraction)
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
        let target = TUNING.lift * self.gauge.unit * self.certificate.worst().min(1.0);
        Some(self.aim_at(target, 0.0))
    }

    /// Newton's step alone, if the steps are full ones. A corrector then gains less than its trip costs.
    pub fn leap(&mut self) -> Option<Instruction> {
        let residual = self.certificate.worst();
        let is_closing_in = self.took_full_step && residual <= TUNING.close;
        (self.is_smooth || is_closing_in).then(|| self.advance(residual.min(TUNING.centring), 0.0))
    }

    /// Mehrotra's rule: the further the predictor gets, the less centring is needed.
    pub fn correct(&mut self, predictor: &Totals) -> Instruction {
        let length = predictor.shortness.max(predictor.distrust).recip().min(1.0);
        let present = self.totals.complementarity;
        let foreseen = present + length * (predictor.slope + length * predictor.curvature);
        let centring = if length < TUNING.blocked_predictor && !self.is_cautious {
            let infeasibility = self.certificate.primal_residual;
            let shortfall = TUNING.unblocking * self.totals.lag / self.barrier();
            (infeasibility * infeasibility / length)
                .max(shortfall)
                .clamp(1.0, TUNING.most_rise)
        } else if present > 0.0 {
            (foreseen / present).clamp(0.0, 1.0).powi(3)
        } else {
            0.0
        };
        self.advance(
            centring,
            if length < TUNING.trusted_predictor {
                length
            } else {
                1.0
            },
        )
    }

    /// Aims at `centring` times the barrier parameter, unless that would leave the residuals behind.
    fn advance(&mut self, centring: f64, correction: f64) -> Instruction {
        let present = self.barrier();
        let room = (TUNING.negligible * self.totals.lag).min(TUNING.slowest_fall * present);
        // No step gets further than this.
        let least_centring = 1.0 - TUNING.most_fraction;
        self.aim_at(
            (centring.max(least_centring) * present).max(room),
            correction,
        )
    }

    fn aim_at(&mut self, barrier: f64, correction: f64) -> Instruction {
        let residual = self.certificate.worst();
        let leeway = Leeway {
            fraction: self.step_fraction(),
            shortness: if self.is_cautious {
                1.0
            } else if self.is_smooth {
                TUNING.smooth_shortness
            } else {
                TUNING.shortness
            },
            overshoot: (TUNING.overshoot * residual.sqrt()).min(TUNING.most_overshoot),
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
