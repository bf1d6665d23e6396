//! When a solve begins again. Penalties settle with time, so only a new start cures bad ones.

use super::report::Report;
use super::tuning::TUNING;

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
    /// The round of the last restart.
    began: u64,
    best: BestSoFar,
}

impl Restarts {
    pub fn new(height: u64) -> Restarts {
        let diffusion = TUNING
            .patience_per_squared_height
            .saturating_mul(height * height);
        Restarts {
            patience: TUNING.patience.saturating_add(diffusion),
            count: 0,
            began: 0,
            best: BestSoFar::NONE,
        }
    }

    /// Rounds since the last start.
    pub fn age(&self, round: u64) -> u64 {
        round - self.began
    }

    pub fn record(&mut self, round: u64) {
        debug_assert!(round >= self.began, "rounds only go forward");
        self.count += 1;
        self.began = round;
        self.best = BestSoFar::NONE;
    }

    /// Takes the report of each round of steps, and says whether to go on from its point with new penalties.
    pub fn is_due(&mut self, round: u64, report: &Report) -> bool {
        self.note_progress(round, report);
        self.count < TUNING.max_restarts && round - self.best.round > self.patience
    }

    fn note_progress(&mut self, round: u64, report: &Report) {
        let best = &mut self.best;
        if report.residual < TUNING.progress * best.residual {
            best.round = round;
            best.residual = report.residual;
        }
        let to_beat = (best.certificate / TUNING.progress).max(report.objective_scale);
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
                restarts.is_due(round, &report)
            })
        };
        assert_eq!(first_restart(1.0), Some(1541));
        assert_eq!(first_restart(0.99), None);
    }
}
