//! The rules by which a solve ends.
//!
//! - [`round_limit`] is applied by each node for itself.
//! - [`Termination::immediate_verdict`] ends the solve on any report, with nothing to publish.
//! - [`Termination::calls_for_audit`] pauses the steps, and [`Termination::audit`] then decides on exact figures.
//!   Before it says `converged`, the root still asks `spare` whether the point may stand.

use std::collections::VecDeque;

use super::messages::Verdict;
use super::report::{Dispute, Report};
use super::tuning::TUNING;
use crate::settings::Settings;
use crate::status::Status;

/// What the audit of a paused point shows.
#[derive(Debug, PartialEq)]
pub(super) enum AuditResult {
    Infeasible {
        reason: String,
    },
    /// The residuals are within the tolerance. `is_feasible` if the settled point also meets every node's constraints.
    Converged {
        is_feasible: bool,
    },
    Undecided,
}

/// The root's record of one run, from a start or a restart.
pub(super) struct Termination {
    tolerance: f64,
    /// The last rounds' residuals, the newest first.
    history: VecDeque<f64>,
    /// The first round in which a certificate may cause a pause.
    next_certificate: u64,
}

impl Termination {
    pub fn new(tolerance: f64) -> Termination {
        Termination {
            tolerance,
            history: VecDeque::new(),
            next_certificate: 0,
        }
    }

    pub fn restart(&mut self) {
        *self = Termination::new(self.tolerance);
    }

    pub fn immediate_verdict(&self, report: &Report) -> Option<Verdict> {
        let trouble = report.trouble.clone()?;
        Some(Verdict::unsolved(trouble.status, trouble.reason))
    }

    /// Records the report of a round of steps, and says whether an audit might end the solve.
    pub fn calls_for_audit(&mut self, round: u64, report: &Report) -> bool {
        self.history.truncate(TUNING.history);
        self.history.push_front(report.residual);
        self.has_converged(report)
            || round >= self.next_certificate && certifies_infeasibility(report)
    }

    pub fn audit(&mut self, report: &Report) -> AuditResult {
        if certifies_infeasibility(report) {
            let reason = describe_disputes(&report.disputes);
            return AuditResult::Infeasible { reason };
        }
        self.history.push_front(report.residual);
        if !self.has_converged(report) || report.optimality().gap > self.tolerance {
            return AuditResult::Undecided;
        }
        let allowed = (TUNING.violation * self.tolerance).max(TUNING.violation_noise);
        AuditResult::Converged {
            is_feasible: report.violation <= allowed,
        }
    }

    /// The steps go on after an audit, and are next reported on in `round`.
    pub fn resume(&mut self, round: u64) {
        self.next_certificate = round + TUNING.certificate_retry_rounds;
    }

    fn has_converged(&self, report: &Report) -> bool {
        // With a large penalty nothing moves, however far the optimum is. Only ρ |Δu| shows that.
        let dual_residual = report.dual_residual + f64::EPSILON * report.coupling_scale;
        if report.objective_scale > 0.0 && dual_residual > self.tolerance * report.objective_scale {
            return false;
        }
        // A small utility hides in those sums, so each amount must also be right by its own terms.
        if report.mismatch * report.inverse_least_scale > self.tolerance
            || report.flat_distance > self.tolerance
        {
            return false;
        }
        let window = self.history.iter().take(TUNING.window);
        let residual = window.copied().fold(0.0, f64::max);
        let allowed = TUNING.margin * self.tolerance;
        if self.history.len() < TUNING.window || residual > allowed.max(TUNING.noise) {
            return false;
        }
        residual <= TUNING.noise
            || self.remaining_distance(residual) <= TUNING.distance_margin * self.tolerance
    }

    /// Moves that shrink geometrically add up to less than the present one times the rounds of a tenfold fall.
    fn remaining_distance(&self, residual: f64) -> f64 {
        let rounds = self
            .history
            .iter()
            .position(|&earlier| earlier > TUNING.descent * residual)
            .unwrap_or(self.history.len().max(TUNING.min_unseen_descent_rounds));
        residual * rounds as f64
    }
}

