//! The root of the tree: from the network's reports to its scales, and to the decision to stop.

use std::collections::VecDeque;

use super::edge::{BALANCE_NOISE, Balance, Pace, confine};
use super::messages::{Action, PoolReport, PoolTuning, PoolVerdict, Report, Tuning, Verdict};
use crate::Status;
use crate::plan::Schedule;

/// Rounds over which the residual must stay small, since it oscillates on its way down.
const WINDOW: usize = 4;
/// Residuals this small are rounding.
const NOISE: f64 = 3e-13;
/// How far the gap must outweigh all else: any feasible point would lie this many times further out.
pub(super) const PROOF_MARGIN: f64 = 1e5;
/// Penalties that follow ever-growing prices keep the point moving, which hides that proof. So they stand still
/// from when the gap is this many times the utilities' worth, until it is below the second figure.
const STEADY_GAPS: (f64, f64) = (1e6, 1e3);
/// The most that a pool may be exceeded, relative to its volume, when no node can shed anything.
const POOL_ROUNDING: f64 = 4e-13;
/// An answer whose amounts are this many times the first point's must be reached twice.
const FAR: f64 = 1e3;
const MAX_RESTARTS: u32 = 4;
/// Rounds without progress before a restart. Long networks get more.
const PATIENCE: u64 = 1500;
/// Rounding can hold the residual above the ceiling for ever, so that rises by this factor each round.
const CEILING_RISE: f64 = 1.01;
const HISTORY: usize = 4096;

/// The last clear gain towards either an optimum or a proof that there is none.
struct Progress {
    round: u64,
    residual: f64,
    gap: f64,
}

pub(super) struct Judge {
    schedule: Schedule,
    tolerance: f64,
    /// The last rounds' residuals, the newest first.
    history: VecDeque<f64>,
    /// Reports before this round describe an earlier phase.
    next_report: u64,
    paused: bool,
    /// After a point fails its audit, the residual must fall below this before the next.
    ceiling: f64,
    next_proof: u64,
    restarts: u32,
    wild_runs: u32,
    /// The largest amount at the last point of rest that lay far from the start.
    far_rest: f64,
    /// The largest amount of the first point, which a restart does not change.
    origin: Option<f64>,
    began: u64,
    best: Progress,
    tuning: Tuning,
    first_tuning: Option<Tuning>,
    balances: Vec<Balance>,
}

impl Judge {
    pub fn new(schedule: &Schedule, tolerance: f64) -> Judge {
        Judge {
            schedule: schedule.clone(),
            tolerance,
            history: VecDeque::new(),
            next_report: schedule.height.into(),
            paused: false,
            ceiling: f64::INFINITY,
            next_proof: 0,
            restarts: 0,
            wild_runs: 0,
            far_rest: 0.0,
            origin: None,
            began: 0,
            best: Progress {
                round: 0,
                residual: f64::INFINITY,
                gap: 0.0,
            },
            tuning: Tuning::default(),
            first_tuning: None,
            balances: vec![Balance::default(); schedule.pools.len()],
        }
    }

    /// Judges the report that is complete after `round`, counted from the method's first.
    pub fn judge(&mut self, round: u64, report: &Report) -> Option<Action> {
        let height = u64::from(self.schedule.height);
        if round < self.next_report {
            return None;
        }
        if self.first_tuning.is_none() {
            self.next_report = round + 2 * height + 1;
            self.tuning = self.tune(round, report);
            self.first_tuning = Some(self.tuning.clone());
            self.origin.get_or_insert(self.tuning.largest_amount);
            return Some(Action::Tune(self.tuning.clone()));
        }
        let may_restart = self.restarts < MAX_RESTARTS;
        if let Some((status, reason)) = &report.trouble {
            // A wild swing can starve a variable, or stall a solver, in a problem that has an optimum.
            if may_restart
                && (*status == Status::Failed
                    || *status == Status::Infeasible && self.has_grown(report))
            {
                return Some(self.restart(round, self.has_grown(report)));
            }
            return Some(self.finish(*status, Some(reason.clone())));
        }
        if self.paused {
            return Some(self.audit(round, report));
        }
        if may_restart && is_overstrained(report) {
            return Some(self.restart(round, self.has_grown(report)));
        }
        if may_restart && self.is_stuck(round, report) {
            return Some(self.restart(round, false));
        }
        self.ceiling *= CEILING_RISE;
        self.history.truncate(HISTORY);
        self.history.push_front(report.residual);
        if self.looks_converged(report) || round >= self.next_proof && is_infeasible(report) {
            self.paused = true;
            self.next_report = round + 2 * height + u64::from(self.schedule.span.max(1));
            return Some(Action::Pause);
        }
        let tuning = self.tune(round, report);
        differs(&tuning, &self.tuning).then(|| {
            self.tuning = tuning.clone();
            Action::Tune(tuning)
        })
    }

