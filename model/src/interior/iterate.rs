//! The node's part of the point: its residuals, its Newton system and its steps.

use super::block::MatrixEntry;
use super::front::Scaling;
use super::function::Function;
use super::lift::{Elastic, Lifted, Positive};
use super::messages::{Gauge, Tally, Totals};
use super::proof::Balance;
use super::row::{Blend, Row, RowKind};
use super::tuning::{
    AMOUNT_FLOOR, DUAL_REGULARISATION, LEAST_DAMPING_SIZE, PIN_STIFFNESS, PRIMAL_REGULARISATION,
    SLACK_REGULARISATION, barrier,
};
use crate::expression::LinearTerm;

/// Unknowns run over the variables, the pools and then the other rows.
pub(super) struct Iterate {
    x: Vec<f64>,
    dx: Vec<f64>,
    sizes: Vec<f64>,
    /// Each variable's size as errors are measured.
    amounts: Vec<f64>,
    cost: Function,
    rows: Vec<Row>,
    positives: Vec<Positive>,
    elastics: Vec<Elastic>,
    unknowns: usize,
}

/// The numbers that a step changes.
#[derive(Debug, Clone, Default)]
pub(super) struct Point {
    x: Vec<f64>,
    slacks: Vec<f64>,
    multipliers: Vec<f64>,
}

impl Iterate {
    /// Every holder of a variable starts it at zero, so they agree without a word.
    pub fn new(lifted: Lifted, pools: usize) -> Iterate {
        let Lifted {
            mut sizes,
            cost,
            mut rows,
            positives,
            elastics,
        } = lifted;
        let mut unknowns = sizes.len();
        for (position, row) in rows.iter_mut().enumerate() {
            if position < pools || !row.has_slack() || row.function.only_term().is_none() {
                row.unknown = Some(unknowns);
                unknowns += 1;
            }
        }
        let mut x = vec![0.0; sizes.len()];
        for positive in &positives {
            x[positive.variable] = sizes[positive.variable];
        }
        for elastic in &elastics {
            sizes[elastic.variable] = 0.0;
        }
        Iterate {
            dx: vec![0.0; x.len()],
            x,
            amounts: sizes.clone(),
            sizes,
            cost,
            rows,
            positives,
            elastics,
            unknowns,
        }
    }

    pub fn x(&self) -> &[f64] {
        &self.x
    }

    pub fn last_step(&self) -> &[f64] {
        &self.dx
    }

    pub fn rows(&self) -> &[Row] {
        &self.rows
    }

    pub fn point(&self) -> Point {
        Point {
            x: self.x.clone(),
            slacks: self.rows.iter().map(|row| row.slack).collect(),
            multipliers: self.rows.iter().map(|row| row.multiplier).collect(),
        }
    }

    /// Whether the point is one of a problem with the same variables and kinds of rows.
    pub fn fits(&self, point: &Point) -> bool {
        let mut rows = self.rows.iter().zip(&point.slacks);
        point.x.len() == self.x.len()
            && point.slacks.len() == self.rows.len()
            && rows.all(|(row, &slack)| row.has_slack() == (slack > 0.0))
            && self
                .positives
                .iter()
                .all(|positive| point.x[positive.variable] > 0.0)
    }

    pub fn go_to(&mut self, point: &Point) {
        self.x.copy_from_slice(&point.x);
        for ((row, &slack), &multiplier) in self
            .rows
            .iter_mut()
            .zip(&point.slacks)
            .zip(&point.multipliers)
        {
            row.slack = slack;
            row.multiplier = multiplier;
        }
    }

    fn is_elastic(&self, variable: usize) -> bool {
        variable + self.elastics.len() >= self.x.len()
    }

    /// The node's own terms of a row, without its elastics.
    pub fn rigid_part(&self, row: &Row) -> Balance {
        let mut terms = Balance {
            sum: row.function.value(&self.x),
            size: row.function.constant.abs() + row.function.fixed_size,
        };
        row.function.gradient(&self.x, |variable, slope| {
            if self.is_elastic(variable) {
                terms.sum -= slope * self.x[variable];
            } else {
                terms.size += slope.abs() * self.amounts[variable];
            }
        });
        terms
    }

