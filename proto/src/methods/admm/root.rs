//! The root of the tree, which turns each report into at most one order.
//!
//! It only decides whose turn it is. The rules are in `termination`, `restarts`, `scales` and `spare`.

use super::messages::{Directive, Verdict};
use super::penalties::Pace;
use super::report::Report;
use super::restarts::Restarts;
use super::scales::ScaleEstimator;
use super::spare;
use super::termination::{AuditResult, Termination};
use crate::plan::Plan;
use crate::status::Status;

pub(super) struct Root {
    plan: Plan,
    tolerance: f64,
    /// Reports before this round hold figures from before the last order took effect.
    next_report: u64,
    is_paused: bool,
    termination: Termination,
    restarts: Restarts,
    /// Nothing during a warm-up.
    estimator: Option<ScaleEstimator>,
}

impl Root {
    pub fn new(plan: &Plan, tolerance: f64) -> Root {
        Root {
            plan: plan.clone(),
            tolerance,
            next_report: plan.height.into(),
            is_paused: false,
            termination: Termination::new(tolerance),
            restarts: Restarts::new(plan.height.into()),
            estimator: None,
        }
    }

    /// Judges the report that is complete after `round`, counted from the method's first.
    pub fn decide(&mut self, round: u64, report: &Report) -> Option<Directive> {
        debug_assert_eq!(report.pools.len(), self.plan.pools.len());
        if round < self.next_report {
            return None;
        }
        let Some(estimator) = &mut self.estimator else {
            return Some(self.end_warm_up(round, report));
        };
        if let Some(verdict) = self.termination.immediate_verdict(report) {
            return Some(self.finish(verdict));
        }
        if self.is_paused {
            return Some(self.audit(round, report));
        }
        if self.restarts.is_due(round, report) {
            return Some(self.restart(round));
        }
        if self.termination.calls_for_audit(round, report) {
            return Some(self.pause(round));
        }
        let pace = Pace::at(self.restarts.age(round));
        let scales = estimator.update(&self.plan, round, pace, report);
        scales.map(Directive::Rescale)
    }

    fn audit(&mut self, round: u64, report: &Report) -> Directive {
        let report = &self.with_idle_capacity(report);
        match self.termination.audit(report) {
            AuditResult::Infeasible { reason } => {
                self.finish(Verdict::unsolved(Status::Infeasible, reason))
            }
            AuditResult::Converged { is_feasible } => match self.divide_pools(report) {
                Some(verdict) if is_feasible => self.finish(Verdict {
                    certificate: Some(report.optimality()),
                    ..verdict
                }),
                _ => self.resume(round),
            },
            AuditResult::Undecided => self.resume(round),
        }
    }

    /// Capacity that has a price and lies unused is part of the duality gap, whatever the nodes' own steps claim.
    fn with_idle_capacity(&self, report: &Report) -> Report {
        let pools = report.pools.iter().zip(&self.plan.pools);
        let idle = pools.map(|(pool, plan)| {
            pool.price / f64::from(plan.holders.max(1)) * (-pool.excess).max(0.0)
        });
        Report {
            gap: report.gap + idle.sum::<f64>(),
            ..report.clone()
        }
    }

    fn divide_pools(&self, report: &Report) -> Option<Verdict> {
        let first = &self.estimator.as_ref()?.first().pools;
        spare::divide(&self.plan.pools, &report.pools, first, self.tolerance)
    }

    /// Ignores reports while an order goes down the tree, `rounds` of work are done, and their figures come up.
    fn await_effect(&mut self, round: u64, rounds: u32) {
        self.next_report = round + 2 * u64::from(self.plan.height) + u64::from(rounds);
    }

    fn end_warm_up(&mut self, round: u64, report: &Report) -> Directive {
        self.await_effect(round, 1);
        let estimator = ScaleEstimator::new(&self.plan, round, report);
        let scales = estimator.first().clone();
        self.estimator = Some(estimator);
        Directive::Rescale(scales)
    }

    fn pause(&mut self, round: u64) -> Directive {
        self.await_effect(round, self.plan.span.max(1));
        self.is_paused = true;
        Directive::Pause
    }

    fn resume(&mut self, round: u64) -> Directive {
        debug_assert!(self.is_paused, "only an audit resumes");
        self.await_effect(round, 1);
        self.is_paused = false;
        self.termination.resume(self.next_report);
        Directive::Resume
    }

    fn restart(&mut self, round: u64) -> Directive {
        self.await_effect(round, 1);
        self.is_paused = false;
        self.estimator = None;
        self.termination.restart();
        self.restarts.record(round);
        Directive::Restart
    }

    fn finish(&mut self, verdict: Verdict) -> Directive {
        self.next_report = u64::MAX;
        Directive::Finish(verdict)
    }
}