    fn restart(&mut self, round: u64, wild: bool) -> Action {
        let wild_runs = self.wild_runs + u32::from(wild);
        let (restarts, next_report) = (
            self.restarts + 1,
            round + 2 * u64::from(self.schedule.height) + 1,
        );
        *self = Judge {
            restarts,
            wild_runs,
            far_rest: self.far_rest,
            origin: self.origin,
            next_report,
            began: round,
            ..Judge::new(&self.schedule, self.tolerance)
        };
        Action::Restart { wild }
    }

    fn has_grown(&self, report: &Report) -> bool {
        self.first_tuning
            .as_ref()
            .is_some_and(|first| report.largest_amount > 30.0 * first.largest_amount)
    }

    /// A wild run can come to rest in a steep valley, where the walls' slopes hide the floor's. It does not come to
    /// the same place twice.
    fn needs_repeating(&self, report: &Report) -> bool {
        self.origin
            .is_some_and(|origin| report.largest_amount > FAR * origin)
            && (self.far_rest / report.largest_amount - 1.0).abs() > 1e2 * self.tolerance
    }

    /// Penalties settle with time, so ones that have settled badly are only cured by a new start.
    fn is_stuck(&mut self, round: u64, report: &Report) -> bool {
        let best = &mut self.best;
        if report.residual < 0.3 * best.residual {
            (best.round, best.residual) = (round, report.residual);
        }
        if report.gap > report.worth.max(3.0 * best.gap) && report.gap > report.unrest {
            (best.round, best.gap) = (round, report.gap);
        }
        let height = u64::from(self.schedule.height);
        round > best.round + PATIENCE + 10 * height * height
    }

    /// The distance still to go is about the residual times the rounds that it takes to fall by a factor of e.
    fn looks_converged(&self, report: &Report) -> bool {
        // Penalties can grow so stiff that nothing moves, however far the optimum is.
        if report.worth > 0.0
            && report.unrest + f64::EPSILON * report.strain > self.tolerance * report.worth
        {
            return false;
        }
        let residual = self
            .history
            .iter()
            .take(WINDOW)
            .copied()
            .fold(0.0, f64::max);
        // A restart hides the slow progress that led to it.
        let margin = if self.restarts == 0 { 0.05 } else { 0.002 };
        if self.history.len() < WINDOW
            || residual > (margin * self.tolerance).min(self.ceiling).max(NOISE)
        {
            return false;
        }
        let decade = self
            .history
            .iter()
            .position(|&earlier| earlier > 10.0 * residual)
            .unwrap_or(self.history.len().max(100));
        residual <= NOISE || residual * decade as f64 <= 0.5 * self.tolerance
    }

    fn audit(&mut self, round: u64, report: &Report) -> Action {
        if is_infeasible(report) {
            if self.has_grown(report) && self.wild_runs == 0 {
                return self.restart(round, true);
            }
            let disputes = report
                .disputes
                .iter()
                .filter(|dispute| dispute.gap >= 1e-3 * report.disputes[0].gap);
            let named: Vec<String> = disputes
                .map(|d| {
                    format!(
                        "{} and {} disagree on {}",
                        d.between[0], d.between[1], d.subject
                    )
                })
                .collect();
            return self.finish(
                Status::Infeasible,
                Some(format!(
                    "no allocation satisfies every node: {}",
                    named.join("; ")
                )),
            );
        }
        self.history.push_front(report.residual);
        let converged = self.looks_converged(report);
        if converged && self.needs_repeating(report) {
            self.far_rest = report.largest_amount;
            return self.restart(round, true);
        }
        if let Some(shed) = self
            .first_tuning
            .as_ref()
            .and_then(|first| shed(&report.pools, first))
            .filter(|_| converged && report.violation <= (1e-3 * self.tolerance).max(1e-12))
        {
            let pool = |(pool, plan): (&PoolReport, &crate::plan::PoolPlan)| {
                let spare = (shed * pool.give - pool.excess).max(0.0) * (1.0 - 1e-9);
                let (spare_per_unit, spare_each) = if pool.provides > 0.0 {
                    (spare / pool.provides, 0.0)
                } else {
                    (0.0, spare / f64::from(plan.members))
                };
                // What is left of a price that is on its way to zero is not a price.
                let price = if spare > self.tolerance * pool.uses {
                    0.0
                } else {
                    pool.price / f64::from(plan.holders)
                };
                PoolVerdict {
                    price,
                    spare_per_unit,
                    spare_each,
                }
            };
            let pools = report
                .pools
                .iter()
                .zip(&self.schedule.pools)
                .map(pool)
                .collect();
            self.next_report = u64::MAX;
            return Action::Finish(Verdict {
                status: Status::Converged,
                reason: None,
                shed,
                pools,
            });
        }
        if converged {
            self.ceiling = 0.05 * report.residual;
        }
        self.paused = false;
        self.next_report = round + 2 * u64::from(self.schedule.height) + 1;
        self.next_proof = self.next_report + 20;
        Action::Resume
    }

    fn finish(&mut self, status: Status, reason: Option<String>) -> Action {
        self.next_report = u64::MAX;
        Action::Finish(Verdict {
            status,
            reason,
            shed: 0.0,
            pools: Vec::new(),
        })
    }

