//! A node's own side of admm: its local step, the scales that it reads from it, and the trouble it can see alone.

use mdo_model::{Fault, Layout, LocalStep, PoolRow, Problem, Sensitivity};

use super::Memory;
use super::edge::confine;
use super::messages::{Report, Tuning};
use super::start::{first_point, typical_amounts};
use crate::plan::{Held, Part, Schedule};
use crate::{Name, Saved, Status};

/// An amount this many times above its typical size is taken to grow without limit, and this far below it, to be zero.
const EXTREME: f64 = 1e18;
/// Rounds that a variable must stay at zero, where the utility is infinite, before that counts as infeasible.
const STARVED_ROUNDS: u32 = 30;
/// Derivatives that change within this share of an amount are read that far to the side.
const NUDGE: f64 = 1e-3;
/// Two solves of a hard step may differ by this much.
const COLD_ACCURACY: f64 = 1e-6;
/// Failed steps in a row before the node gives up.
const MAX_STALLS: u32 = 40;

pub(super) struct HeldPool {
    /// Its position in the schedule, and in the node's problem.
    pub id: usize,
    pub own: Option<usize>,
    pub variables: Vec<usize>,
    /// The net use that the node brings to the epoch: its share while members are missing, and otherwise nothing.
    pub allowance: f64,
    /// What the plan expects a member to use, if the pool has a fixed supply.
    pub supply: Option<f64>,
}

pub(super) struct Local {
    pub name: Name,
    /// With the frozen variables as numbers.
    pub problem: Problem,
    pub step: LocalStep,
    /// The node's own variables, then relayed ones.
    pub names: Vec<Name>,
    pub held: Vec<Held>,
    pub pools: Vec<HeldPool>,
    /// Those variables, then the amount of each pool that crosses each link.
    pub x: Vec<f64>,
    pub weights: Vec<f64>,
    pub centre: Vec<f64>,
    previous: Vec<f64>,
    /// The first point of a node that remembers nothing.
    origin: Vec<f64>,
    pub typical: Vec<f64>,
    /// Errors in a variable are relative to its value, or to this if that is more.
    pub floors: Vec<f64>,
    sensitivity: Vec<Sensitivity>,
    /// Each variable's worth at its typical amount.
    typical_worth: Vec<f64>,
    /// The penalty that suits each variable as far as this node knows.
    pub hints: Vec<f64>,
    frozen: Vec<(usize, f64)>,
    pub trouble: Option<(Status, String)>,
    starved: u32,
    has_stepped: bool,
    /// Steps in a row that failed, and left the point where it was.
    stalls: u32,
}

