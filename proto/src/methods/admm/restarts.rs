//! Every rule by which a solve begins again. Penalties settle with time, so only a new start cures bad ones.

use super::report::Report;
use super::tuning::restart as limits;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Restart {
    /// Go on from the present point with new penalties.
    InPlace,
    /// Go back to the first point, and move the penalties more slowly.
    Diverged,
}

/// The last clear gain towards either an optimum or a certificate that there is none.
struct BestSoFar {
    round: u64,
    residual: f64,
    certificate: f64,
}

impl BestSoFar {
    const NONE: BestSoFar = BestSoFar {
        round: 0,
        residual: f64::INFINITY,
        certificate: 0.0,
    };
}

/// The root's record of all runs of one solve.
pub(super) struct Restarts {
    /// Rounds without progress before a restart.
    patience: u64,
    count: u32,
    diverged_runs: u32,
    /// The round of the last restart.
    began: u64,
    best: BestSoFar,
    /// The largest amount of the first run's first point.
    origin: Option<f64>,
    /// The largest amount of the last answer that lay far from there.
    far_answer: f64,
}

impl Restarts {
    pub fn new(height: u64) -> Restarts {
        let diffusion = limits::PATIENCE_PER_SQUARED_HEIGHT.saturating_mul(height * height);
        Restarts {
            patience: limits::PATIENCE.saturating_add(diffusion),
            count: 0,
            diverged_runs: 0,
            began: 0,
            best: BestSoFar::NONE,
            origin: None,
            far_answer: 0.0,
        }
    }

    pub fn diverged_runs(&self) -> u32 {
        self.diverged_runs
    }

    /// Rounds since the last start.
    pub fn age(&self, round: u64) -> u64 {
        round - self.began
    }

    pub fn note_first_point(&mut self, largest_amount: f64) {
        self.origin.get_or_insert(largest_amount);
    }

    pub fn record(&mut self, round: u64, restart: Restart) {
        debug_assert!(round >= self.began, "rounds only go forward");
        self.count += 1;
        self.diverged_runs += u32::from(restart == Restart::Diverged);
        self.began = round;
        self.best = BestSoFar::NONE;
    }

    /// Takes the report of each round of steps.
    pub fn while_stepping(&mut self, round: u64, report: &Report) -> Option<Restart> {
        if self.count >= limits::LIMIT {
            return None;
        }
        self.note_progress(round, report);
        (round - self.best.round > self.patience).then_some(Restart::InPlace)
    }

    /// Far from the start, steep terms can inflate the objective scale until any dual residual looks small.
    /// A diverged run does not stop at the same place twice, so a far answer counts once it is repeated.
    pub fn instead_of_converged(&mut self, report: &Report, tolerance: f64) -> Option<Restart> {
        let amount = report.largest_amount;
        let is_far = amount > limits::FAR * self.origin?;
        let is_new = (self.far_answer / amount - 1.0).abs() > limits::REPEAT_TOLERANCES * tolerance;
        if !(is_far && is_new) {
            return None;
        }
        self.far_answer = amount;
        Some(Restart::Diverged)
    }

    fn note_progress(&mut self, round: u64, report: &Report) {
        let best = &mut self.best;
        if report.residual < limits::RESIDUAL_PROGRESS * best.residual {
            best.round = round;
            best.residual = report.residual;
        }
        let to_beat = (limits::CERTIFICATE_PROGRESS * best.certificate).max(report.objective_scale);
        if report.certificate > to_beat && report.certificate > report.dual_residual {
            best.round = round;
            best.certificate = report.certificate;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_run_without_progress_is_restarted() {
        let first_restart = |rate: f64| {
            let mut restarts = Restarts::new(2);
            (0..5000).find(|&round| {
                let report = Report {
                    residual: rate.powf(round as f64),
                    ..Report::default()
                };
                restarts.while_stepping(round, &report).is_some()
            })
        };
        assert_eq!(first_restart(1.0), Some(1541));
        assert_eq!(first_restart(0.99), None);
    }

    #[test]
    fn a_far_answer_must_be_reached_twice() {
        let mut restarts = Restarts::new(1);
        restarts.note_first_point(1.0);
        let mut answer = |largest_amount| {
            let report = Report {
                largest_amount,
                ..Report::default()
            };
            restarts.instead_of_converged(&report, 1e-6)
        };
        assert_eq!(answer(10.0), None);
        assert_eq!(answer(1e5), Some(Restart::Diverged));
        assert_eq!(answer(2e5), Some(Restart::Diverged));
        assert_eq!(answer(2e5), None);
    }
}
