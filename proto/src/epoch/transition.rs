//! What follows from an epoch's work. Every member works out the same from the plan and the verdict.

use crate::plan::{Failure, Fallback, Goal, Overview, Work};
use crate::settings::Method;
use crate::status::{Outcome, Status};
use crate::wire::Agenda;

/// A cut that leaves more than this of the floors is the probe's own error.
const UNCUT: f64 = 1.0 - 1e-5;
/// The probe finds the fraction to about this many digits.
const FRACTION_DIGITS: usize = 4;

#[derive(Debug, Clone)]
pub(super) enum Transition {
    /// The change has been dealt with.
    Outcome(Box<Outcome>),
    /// Nothing can happen until a neighbour joins.
    Wait,
    /// The same members go on with the same files.
    Continue(Goal),
    /// The same again, by the other method.
    Switch(Fallback),
    /// The root opens a new survey.
    Restart,
}

impl Transition {
    fn failure(failure: &Failure) -> Transition {
        let outcome = Outcome::new(failure.status, failure.rounds, Some(failure.reason.clone()));
        Transition::Outcome(Box::new(outcome))
    }

    /// Nothing if the plan is for a solve, whose verdict decides.
    pub fn of_plan(goal: &Goal, overview: &Overview) -> Option<Transition> {
        Some(match (&overview.work, goal) {
            (Work::Routed(_) | Work::Replicated(_), _) => return None,
            (Work::Blocked(reason), _) => Transition::Outcome(Box::new(Outcome::new(
                Status::Failed,
                0,
                Some(reason.clone()),
            ))),
            (Work::Wait, _) => Transition::Wait,
            (Work::Amend, _) => Transition::Continue(goal.clone()),
            (Work::Stop(failure), _) if overview.is_running => {
                Transition::Continue(Goal::Review(failure.clone()))
            }
            (Work::Shed { may_cut: true }, Goal::Review(failure)) => {
                Transition::Continue(Goal::LeastCut(failure.clone()))
            }
            (Work::Stop(failure), _) | (Work::Shed { may_cut: false }, Goal::Review(failure)) => {
                Transition::failure(failure)
            }
            (
                Work::Detach | Work::Attach | Work::Recount | Work::Quarantine | Work::Shed { .. },
                _,
            ) => Transition::Restart,
        })
    }

    /// `is_running` says that some member has settled before.
    pub fn of_solve(
        agenda: &Agenda,
        mut outcome: Outcome,
        overview: &Overview,
        is_running: bool,
    ) -> Transition {
        let goal = &agenda.goal;
        // admm sees only signs of these two verdicts. Their proof is newton's.
        let is_unproved = matches!(outcome.status, Status::Infeasible | Status::Unbounded)
            && overview.work.method() == Some(Method::Admm);
        if is_unproved {
            if agenda.fallback.is_none() {
                return Transition::Switch(Fallback {
                    method: Method::Newton,
                    rounds_spent: outcome.rounds,
                });
            }
            let signs = outcome.reason.take().unwrap_or_default();
            outcome.reason = Some(format!(
                "the problem looks {}, and there is no proof: {signs}",
                outcome.status
            ));
            outcome.status = Status::Failed;
        }
        let is_solved = outcome.status.is_success();
        let has_given_up = matches!(outcome.status, Status::Failed | Status::RoundLimit);
        if let Some(method) = overview
            .work
            .routed()
            .and_then(|plan| plan.alternative)
            .filter(|_| has_given_up)
        {
            return Transition::Switch(Fallback {
                method,
                rounds_spent: outcome.rounds,
            });
        }
        outcome.method = overview.work.method();
        let reason = outcome.reason.clone().unwrap_or_default();
        match goal {
            Goal::LeastCut(failure) if is_solved => {
                return Transition::Continue(Goal::Restore(failure.clone()));
            }
            Goal::Restore(failure) if is_solved => {
                return Transition::Continue(Goal::CutOptimum(failure.clone()));
            }
            _ if is_solved => {}
            // A network that has published nothing has nothing to obey or to keep.
            Goal::Optimum if is_running && overview.work.routed().is_some() => {
                return Transition::Continue(Goal::Review(Failure::new(
                    outcome.status,
                    outcome.rounds,
                    reason,
                )));
            }
            // The want of room hid a change that lets something grow without limit.
            Goal::CutOptimum(_) if outcome.status == Status::Unbounded => {
                return Transition::Continue(Goal::Review(Failure::new(
                    outcome.status,
                    outcome.rounds,
                    reason,
                )));
            }
            Goal::Optimum | Goal::Review(_) => {}
            Goal::LeastCut(failure) | Goal::Restore(failure) | Goal::CutOptimum(failure) => {
                let reason = format!(
                    "{}; the amounts are within the supply, but no cut of the floors was found: {reason}",
                    failure.reason
                );
                outcome = Outcome::new(failure.status, failure.rounds, Some(reason));
            }
        }
        Transition::Outcome(Box::new(outcome))
    }
}

/// The fraction to which the plan cuts the floors, if it does.
pub(super) fn cut(overview: &Overview) -> Option<f64> {
    overview
        .work
        .routed()?
        .floor_fraction
        .filter(|&fraction| fraction < UNCUT)
}

/// Adds to a solve's verdict who is held and what is cut. `fault` is the failure that this node is
/// to blame for.
pub(super) fn qualify(outcome: &mut Outcome, overview: &Overview, fault: Option<&Failure>) {
    let is_solved = outcome.status.is_success();
    let mut reasons = Vec::new();
    if !overview.missing.is_empty() {
        reasons.push(format!(
            "holding the share of {}",
            overview.missing.join(", ")
        ));
    }
    if !overview.quarantined.is_empty() && fault.is_none() {
        reasons.push(format!(
            "holding the share of {}, whose change left the network with no answer",
            overview.quarantined.join(", ")
        ));
    }
    let is_holding = !reasons.is_empty();
    if let Some(reason) = outcome.reason.take() {
        let lead = reasons
            .pop()
            .map(|holding| format!("{holding}, and nothing else changes: "));
        reasons.push(lead.unwrap_or_default() + &reason);
    }
    if is_solved && is_holding || !overview.missing.is_empty() {
        outcome.status = Status::Holding;
    }
    if is_solved {
        if let Some(shortage) = overview
            .work
            .routed()
            .and_then(|plan| plan.shortage.as_ref())
        {
            reasons.push(format!(
                "{shortage}; the supply is obeyed, so that need is cut to the fraction 0"
            ));
            // What is out of reach may be all that is lacking.
            if overview.missing.is_empty() {
                outcome.status = Status::Infeasible;
            }
        }
        if let Some(fraction) = cut(overview) {
            let rounded = format!("{fraction:.*e}", FRACTION_DIGITS - 1)
                .parse()
                .unwrap_or(fraction);
            reasons.push(format!("the supply is below the floors, so those in the way are cut to the fraction {rounded} of what they ask"));
            outcome.status = Status::Infeasible;
        }
    }
    if let Some(fault) = fault {
        reasons.insert(0, format!("with this node's file the network has no answer, so the node keeps the share that it had: {}", fault.reason));
        outcome.status = fault.status;
    }
    outcome.reason = (!reasons.is_empty()).then(|| reasons.join("; "));
}