impl Local {
    /// `inflows` holds, for each pool of the part, the positions and signs of the amounts that cross links.
    pub fn new(
        name: &Name,
        problem: &Problem,
        schedule: &Schedule,
        part: &Part,
        saved: Option<&Saved>,
        inflows: Vec<Vec<(usize, f64)>>,
        memory: &Memory,
    ) -> Local {
        let names: Vec<Name> = problem
            .variables()
            .iter()
            .map(|name| name.as_str().into())
            .chain(part.relayed.iter().cloned())
            .collect();
        let own = problem.variables().len();
        let reserved = |v: usize| {
            saved
                .and_then(|saved| saved.holdings.get(&names[v]))
                .map_or(0.0, |holding| holding.reserved)
        };
        let fixed: Vec<Option<f64>> = (0..own)
            .map(|v| part.variables[v].frozen.then(|| reserved(v)))
            .collect();
        let problem = if fixed.iter().any(Option::is_some) {
            problem.with_fixed(&fixed)
        } else {
            problem.clone()
        };

        let pool_names: Vec<&str> = problem.pools().collect();
        let pools: Vec<HeldPool> = part
            .pools
            .iter()
            .map(|&id| {
                let name = &schedule.pools[id as usize].name;
                let own = pool_names.binary_search(&&**name).ok();
                let allowance = saved
                    .and_then(|saved| saved.shares.get(name))
                    .copied()
                    .unwrap_or(0.0);
                HeldPool {
                    id: id as usize,
                    own,
                    variables: own.map_or(Vec::new(), |own| problem.pool_variables(own)),
                    allowance,
                    supply: schedule.pools[id as usize]
                        .amount
                        .map(|amount| amount.amount()),
                }
            })
            .collect();
        let trades: Vec<f64> = pools
            .iter()
            .zip(&inflows)
            .flat_map(|(pool, inflows)| vec![pool.supply.unwrap_or(f64::INFINITY); inflows.len()])
            .collect();
        let count = names.len() + trades.len();
        let rows = pools.iter().zip(inflows).map(|(pool, inflows)| PoolRow {
            pool: pool.own,
            inflows,
            allowance: pool.allowance,
        });
        let mut step = LocalStep::new(
            &problem,
            &Layout {
                extra: count - own,
                pools: rows.collect(),
            },
        );

        let typical = typical_amounts(&problem, part, &pools);
        step.suggest_sizes(&typical);
        let mut x = first_point(&problem, &step, &typical, &pools, &trades);
        let mut sensitivity = vec![Sensitivity::default(); own];
        problem.sensitivity(&x, &mut sensitivity);
        let typical_worth = sensitivity
            .iter()
            .zip(&x)
            .map(|(&at, amount)| worth(at, amount.abs()))
            .collect();
        let mut origin = x.clone();
        origin.resize(count, 0.0);
        for (v, value) in x.iter_mut().enumerate() {
            let (lower, upper) = step.bounds(v);
            *value = memory
                .values
                .get(&names[v])
                .copied()
                .filter(|old| lower < *old && *old <= upper)
                .unwrap_or(*value);
        }
        x.resize(count, 0.0);
        let mut local = Local {
            name: name.clone(),
            step,
            held: part.variables.clone(),
            pools,
            weights: vec![0.0; count],
            centre: vec![0.0; count],
            previous: x.clone(),
            origin,
            x,
            floors: typical.iter().map(|amount| 1e-3 * amount).collect(),
            typical,
            sensitivity,
            typical_worth,
            hints: vec![0.0; names.len()],
            frozen: fixed
                .into_iter()
                .enumerate()
                .filter_map(|(v, value)| Some((v, value?)))
                .collect(),
            trouble: None,
            starved: 0,
            has_stepped: false,
            stalls: 0,
            names,
            problem,
        };
        local
            .frozen
            .iter()
            .for_each(|&(v, value)| (local.x[v], local.origin[v]) = (value, value));
        local.measure();
        local
    }

    pub fn own(&self) -> usize {
        self.sensitivity.len()
    }

    /// Takes the step for the present `weights` and `centre`. After trouble the point stays where it was.
    pub fn solve(&mut self) {
        self.previous.copy_from_slice(&self.x);
        if self.trouble.is_some() {
            return;
        }
        let result = self.step.solve(&self.weights, &self.centre, &mut self.x);
        self.frozen.iter().for_each(|&(v, value)| self.x[v] = value);
        // The set and the utility never change, so after one success any fault is the solver's own, and may pass.
        let result = result.map_err(|fault| {
            if self.has_stepped {
                Fault::Stalled(self.some_names())
            } else {
                fault
            }
        });
        self.has_stepped |= result.is_ok();
        self.stalls = if matches!(result, Err(Fault::Stalled(_))) {
            self.stalls + 1
        } else {
            0
        };
        if (1..MAX_STALLS).contains(&self.stalls) {
            self.x.copy_from_slice(&self.previous);
        } else if let Err(fault) = result.and_then(|()| self.check_extremes()) {
            self.x.copy_from_slice(&self.previous);
            let status = match fault {
                Fault::Infeasible(_) => Status::Infeasible,
                Fault::Unbounded(_) => Status::Unbounded,
                Fault::Stalled(_) => Status::Failed,
            };
            self.trouble = Some((status, format!("at {}, {fault}", self.name)));
        }
    }

    /// Takes the last step again from a cold start, and keeps that solver if its answer is further away than
    /// `tolerance`. Returns whether the first answer stands.
    pub fn confirm(&mut self, tolerance: f64) -> bool {
        let Some(mut cold) = self.step.cold_copy() else {
            return true;
        };
        let mut x = self.x.clone();
        if cold.solve(&self.weights, &self.centre, &mut x).is_err() {
            return true;
        }
        // Only a variable with a weight is sure to have one best value.
        let differs = |v: usize| {
            let scale = self.x[v].abs().max(self.floors[v]);
            self.weights[v] > 0.0 && (x[v] - self.x[v]).abs() > tolerance.max(COLD_ACCURACY) * scale
        };
        let stands = !(0..self.own()).any(differs);
        if !stands {
            self.step = cold;
        }
        stands
    }