    /// Adds their gradient, times the row's multiplier.
    pub fn add_rigid_gradient(&self, row: &Row, gradients: &mut [Balance]) {
        row.function.gradient(&self.x, |variable, slope| {
            if !self.is_elastic(variable) {
                let force = row.multiplier * slope;
                gradients[variable].add(Balance {
                    sum: force,
                    size: force.abs(),
                });
            }
        });
        row.function.hessian(&self.x, |a, b, second| {
            gradients[a].size += (row.multiplier * second).abs() * self.amounts[b]
        });
    }

    pub fn sizes(&self) -> &[f64] {
        &self.sizes
    }

    pub fn amounts(&self) -> &[f64] {
        &self.amounts
    }

    pub fn unknowns(&self) -> usize {
        self.unknowns
    }

    pub fn pool_unknown(&self, pool: usize) -> usize {
        self.x.len() + pool
    }

    pub fn price(&self, pool: usize) -> f64 {
        self.rows[pool].multiplier
    }

    /// The node's own part of each unknown's equation.
    pub fn tallies(&self) -> Vec<Tally> {
        let mut tallies = vec![Tally::default(); self.unknowns];
        self.add_forces(&self.cost, 1.0, &mut tallies);
        for row in &self.rows {
            self.add_forces(&row.function, row.multiplier, &mut tallies);
            if let Some(unknown) = row.unknown {
                tallies[unknown] = self.row_tally(row);
            }
        }
        tallies
    }

    fn add_forces(&self, function: &Function, weight: f64, tallies: &mut [Tally]) {
        function.gradient(&self.x, |variable, slope| {
            tallies[variable].residual += weight * slope;
            tallies[variable].reach += (weight * slope).abs();
        });
        function.hessian(&self.x, |a, b, second| {
            tallies[a].reach += (weight * second).abs() * self.amounts[b]
        });
    }

    fn row_tally(&self, row: &Row) -> Tally {
        let mut reach = row.slack + row.function.fixed_size;
        row.function.gradient(&self.x, |variable, slope| {
            reach += slope.abs() * self.amounts[variable]
        });
        Tally {
            residual: row.function.value(&self.x) + row.slack,
            reach,
            ..Tally::default()
        }
    }

    /// Gives each row a slack of the size of its terms, and says how much the objective weighs.
    pub fn choose_slacks(&mut self, tallies: &[Tally]) -> Totals {
        for position in 0..self.rows.len() {
            let row = &self.rows[position];
            let tally = row
                .unknown
                .map_or_else(|| self.row_tally(row), |unknown| tallies[unknown]);
            let scale = if tally.residual < 0.0 {
                tally.reach.max(-tally.residual)
            } else {
                tally.reach + tally.residual
            };
            let row = &mut self.rows[position];
            row.scale = if scale.is_normal() { scale } else { 1.0 };
            if row.has_slack() {
                row.slack = row.scale;
            }
        }
        let first_bound = self.rows.len() - self.elastics.len();
        for (bound, &Elastic { variable, row }) in (first_bound..).zip(&self.elastics) {
            let scale = self.rows[row].scale;
            self.sizes[variable] = scale;
            self.amounts[variable] = scale;
            self.x[variable] = scale;
            self.rows[bound].slack = scale;
            self.cost.linear.push(LinearTerm {
                variable,
                factor: scale.recip(),
            });
        }
        for positive in &self.positives {
            self.rows[positive.row].slack = self.x[positive.variable];
        }
        self.rows.iter_mut().for_each(|row| row.update_pull(0.0));
        Totals {
            variables: self.x.len() as f64,
            objective_scale: self.objective_scale(),
            largest_amount: self.sizes[..self.x.len() - self.elastics.len()]
                .iter()
                .copied()
                .fold(0.0, f64::max),
            ..Totals::default()
        }
    }

    /// Centres every row. `borrowed` holds, by unknown, the multipliers of the pools whose slack is elsewhere.
    pub fn choose_multipliers(&mut self, barrier: f64, pools: usize, borrowed: &[f64]) {
        for row in &mut self.rows {
            row.multiplier = match row.kind {
                RowKind::Equality => 0.0,
                RowKind::Inequality | RowKind::Pull { .. } => (barrier + row.pull) / row.slack,
                RowKind::Borrowed => row.unknown.map_or(0.0, |unknown| borrowed[unknown]),
            };
        }
        // So that all holders of a pool have the same number.
        for row in &mut self.rows[..pools] {
            row.scale = barrier / row.multiplier;
        }
    }

