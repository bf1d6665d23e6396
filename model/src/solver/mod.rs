//! The local step: maximise `U(x) - sum of weight / 2 * (x - centre)^2` over a node's set, to rounding.
//!
//! Given prices for the rows, each variable has a one-dimensional problem, so bounds and kinks are met
//! exactly. The prices are found one independent block of rows at a time, starting from the last solve's.

mod block;
mod cone;
mod coordinate;
mod newton;
mod plain;
mod prices;
mod program;
mod root;
mod scale;

use petgraph::unionfind::UnionFind;

use self::block::{Block, Row, Setback, has_run_away};
use self::coordinate::Coordinate;
use self::plain::Plain;
use self::program::Program;
pub use self::scale::Typical;
use crate::problem::Problem;

/// In multiples of each variable's typical amount.
const BOX_WIDTHS: [f64; 3] = [4.0, 4e3, 4e6];

/// Why there is no maximum.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("no point satisfies the constraints on {}", .0.join(", "))]
    Infeasible(Vec<String>),
    #[error("nothing limits {0}, and more of it is always better")]
    Unbounded(String),
    #[error("the solver could not reach full accuracy on {}; look for numbers of very different sizes in one expression", .0.join(", "))]
    Stalled(Vec<String>),
}

/// What a method adds to a node's problem.
#[derive(Debug, Clone, Default)]
pub struct Layout {
    /// Unconstrained variables after the problem's own.
    pub extra: usize,
    pub pools: Vec<PoolRow>,
}

/// `uses - provides <= allowance + inflows`.
#[derive(Debug, Clone, Default)]
pub struct PoolRow {
    /// One of the problem's pools; a node that only relays has none.
    pub pool: Option<usize>,
    /// Extra variables, each with the sign that makes it an inflow.
    pub inflows: Vec<(usize, f64)>,
    pub allowance: f64,
}

pub struct LocalStep {
    program: Program,
    names: Vec<String>,
    /// Variables in no row.
    lone: Vec<Coordinate>,
    blocks: Vec<Block>,
    /// Each row's block, and its position there.
    row_places: Vec<(usize, usize)>,
    prepared: bool,
    /// A point of the set has been found. The set never changes, so that rules out `Infeasible`.
    is_feasible: bool,
    /// Sizes of the first variables, for those that the problem's own numbers say nothing about.
    suggested: Vec<f64>,
}

impl LocalStep {
    pub fn new(problem: &Problem, layout: &Layout) -> LocalStep {
        LocalStep::of(Program::new(problem, layout), problem.names.clone())
    }

    fn of(program: Program, names: Vec<String>) -> LocalStep {
        LocalStep {
            program,
            names,
            lone: Vec::new(),
            blocks: Vec::new(),
            row_places: Vec::new(),
            prepared: false,
            is_feasible: false,
            suggested: Vec::new(),
        }
    }

    /// What the problem's numbers suggest about the size of each of its variables.
    pub fn typical(&self) -> Vec<Typical> {
        let mut typical = scale::guess(&self.program, [&[], &[]]);
        typical.truncate(self.names.len());
        typical
    }

    /// A point of about these sizes within each variable's own bounds and domain.
    pub fn starting_point(&self, amounts: &[f64]) -> Vec<f64> {
        self.program
            .coordinates
            .iter()
            .zip(amounts)
            .map(|(coordinate, &amount)| scale::starting_point(coordinate, amount))
            .collect()
    }

    /// The best point in the smallest of a few boxes around these amounts that meets the set.
    pub fn best_near(&self, amounts: &[f64]) -> Option<Vec<f64>> {
        BOX_WIDTHS.into_iter().find_map(|width| {
            let mut program = self.program.clone();
            for (coordinate, &amount) in program
                .coordinates
                .iter_mut()
                .zip(amounts)
                .filter(|pair| pair.1.is_finite())
            {
                let limit = width * amount.max(scale::starting_point(coordinate, amount).abs());
                [1.0, -1.0]
                    .into_iter()
                    .for_each(|sign| coordinate.bound(sign, -limit));
                coordinate.finish();
            }
            let mut x = vec![0.0; amounts.len()];
            LocalStep::of(program, Vec::new())
                .try_solve(&[], amounts, &mut x)
                .ok()
                .map(|()| x)
        })
    }

    /// Otherwise the first centre stands in, which a bad start can put far out of scale.
    pub fn suggest_sizes(&mut self, amounts: &[f64]) {
        self.suggested = amounts.to_vec();
    }

    /// A variable's own lower and upper bound.
    pub fn bounds(&self, variable: usize) -> (f64, f64) {
        (
            self.program.coordinates[variable].lower,
            self.program.coordinates[variable].upper,
        )
    }

    /// Drops the warm start, so that the next solve depends on its arguments alone.
    pub fn forget(&mut self) {
        self.prepared = false;
    }