    /// Forgets all but the present point, and that too if it has run wild.
    pub fn restart(&mut self, wild: bool) {
        if wild {
            self.x.copy_from_slice(&self.origin);
            self.previous.copy_from_slice(&self.origin);
            self.floors
                .iter_mut()
                .zip(&self.typical)
                .for_each(|(floor, amount)| *floor = 1e-3 * amount);
        }
        self.hints.fill(0.0);
        self.step.forget();
        (self.trouble, self.stalls, self.starved) = (None, 0, 0);
    }

    fn some_names(&self) -> Vec<String> {
        self.names.iter().take(8).map(Name::to_string).collect()
    }

    fn check_extremes(&mut self) -> Result<(), Fault> {
        if !self
            .x
            .iter()
            .chain(&self.centre)
            .all(|value| value.abs() < 1e140)
        {
            return Err(Fault::Stalled(self.some_names()));
        }
        let valued = self.problem.valued().len();
        let shared = |v: &usize| self.weights[*v] > 0.0 || !self.pools.is_empty();
        if let Some(v) = (0..valued)
            .filter(shared)
            .find(|&v| self.x[v].abs() > EXTREME * self.typical[v])
        {
            return Err(Fault::Unbounded(self.names[v].to_string()));
        }
        let starving = (0..valued).find(|&v| self.x[v] != 0.0 && self.is_negligible(v, self.x[v]));
        let starving = starving.filter(|_| self.without_dust(&self.x).is_none());
        self.starved = if starving.is_some() {
            self.starved + 1
        } else {
            0
        };
        match starving {
            Some(v) if self.starved > STARVED_ROUNDS => {
                Err(Fault::Infeasible(vec![self.describe_starved(v)]))
            }
            _ => Ok(()),
        }
    }

    fn describe_starved(&self, variable: usize) -> String {
        let pool = self
            .pools
            .iter()
            .find(|pool| pool.variables.contains(&variable))
            .and_then(|pool| self.problem.pools().nth(pool.own?));
        let cause = pool.map_or("the other nodes leave".to_owned(), |pool| {
            format!("the pool {pool} leaves")
        });
        format!(
            "{}, which must be positive, while {cause} nothing for it",
            self.names[variable]
        )
    }

    fn is_negligible(&self, variable: usize, value: f64) -> bool {
        value.abs() * EXTREME < self.typical[variable]
    }

    /// The node's own variables with negligible ones at zero, unless the utility is infinite there.
    pub fn without_dust(&self, x: &[f64]) -> Option<Vec<f64>> {
        let swept: Vec<f64> = (0..self.own())
            .map(|v| {
                if self.is_negligible(v, x[v]) {
                    0.0
                } else {
                    x[v]
                }
            })
            .collect();
        (self.problem.utility(&swept).is_finite()
            || !self.problem.utility(&self.previous).is_finite())
        .then_some(swept)
    }

    /// Reads the utility's derivatives at the present point.
    pub fn measure(&mut self) {
        self.problem.sensitivity(&self.x, &mut self.sensitivity);
        let is_at_pole = |(at, x): (&Sensitivity, &f64)| {
            NUDGE * at.curvature * x.abs() > at.slope || at.slope.is_infinite() && *x != 0.0
        };
        if !self.sensitivity.iter().zip(&self.x).any(is_at_pole) {
            return;
        }
        // At the edge of a term's domain they are boundless, and say nothing of what a move is worth.
        let mut beside = self.sensitivity.clone();
        for factor in [1.0 - NUDGE, 1.0 + NUDGE] {
            let nudged: Vec<f64> = self.x.iter().map(|x| factor * x).collect();
            self.problem.sensitivity(&nudged, &mut beside);
            for (at, beside) in self.sensitivity.iter_mut().zip(&beside) {
                (at.slope, at.curvature) = (
                    at.slope.min(beside.slope),
                    at.curvature.min(beside.curvature),
                );
            }
        }
    }