    fn objective_scale(&self) -> f64 {
        self.cost.reach(&self.x, &self.amounts) + self.rows.iter().map(|row| row.pull).sum::<f64>()
    }

    /// Brings the amounts and the pulls up to date with the point.
    pub fn refresh(&mut self, gauge: Gauge) {
        for ((amount, x), size) in self.amounts.iter_mut().zip(&self.x).zip(&self.sizes) {
            *amount = x.abs() + AMOUNT_FLOOR * size.min(gauge.largest_amount);
        }
        self.rows
            .iter_mut()
            .for_each(|row| row.update_pull(gauge.barrier));
    }

    /// By unknown.
    pub fn scalings(&self, tallies: &[Tally], gauge: Gauge) -> Vec<Scaling> {
        let root_of_unit = gauge.unit.sqrt();
        let scaling = |unit: f64, regularisation: f64| Scaling {
            unit: if unit.is_normal() { unit } else { 1.0 },
            regularisation,
        };
        let variables = self.x.iter().zip(&self.sizes).map(|(x, size)| {
            // Where all amounts are on their way to zero, a term that followed them down would stop them short of it.
            let largest = gauge.largest_amount.max(AMOUNT_FLOOR * size.min(1.0));
            let guess = size
                .min(largest)
                .max(LEAST_DAMPING_SIZE * gauge.largest_amount);
            scaling(x.abs().max(guess) / root_of_unit, PRIMAL_REGULARISATION)
        });
        let rows = self.rows.iter().filter_map(|row| {
            let reach = tallies[row.unknown?].reach;
            let regularisation = if row.has_slack() {
                // A row that leaves only a sliver has a vast multiplier, which must still be free to move.
                SLACK_REGULARISATION / (row.multiplier * reach / gauge.unit).max(1.0)
            } else {
                DUAL_REGULARISATION
            };
            let is_pin = !row.has_slack()
                && row.kind != RowKind::Borrowed
                && row.function.only_term().is_some();
            let stiffness = if is_pin { PIN_STIFFNESS } else { 1.0 };
            Some(scaling(stiffness * root_of_unit / reach, -regularisation))
        });
        variables.chain(rows).collect()
    }

    /// Notes the residuals, and measures those of the unknowns that are complete here.
    pub fn measure(
        &mut self,
        tallies: &[Tally],
        gauge: Gauge,
        is_complete: impl Fn(usize) -> bool,
    ) -> Totals {
        let mut totals = Totals {
            objective_scale: self.objective_scale(),
            ..Totals::default()
        };
        for variable in (0..self.x.len()).filter(|&variable| is_complete(variable)) {
            totals.variables += 1.0;
            // Each variable is judged by its own forces, however small its amount. Where they all
            // vanish, the weakest force that could matter stands in.
            let Tally {
                residual, reach, ..
            } = tallies[variable];
            let weakest = gauge.unit / gauge.largest_amount.max(self.amounts[variable]);
            totals.dual_residual = totals.dual_residual.max(residual.abs() / (reach + weakest));
            totals.unbalanced_work += (residual * self.x[variable]).abs();
            // An elastic is as large as its row's breach, which says nothing of the amounts.
            if !self.is_elastic(variable) {
                totals.largest_amount = totals.largest_amount.max(self.x[variable].abs());
            }
        }
        for position in 0..self.rows.len() {
            let row = &self.rows[position];
            let tally = row
                .unknown
                .map_or_else(|| self.row_tally(row), |unknown| tallies[unknown]);
            let row = &mut self.rows[position];
            row.residual = tally.residual;
            row.reach = tally.reach;
            if row.kind != RowKind::Borrowed && tally.residual != 0.0 {
                let relative = tally.residual.abs() / tally.reach.max(tally.residual.abs());
                totals.primal_residual = totals.primal_residual.max(relative);
            }
            let product = row.slack * row.multiplier;
            match row.kind {
                RowKind::Inequality => {
                    totals.pairs += 1.0;
                    totals.complementarity += product;
                }
                RowKind::Pull { .. } => totals.pull_gap += (product - row.pull).abs(),
                RowKind::Equality | RowKind::Borrowed => {}
            }
        }
        totals
    }