pub(super) fn round_limit(round: u64, settings: &Settings) -> Option<Verdict> {
    (round >= settings.round_limit()).then(|| {
        let reason = format!(
            "the nodes had not agreed to within {:e} after {round} rounds; raise `rounds`, or look for constraints that barely contradict each other",
            settings.tolerance
        );
        Verdict::unsolved(Status::RoundLimit, reason)
    })
}

/// In a feasible problem, certificate ≤ (marginal values + dual residual) · distance to the optimum.
/// So a certificate far beyond them shows that no feasible point lies anywhere near.
fn certifies_infeasibility(report: &Report) -> bool {
    let bound = report.objective_scale + report.dual_residual;
    report.primal_residual > TUNING.significant_residual
        && report.certificate > TUNING.certificate_margin * bound
}

fn describe_disputes(disputes: &[Dispute]) -> String {
    let named: Vec<String> = disputes
        .iter()
        .filter(|d| d.certificate >= TUNING.minor_dispute * disputes[0].certificate)
        .map(|d| format!("{} and {} disagree on {}", d.node, d.neighbor, d.subject))
        .collect();
    format!("no allocation satisfies every node: {}", named.join("; "))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn report(residual: f64) -> Report {
        Report {
            residual,
            primal_residual: residual,
            objective_scale: 1.0,
            ..Report::default()
        }
    }

    /// The residual at which a geometric descent first calls for an audit.
    fn paused_at(termination: &mut Termination, rate: f64) -> f64 {
        let mut residuals = (0..100_000).map(|round| rate.powi(round));
        let is_small = |&residual: &f64| termination.calls_for_audit(0, &report(residual));
        residuals.find(is_small).unwrap()
    }

    #[test]
    fn all_remaining_moves_add_up_to_less_than_the_tolerance() {
        for rate in [0.5, 0.9, 0.999] {
            let residual = paused_at(&mut Termination::new(1e-6), rate);
            assert!((1e-10..1e-6).contains(&(residual / (1.0 - rate))), "{rate}");
        }
    }

    #[test]
    fn a_point_held_still_by_its_penalties_has_not_converged() {
        let mut termination = Termination::new(1e-6);
        let mut stiff = report(0.0);
        stiff.dual_residual = 1e-3;
        assert!(!(0..10).any(|round| termination.calls_for_audit(round, &stiff)));
        assert!(termination.calls_for_audit(10, &report(0.0)));
    }

    #[test]
    fn a_small_or_nearly_straight_utility_is_judged_by_its_own_terms() {
        let small = Report {
            mismatch: 1e-20,
            inverse_least_scale: 1e18,
            ..report(0.0)
        };
        let flat = Report {
            flat_distance: 1e-3,
            ..report(0.0)
        };
        for hidden in [small, flat] {
            let mut termination = Termination::new(1e-6);
            assert!(!(0..10).any(|round| termination.calls_for_audit(round, &hidden)));
        }
    }

    #[test]
    fn a_point_that_breaks_a_constraint_fails_its_audit() {
        let mut termination = Termination::new(1e-6);
        let mut broken = report(paused_at(&mut termination, 0.5));
        broken.violation = 1e-3;
        let result = termination.audit(&broken);
        assert_eq!(result, AuditResult::Converged { is_feasible: false });
    }

    #[test]
    fn a_certificate_needs_a_trusted_point_and_a_real_disagreement() {
        let certified = |residual| Report {
            certificate: 1e6,
            ..report(residual)
        };
        assert!(certifies_infeasibility(&certified(0.1)));
        assert!(!certifies_infeasibility(&certified(1e-15)));
        let mut distrusted = certified(0.1);
        distrusted.distrust();
        assert!(!certifies_infeasibility(&distrusted));
    }
}