    /// The size that a move of this variable is likely to have.
    fn stride(&self, variable: usize, tuning: &Tuning) -> f64 {
        let usual = if tuning.largest_amount > 0.0 {
            self.typical[variable].min(tuning.largest_amount)
        } else {
            self.typical[variable]
        };
        self.x[variable].abs().max(0.1 * usual)
    }

    /// The utility's curvature suits best. Where it has little, marginal value over amount stands in.
    /// `heard` is the hint from upstream, and `prices` the largest price on the variable's edges.
    pub fn update_hints(&mut self, heard: &[f64], prices: &[f64], tuning: &Tuning) {
        for v in 0..self.hints.len() {
            let Sensitivity { slope, curvature } =
                self.sensitivity.get(v).copied().unwrap_or_default();
            let stride = self.stride(v, tuning);
            let valued = curvature.max(0.5 * slope / stride).max(heard[v]);
            let base = if valued > 0.0 {
                valued
            } else {
                0.1 * tuning.worth / (stride * stride)
            };
            let hint = base.max(0.5 * prices[v] / stride);
            if hint.is_finite() && hint > 0.0 {
                self.hints[v] = confine(hint);
            }
        }
    }

    pub fn update_floors(&mut self, tuning: &Tuning) {
        self.step.reach(&mut self.floors);
        for (floor, &typical) in self.floors.iter_mut().zip(&self.typical) {
            *floor = 1e-3
                * floor
                    .min(typical)
                    .min(tuning.largest_amount)
                    .max(1e-12 * typical);
        }
    }

    /// A variable near zero counts as if it were a little larger, but not with the slope of a pole.
    fn worth(&self, variable: usize, tuning: &Tuning) -> f64 {
        let (at, typical) = (self.sensitivity[variable], self.typical_worth[variable]);
        let least = worth(at, 1e-3 * self.stride(variable, tuning));
        worth(at, self.x[variable].abs()).max(if typical > 0.0 {
            least.min(typical)
        } else {
            least
        })
    }

    /// The present slopes times typical amounts, but not the slope of a pole.
    pub fn far_worth(&self) -> f64 {
        (0..self.own())
            .map(|v| (self.sensitivity[v].slope * self.typical[v]).min(self.typical_worth[v]))
            .sum()
    }

    /// Adds the node's own figures to the round's report.
    pub fn report(&self, tuning: &Tuning, report: &mut Report) {
        let worth = |v: usize| self.worth(v, tuning);
        for v in 0..self.own() {
            let amount = self.x[v].abs();
            let (moved, scale) = (
                (self.x[v] - self.previous[v]).abs(),
                amount.max(self.floors[v]),
            );
            if moved > report.residual * scale {
                report.residual = moved / scale;
            }
            report.largest_amount = report.largest_amount.max(amount);
        }
        let valued = self.problem.valued().len();
        report.worth = (0..valued).map(worth).sum();
        if report.worth > 0.0 {
            (report.log_worth, report.valuers) = ((report.worth / valued as f64).ln(), 1.0);
        }
        for (row, pool) in self.pools.iter().enumerate() {
            let figures = &mut report.pools[pool.id];
            figures.price = self.step.price(row);
            figures.worth = pool.variables.iter().map(|&v| worth(v)).sum();
            // The starting point may lie outside a term's domain.
            let (uses, provides) = self.pool_balance(pool, &self.x);
            let is_usable = tuning.worth > 0.0 || (uses - provides).abs() < 1e100;
            let (uses, provides) = if is_usable {
                (uses, provides)
            } else {
                (0.0, 0.0)
            };
            (figures.uses, figures.provides, figures.excess) =
                (uses.abs(), provides.abs(), uses - provides - pool.allowance);
        }
        if self.stalls > 0 {
            report.distrust();
        }
        report.trouble.clone_from(&self.trouble);
    }

    pub fn pool_balance(&self, pool: &HeldPool, x: &[f64]) -> (f64, f64) {
        pool.own
            .map_or((0.0, 0.0), |own| self.problem.pool_balance(own, x))
    }
}

/// About how much utility hangs on this amount of a variable.
fn worth(at: Sensitivity, amount: f64) -> f64 {
    Some(amount * at.slope.max(1e-2 * at.curvature * amount))
        .filter(|worth| worth.is_finite())
        .unwrap_or(0.0)
}