    /// Writes the maximum to `x`. A weight may be zero; that variable's centre then only hints at its size.
    pub fn solve(&mut self, weights: &[f64], centre: &[f64], x: &mut [f64]) -> Result<(), Fault> {
        let was_warm = self.prepared;
        let mut result = self.try_solve(weights, centre, x);
        if was_warm && result.is_err() {
            self.forget();
            result = self.try_solve(weights, centre, x);
        }
        self.prepared &= result.is_ok();
        self.is_feasible |= result.is_ok();
        let fault = match result {
            Err(fault) if !self.is_feasible => fault,
            _ => return result,
        };
        let fault = match fault {
            Fault::Infeasible(_) => fault,
            _ => self.find_contradiction(centre).unwrap_or(fault),
        };
        // Stiff weights can press a term against its pole in a set that has room to spare.
        if matches!(fault, Fault::Infeasible(_)) && weights.iter().any(|weight| *weight > 0.0) {
            let guesses = scale::guess(&self.program, [&self.suggested, centre]);
            let amounts: Vec<f64> = guesses[..self.names.len()]
                .iter()
                .map(|t| t.best().unwrap_or(1.0))
                .collect();
            self.is_feasible = self.best_near(&amounts).is_some();
        }
        if self.is_feasible {
            self.solve(weights, centre, x)
        } else {
            Err(fault)
        }
    }

    /// The same step with no warm start, if it has rows whose prices could cancel each other. Prices that a wild
    /// start has left huge then stay so, and their rounding can hide a wrong answer.
    pub fn cold_copy(&self) -> Option<LocalStep> {
        self.blocks
            .iter()
            .any(|block| block.rows.len() > 1)
            .then(|| LocalStep {
                is_feasible: self.is_feasible,
                suggested: self.suggested.clone(),
                ..LocalStep::of(self.program.clone(), self.names.clone())
            })
    }

    /// The price of one of the layout's pools at the last solve.
    pub fn price(&self, pool: usize) -> f64 {
        self.row_places
            .get(pool)
            .map_or(0.0, |&(block, row)| self.blocks[block].rows[row].base)
    }

    /// For each variable, the amount that would matter to the smallest row it was in at the last solve. Rows
    /// without a constant do not count, since their size may vanish with the variable.
    pub fn reach(&self, amounts: &mut [f64]) {
        amounts.fill(f64::INFINITY);
        for block in &self.blocks {
            for coordinate in &block.coordinates {
                if let Some(amount) = amounts.get_mut(coordinate.index) {
                    let sized = coordinate
                        .entries
                        .iter()
                        .filter(|entry| block.rows[entry.row].constant != 0.0);
                    let by_row = sized.map(|entry| {
                        block.rows[entry.row].size / entry.at(coordinate.nearby()).1.abs()
                    });
                    *amount = by_row
                        .filter(|amount| *amount > 0.0)
                        .fold(f64::INFINITY, f64::min);
                }
            }
        }
    }

    fn try_solve(&mut self, weights: &[f64], centre: &[f64], x: &mut [f64]) -> Result<(), Fault> {
        if !self.prepared {
            self.prepare(centre)?;
            self.blocks
                .iter_mut()
                .for_each(|block| block.plain = Plain::of(block, weights.len()));
        }
        let load = |coordinate: &mut Coordinate| {
            if let Some(&weight) = weights.get(coordinate.index) {
                (coordinate.weight, coordinate.centre) = (weight, centre[coordinate.index]);
            }
        };
        let store =
            |x: &mut [f64], c: &Coordinate| x.get_mut(c.index).map(|value| *value = c.x + 0.0);
        for coordinate in &mut self.lone {
            load(coordinate);
            coordinate.set_anchor(&[]);
            coordinate.respond(&[]);
            if has_run_away(coordinate) || !coordinate.x.is_finite() {
                return Err(runaway(&self.names, std::slice::from_ref(coordinate)));
            }
            store(x, coordinate);
        }
        for block in &mut self.blocks {
            if block
                .plain
                .as_mut()
                .is_some_and(|plain| plain.solve(&mut block.rows[0], weights, centre, x))
            {
                continue;
            }
            block.coordinates.iter_mut().for_each(load);
            match block.solve() {
                Ok(()) => {}
                Err(Setback::Runaway) => return Err(runaway(&self.names, &block.coordinates)),
                Err(Setback::Stalled) => {
                    return Err(Fault::Stalled(name_some(
                        &self.names,
                        block.coordinates.iter(),
                    )));
                }
            }
            // The rows can leave only a point where a term is infinite, as `x + y <= 0` does under `log(x)`.
            if !self.is_feasible
                && block
                    .coordinates
                    .iter()
                    .any(|c| c.weight == 0.0 && c.near_pole(c.x, 1e-16 * c.typical))
            {
                return Err(Fault::Infeasible(name_some(
                    &self.names,
                    block.coordinates.iter(),
                )));
            }
            block
                .coordinates
                .iter()
                .for_each(|coordinate| _ = store(x, coordinate));
        }
        Ok(())
    }

