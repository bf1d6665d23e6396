//! What follows from an epoch's work. Every member works out the same from the plan and the verdict.

use crate::plan::{Failure, Fallback, Goal, Overview, Work};
use crate::settings::Method;
use crate::status::{Outcome, Status};
use crate::wire::Agenda;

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
            (Work::Shed { may_cut: true, .. }, Goal::Review(failure)) => {
                Transition::Continue(Goal::LeastCut(failure.clone()))
            }
            (Work::Stop(failure), _)
            | (Work::Shed { may_cut: false, .. }, Goal::Review(failure)) => {
                Transition::failure(failure)
            }
            (
                Work::Detach | Work::Attach | Work::Recount | Work::Quarantine | Work::Shed { .. },
                _,
            ) => Transition::Restart,
        })
    }

    /// The `alternative` is tried if the method has given up. `is_running` says that some member has settled before.
    pub fn of_solve(
        agenda: &Agenda,
        mut outcome: Outcome,
        overview: &Overview,
        alternative: Option<Method>,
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
        if let Some(method) = alternative.filter(|_| has_given_up) {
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