    fn tune(&mut self, round: u64, report: &Report) -> Tuning {
        let limit = if self.tuning.steady {
            STEADY_GAPS.1
        } else {
            STEADY_GAPS.0
        };
        let first = self.first_tuning.as_ref();
        if first.is_some()
            && report.gap > limit * report.worth.max(self.tuning.worth)
            && report.disagreement > 1e2 * NOISE
        {
            return Tuning {
                steady: true,
                ..self.tuning.clone()
            };
        }
        // Growth that stale prices pay for would outrun their correction if the penalties fell with it.
        if self.has_grown(report) && report.gap < -0.01 * report.worth {
            return Tuning {
                steady: true,
                ..self.tuning.clone()
            };
        }
        let worth = if report.valuers > 0.0 {
            confine((report.log_worth / report.valuers).exp())
        } else {
            first.map_or(1.0, |t| t.worth)
        };
        let largest_amount = confine(
            report
                .largest_amount
                .max(first.map_or(0.0, |first| 1e-12 * first.largest_amount)),
        );
        // A change shows in the reports only after a trip down the tree and back.
        let period = (2 * u64::from(self.schedule.height)).max(8);
        let mut pools = Vec::new();
        for (id, (plan, pool)) in self.schedule.pools.iter().zip(&report.pools).enumerate() {
            let holders = f64::from(plan.holders.max(1));
            let volume = pool.uses / holders;
            let (amount, price) = match first {
                None => {
                    let amount = [volume, pool.provides / holders, largest_amount]
                        .into_iter()
                        .find(|a| *a > 0.0)
                        .unwrap_or(1.0);
                    (
                        amount,
                        if pool.worth > 0.0 {
                            pool.worth / holders / amount
                        } else {
                            worth / amount
                        },
                    )
                }
                Some(first) => {
                    let (first, last) = (first.pools[id], self.tuning.pools[id]);
                    // Uses can cancel or vanish while much is still being traded or is yet to be placed.
                    let traded = (pool.excess.max(0.0) / holders).max(if pool.uses == 0.0 {
                        last.amount
                    } else {
                        0.0
                    });
                    (
                        volume.max(traded).max(1e-15 * first.amount),
                        (pool.price / holders).max(1e-9 * first.price),
                    )
                }
            };
            let balance = &mut self.balances[id];
            balance.disagreement += pool.disagreement;
            balance.movement += pool.movement;
            if round.is_multiple_of(period) {
                balance.adjust(holders * (BALANCE_NOISE * amount).powi(2));
            }
            let mut penalty =
                confine(0.5e-3 * f64::from(plan.cohesion) * balance.factor * price / amount);
            if let Some(last) = self.tuning.pools.get(id) {
                let most = Pace::at(round - self.began, self.wild_runs)
                    .most_fall
                    .powf(0.2);
                penalty = penalty.clamp(last.penalty / most, last.penalty * most);
            }
            pools.push(PoolTuning {
                penalty,
                amount: confine(amount),
                price: confine(price),
            });
        }
        Tuning {
            worth,
            largest_amount,
            pools,
            steady: false,
        }
    }
}

fn differs(new: &Tuning, old: &Tuning) -> bool {
    let apart = |a: f64, b: f64, ratio: f64| a > ratio * b || b > ratio * a;
    let pool = |(a, b): (&PoolTuning, &PoolTuning)| {
        apart(a.penalty, b.penalty, 1.01)
            || apart(a.amount, b.amount, 1.5)
            || apart(a.price, b.price, 1.5)
    };
    new.steady != old.steady
        || apart(new.worth, old.worth, 1.5)
        || apart(new.largest_amount, old.largest_amount, 1.5)
        || new.pools.iter().zip(&old.pools).any(pool)
}

/// For a feasible problem the gap is at most the marginal values and the unbalanced forces times the distance
/// to the optimum. So a gap far beyond them shows that no feasible point lies anywhere near.
fn is_infeasible(report: &Report) -> bool {
    report.disagreement > 1e2 * NOISE && report.gap > PROOF_MARGIN * (report.worth + report.unrest)
}

/// Forces far beyond the utilities are what a runaway penalty leaves behind, and take very long to fade.
/// While the nodes still disagree, large forces may instead be on their way to proving infeasibility.
fn is_overstrained(report: &Report) -> bool {
    let limit = if report.disagreement < 1e-3 {
        1e8
    } else {
        1e12
    };
    report.worth > 0.0 && report.strain > limit * report.worth && report.gap < report.unrest
}

/// The fraction of their give that the nodes must shed, or nothing if that would not be enough.
fn shed(pools: &[PoolReport], first: &Tuning) -> Option<f64> {
    pools
        .iter()
        .zip(&first.pools)
        .try_fold(0.0_f64, |shed, (pool, first)| {
            let volume = pool.uses
                + if pool.provides == 0.0 {
                    first.amount
                } else {
                    pool.provides
                };
            let needed = pool.excess + 1e-2 * POOL_ROUNDING * volume;
            match () {
                _ if needed <= 0.0 => Some(shed),
                _ if needed <= pool.give => Some(shed.max(needed / pool.give)),
                _ => (pool.excess <= POOL_ROUNDING * volume).then_some(shed),
            }
        })
}