    /// Divides the program into blocks, at a cold start.
    fn prepare(&mut self, sizes: &[f64]) -> Result<(), Fault> {
        let program = &self.program;
        if let Some(empty) = program
            .coordinates
            .iter()
            .find(|c| c.lower > c.upper || c.lower == c.upper && c.near_pole(c.lower, 0.0))
        {
            return Err(Fault::Infeasible(name_some(
                &self.names,
                [empty].into_iter(),
            )));
        }
        let guesses = scale::guess(program, [&self.suggested, sizes]);
        let known: Vec<f64> = guesses.iter().filter_map(|guess| guess.best()).collect();
        let fallback =
            (known.iter().map(|amount| amount.ln()).sum::<f64>() / known.len().max(1) as f64).exp();
        let typical = |index: usize| guesses[index].best().unwrap_or(fallback);

        let first_row = program.coordinates.len();
        let mut groups = UnionFind::<usize>::new(first_row + program.rows.len());
        for coordinate in &program.coordinates {
            coordinate
                .entries
                .iter()
                .for_each(|entry| _ = groups.union(coordinate.index, first_row + entry.row));
        }
        program.cones.iter().for_each(|cone| {
            cone.clone()
                .for_each(|member| _ = groups.union(cone.start, member))
        });

        (self.lone, self.blocks, self.row_places) = (Vec::new(), Vec::new(), Vec::new());
        let mut block_of = vec![None; groups.len()];
        for (row, (shape, size)) in program
            .rows
            .iter()
            .zip(scale::row_sizes(program, |i| Some(typical(i))))
            .enumerate()
        {
            let block =
                *block_of[groups.find_mut(first_row + row)].get_or_insert(self.blocks.len());
            self.blocks
                .resize_with(self.blocks.len().max(block + 1), Block::default);
            let rows = &mut self.blocks[block].rows;
            self.row_places.push((block, rows.len()));
            rows.push(Row {
                constant: shape.constant,
                equality: shape.equality,
                typical: size,
                ..Row::default()
            });
        }
        let mut cones = program.cones.iter().peekable();
        for original in &program.coordinates {
            let mut coordinate = original.clone();
            coordinate.typical = typical(original.index);
            coordinate.amount = 10.0 * coordinate.typical;
            // A variable that nothing values stays as near zero as it may.
            let matters = original.has_objective() || original.all_terms().next().is_some();
            coordinate.x =
                scale::starting_point(original, if matters { coordinate.typical } else { 0.0 });
            let Some(block) =
                block_of[groups.find_mut(original.index)].map(|block| &mut self.blocks[block])
            else {
                self.lone.push(coordinate);
                continue;
            };
            let position = block.coordinates.len();
            if let Some(cone) = cones.next_if(|cone| cone.start == original.index) {
                block
                    .cones
                    .push((position..position + cone.len(), Default::default()));
            }
            coordinate.cone = block
                .cones
                .last()
                .filter(|cone| cone.0.contains(&position))
                .map(|_| block.cones.len() - 1);
            for (place, entry) in coordinate.entries.iter_mut().enumerate() {
                entry.row = self.row_places[entry.row].1;
                block.rows[entry.row].members.push((position, place));
            }
            block.coordinates.push(coordinate);
        }
        self.prepared = true;
        Ok(())
    }

    /// Tells an empty set from other trouble, by finding the least that the rows must stretch.
    fn find_contradiction(&self, sizes: &[f64]) -> Option<Fault> {
        let guesses = scale::guess(&self.program, [&self.suggested, sizes]);
        let row_sizes =
            scale::row_sizes(&self.program, |index| guesses[index].best().or(Some(1.0)));
        let mut elastic = LocalStep::of(self.program.elastic(&row_sizes), Vec::new());
        let sizes: Vec<f64> = guesses
            .iter()
            .map(|guess| guess.best().unwrap_or(1.0))
            .collect();
        elastic.try_solve(&[], &sizes, &mut []).ok()?;
        let is_stretched = |block: &&Block| {
            let mut stretches = block
                .coordinates
                .iter()
                .filter(|c| c.index >= self.program.coordinates.len());
            stretches.any(|c| {
                c.entries
                    .iter()
                    .any(|entry| (entry.factor * c.x).abs() > 1e-11 * block.rows[entry.row].size)
            })
        };
        let block = elastic.blocks.iter().find(is_stretched)?;
        let involved = block.coordinates.iter().filter(|c| {
            c.entries
                .iter()
                .any(|entry| block.rows[entry.row].base != 0.0)
        });
        Some(Fault::Infeasible(name_some(&self.names, involved)))
    }
}

/// The names of the first few of these coordinates that are the problem's own variables.
fn name_some<'a>(
    names: &[String],
    coordinates: impl Iterator<Item = &'a Coordinate>,
) -> Vec<String> {
    let found: Vec<String> = coordinates
        .filter_map(|c| names.get(c.index))
        .take(8)
        .cloned()
        .collect();
    if found.is_empty() {
        vec!["the fixed amounts".to_owned()]
    } else {
        found
    }
}

fn runaway(names: &[String], coordinates: &[Coordinate]) -> Fault {
    let growth = |c: &Coordinate| (c.x / c.typical).abs();
    let fastest = coordinates
        .iter()
        .filter(|c| c.index < names.len())
        .max_by(|a, b| growth(a).total_cmp(&growth(b)));
    Fault::Unbounded(name_some(names, fastest.into_iter()).remove(0))
}