    /// The node's own entries of `[H, Jᵀ; J, -compliance]`.
    pub fn matrix(&self) -> Vec<MatrixEntry> {
        let mut entries = Vec::new();
        let mut add = |row: usize, column: usize, value: f64| {
            entries.push(MatrixEntry { row, column, value })
        };
        self.cost.hessian(&self.x, &mut add);
        for row in &self.rows {
            row.function
                .hessian(&self.x, |a, b, second| add(a, b, row.multiplier * second));
            match row.unknown {
                Some(unknown) => {
                    row.function
                        .gradient(&self.x, |variable, slope| add(unknown, variable, slope));
                    add(unknown, unknown, -row.compliance());
                }
                None => row.function.gradient(&self.x, |variable, slope| {
                    add(variable, variable, slope * slope / row.compliance())
                }),
            }
        }
        entries
    }

    /// The node's own part of a right-hand side. `own` are its own tallies, without its children's.
    pub fn side(&self, own: &[Tally], blend: Blend) -> Vec<f64> {
        let mut side = vec![0.0; self.unknowns];
        for (entry, tally) in side.iter_mut().zip(own) {
            *entry = -blend.residuals * tally.residual;
        }
        for row in &self.rows {
            let wanted = row.complementarity_side(blend);
            match row.unknown {
                Some(unknown) => side[unknown] += wanted,
                None => {
                    let force = (wanted - blend.residuals * row.residual) / row.compliance();
                    row.function
                        .gradient(&self.x, |variable, slope| side[variable] += slope * force);
                }
            }
        }
        side
    }

    pub fn take_direction(&mut self, steps: &[f64], blend: Blend) {
        self.dx.copy_from_slice(&steps[..self.x.len()]);
        self.rows
            .iter_mut()
            .for_each(|row| row.take_direction(steps, blend));
    }

    /// What a step along the direction would do. Only the first `named` variables are amounts.
    pub fn foresee(&self, named: usize, unit: f64) -> Totals {
        let mut totals = Totals {
            distrust: self.cost.trusted_step(&self.x, &self.dx).recip(),
            ..Totals::default()
        };
        for row in &self.rows {
            let trusted = row.function.trusted_step(&self.x, &self.dx);
            totals.distrust = totals.distrust.max(trusted.recip());
            totals.shortness = totals.shortness.max(row.longest_step().recip());
            totals.overshoot = totals.overshoot.max(row.overshoot(unit));
            if row.kind == RowKind::Inequality {
                totals.slope += row.slack * row.multiplier_step + row.multiplier * row.slack_step;
                totals.curvature += row.slack_step * row.multiplier_step;
            }
        }
        let moves = self.dx.iter().zip(&self.amounts).take(named);
        totals.stride = self
            .dx
            .iter()
            .take(named)
            .fold(0.0, |most, step| step.abs().max(most));
        totals.movement = moves
            .map(|(step, amount)| step.abs() / amount)
            .fold(0.0, f64::max);
        totals
    }

    /// See [`Row::step`].
    pub fn step(&mut self, length: f64, fraction: f64) {
        for (x, dx) in self.x.iter_mut().zip(&self.dx) {
            *x += length * dx;
        }
        for row in &mut self.rows {
            row.step(length, fraction);
        }
        self.follow_slacks();
    }

    /// Moves the rows that lie far nearer to the boundary than the barrier asks, and so block every step.
    pub fn recentre(&mut self, gauge: Gauge, pools: usize) {
        let least = barrier::RECENTRED * gauge.barrier;
        for (position, row) in self.rows.iter_mut().enumerate() {
            row.recentre(least, gauge.unit, position < pools);
        }
        self.follow_slacks();
    }

    fn follow_slacks(&mut self) {
        for positive in &self.positives {
            self.x[positive.variable] = self.rows[positive.row].slack;
        }
    }
}
