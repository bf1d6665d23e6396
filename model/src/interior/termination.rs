//! The root's decisions: which run comes next, and when to stop.

use super::messages::{Aim, Ascent, Descent, Instruction, OnLink, Totals, Trip};
use super::proof::{Evidence, NoOptimum, Subject};
use super::run::Run;
use super::tuning::TUNING;

/// The runs of one solve, in the order in which they are tried.
#[derive(Debug, Clone, PartialEq)]
enum Stage {
    /// From the last solve's answer.
    Warm,
    Cold,
    /// The search for a feasible point, or for the proof that there is none. It holds what a feasible
    /// point would leave to say.
    Feasibility(NoOptimum),
}

pub struct TerminationCheck {
    tolerance: f64,
    stage: Stage,
    run: Run,
    /// Of the last predictor, if its point had small residuals.
    last_movement: f64,
    /// The probe has moved such a point by more than its amounts.
    has_met_a_faint_tie: bool,
}

impl TerminationCheck {
    pub fn new(tolerance: f64) -> TerminationCheck {
        TerminationCheck {
            tolerance,
            stage: Stage::Cold,
            last_movement: f64::INFINITY,
            has_met_a_faint_tie: false,
            run: Run::new(Trip::Start),
        }
    }

    /// For nodes that all [resume](super::InteriorPoint::resume).
    pub fn warm(tolerance: f64) -> TerminationCheck {
        TerminationCheck {
            stage: Stage::Warm,
            run: Run::new(Trip::Measure),
            ..TerminationCheck::new(tolerance)
        }
    }

    /// Answers the root's own ascent.
    pub fn decide(&mut self, ascent: &Ascent) -> Descent {
        let totals = &ascent.totals;
        let trip = self.run.trip;
        let mut instruction = match trip {
            _ if totals.is_broken => self.overflow(),
            Trip::Start => self.run.begin(totals),
            Trip::Measure => self.measure(ascent),
            Trip::Correct if self.has_settled(totals) => {
                Instruction::Finish(self.run.certificate())
            }
            Trip::Correct => self.run.correct(totals),
        };
        if !instruction.is_finite() {
            instruction = self.overflow();
        }
        self.run.trip = instruction.next_trip();
        Descent {
            instruction,
            values: OnLink::new(),
        }
    }

    pub fn give_up(reason: String) -> Descent {
        Descent {
            instruction: Instruction::Fail(NoOptimum::GaveUp(reason)),
            values: OnLink::new(),
        }
    }

    fn overflow(&mut self) -> Instruction {
        let reason = format!(
            "its numbers overflowed in iteration {}",
            self.run.iterations()
        );
        self.end_run(reason)
    }

    /// Goes on to the next stage, if there is one.
    fn end_run(&mut self, reason: String) -> Instruction {
        match &self.stage {
            Stage::Warm => self.restart(Stage::Cold),
            Stage::Cold if self.has_met_a_faint_tie => Instruction::Fail(NoOptimum::TooFaint),
            Stage::Cold => self.restart(Stage::Feasibility(NoOptimum::GaveUp(reason))),
            Stage::Feasibility(first) => {
                let reason = match first {
                    NoOptimum::Unbounded(Subject { name, .. }) => format!("nothing limits {name}"),
                    NoOptimum::GaveUp(reason) => reason.clone(),
                    NoOptimum::Infeasible(_) | NoOptimum::TooFaint => reason,
                };
                let reason =
                    format!("{reason}, and it could not tell whether any point is feasible");
                Instruction::Fail(NoOptimum::GaveUp(reason))
            }
        }
    }

    fn restart(&mut self, stage: Stage) -> Instruction {
        self.stage = stage;
        self.last_movement = f64::INFINITY;
        if self.seeks_optimum() {
            self.run = Run::new(Trip::Start);
            Instruction::Restart(Aim::Optimum)
        } else {
            self.run = Run::cautious();
            Instruction::Restart(Aim::Feasibility)
        }
    }

    fn seeks_optimum(&self) -> bool {
        matches!(self.stage, Stage::Warm | Stage::Cold)
    }

    fn measure(&mut self, ascent: &Ascent) -> Instruction {
        let is_warm = self.stage == Stage::Warm;
        match self.run.retreat(&ascent.totals) {
            Some(length) if is_warm && length < TUNING.shortest_warm_step => {
                return self.restart(Stage::Cold);
            }
            Some(length) => return Instruction::Retreat { length },
            None => self.run.record(&ascent.totals),
        }
        if let Some(instruction) = ascent
            .evidence
            .as_ref()
            .and_then(|evidence| self.weigh(evidence))
        {
            return instruction;
        }
        // That saves the predictor's trip, unless a term is so faint that only the probe would show it.
        let has_closed_in = self.run.remaining_distance() <= self.tolerance
            && !self.run.has_a_term_below_rounding();
        if has_closed_in && self.is_near() {
            return Instruction::Finish(self.run.certificate());
        }
        if self.run.has_stalled() {
            let residual = self.run.certificate().worst();
            let iteration = self.run.iterations();
            return self.end_run(format!(
                "its residuals stopped falling, at {residual:.1e} in iteration {iteration}"
            ));
        }
        if self.is_near() {
            return Instruction::Predict;
        }
        let lift = is_warm.then(|| self.run.lift()).flatten();
        lift.or_else(|| self.run.leap())
            .unwrap_or(Instruction::Predict)
    }

    fn weigh(&mut self, evidence: &Evidence) -> Option<Instruction> {
        match (evidence, &self.stage) {
            (Evidence::Ray(ray, _), Stage::Warm | Stage::Cold) => {
                let verdict = NoOptimum::Unbounded(ray.endless_gain()?.clone());
                Some(self.restart(Stage::Feasibility(verdict)))
            }
            (Evidence::Conflict(conflict, _), Stage::Feasibility(verdict)) => {
                if conflict.proves_infeasibility() {
                    return Some(Instruction::Fail(NoOptimum::Infeasible(
                        conflict.subjects.clone(),
                    )));
                }
                conflict
                    .shows_a_feasible_point()
                    .then(|| Instruction::Fail(verdict.clone()))
            }
            _ => None,
        }
    }

    fn is_near(&self) -> bool {
        self.seeks_optimum()
            && self.run.certificate().worst() <= TUNING.negligible * self.tolerance
            && self.run.own_gap() <= self.tolerance
            && self.run.unbalanced_work() <= self.tolerance
            && self.run.breach() <= TUNING.breach
    }

    /// Whether the predictor's move shows the point to be the answer.
    fn has_settled(&mut self, predictor: &Totals) -> bool {
        let last = std::mem::replace(&mut self.last_movement, f64::INFINITY);
        if !self.is_near() {
            return false;
        }
        self.last_movement = predictor.movement;
        self.has_met_a_faint_tie |=
            self.run.has_a_term_below_rounding() && predictor.movement > 1.0;
        predictor.movement <= TUNING.move_margin * self.tolerance
            || self.is_moved_by_rounding(predictor.movement, last)
    }

    /// Among many optima, the rounding of the problem's own numbers is a slope. It moves the point by as much in each
    /// step, although no variable has any more than that rounding left of its forces.
    fn is_moved_by_rounding(&self, movement: f64, last_movement: f64) -> bool {
        let left = self.run.own_gap().max(self.run.certificate().dual_residual);
        left <= TUNING.rounding
            && !self.run.has_a_term_below_rounding()
            && movement >= TUNING.move_decay * last_movement
            && movement <= TUNING.rounding / TUNING.regularisation
    }
}
