//! A problem rewritten so that every nonlinear term has one variable.
//!
//! Arguments with several variables get a helper variable and a row. `max` becomes rows, or hinges if it
//! has one variable, and `norm` becomes a cone. The result is minimised.

use std::ops::Range;

use super::Layout;
use super::coordinate::{Coordinate, Entry, Term};
use crate::expression::{Curve, Form, LinearTerm, Sum};
use crate::problem::Problem;

/// `constant` plus the coordinates' entries is at most, or exactly, zero.
#[derive(Debug, Clone, Copy)]
pub(super) struct RowShape {
    pub constant: f64,
    pub equality: bool,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Program {
    /// The caller's variables, then helpers.
    pub coordinates: Vec<Coordinate>,
    pub variables: usize,
    /// The pools' rows come first.
    pub rows: Vec<RowShape>,
    /// In each range the first coordinate is at least the length of the others.
    pub cones: Vec<Range<usize>>,
}

#[derive(Clone, Copy)]
enum Target {
    Objective,
    Row(usize),
}

impl Program {
    pub fn new(problem: &Problem, layout: &Layout) -> Program {
        let mut program = Program {
            variables: problem.free.len() + layout.extra,
            ..Program::default()
        };
        for &free in problem
            .free
            .iter()
            .chain(std::iter::repeat_n(&true, layout.extra))
        {
            let variable = program.add_coordinate();
            if !free {
                program.coordinates[variable].lower = 0.0;
            }
        }
        program
            .rows
            .extend(layout.pools.iter().map(|pool| RowShape {
                constant: -pool.allowance,
                equality: false,
            }));
        for (row, pool) in layout.pools.iter().enumerate() {
            if let Some(own) = pool.pool.map(|index| &problem.pools[index]) {
                program.add(Target::Row(row), &own.uses, 1.0);
                program.add(Target::Row(row), &own.provides, -1.0);
            }
            pool.inflows.iter().for_each(|&(variable, sign)| {
                program.add_linear(Target::Row(row), variable, -sign)
            });
        }
        program.add(Target::Objective, &problem.utility, -1.0);
        for constraint in &problem.constraints {
            match constraint.excess.only_term() {
                Some(LinearTerm { variable, factor }) => {
                    let coordinate = &mut program.coordinates[variable];
                    coordinate.bound(factor, constraint.excess.constant);
                    if constraint.equality {
                        coordinate.bound(-factor, -constraint.excess.constant);
                    }
                }
                None => {
                    let row = program.add_row(constraint.equality);
                    program.add(row, &constraint.excess, 1.0);
                }
            }
        }
        program.coordinates.iter_mut().for_each(Coordinate::finish);
        program
    }

    /// The same set with every row allowed to stretch, and only the stretching, per unit of `sizes`, to minimise.
    pub fn elastic(&self, sizes: &[f64]) -> Program {
        let mut program = self.clone();
        program
            .coordinates
            .iter_mut()
            .for_each(Coordinate::drop_objective);
        for (row, shape) in self.rows.iter().enumerate() {
            for sign in if shape.equality {
                &[-1.0, 1.0][..]
            } else {
                &[-1.0]
            } {
                let stretch = program.add_coordinate();
                program.coordinates[stretch].lower = 0.0;
                program.add_linear(Target::Objective, stretch, 1.0);
                program.add_linear(Target::Row(row), stretch, sign * sizes[row]);
            }
        }
        program
    }

    fn add_coordinate(&mut self) -> usize {
        self.coordinates
            .push(Coordinate::new(self.coordinates.len()));
        self.coordinates.len() - 1
    }

    fn add_row(&mut self, equality: bool) -> Target {
        self.rows.push(RowShape {
            constant: 0.0,
            equality,
        });
        Target::Row(self.rows.len() - 1)
    }

    fn add_constant(&mut self, target: Target, value: f64) {
        if let Target::Row(row) = target {
            self.rows[row].constant += value;
        }
    }

    fn add_linear(&mut self, target: Target, variable: usize, factor: f64) {
        let coordinate = &mut self.coordinates[variable];
        match target {
            Target::Objective => coordinate.cost += factor,
            Target::Row(row) => coordinate.entries.push(Entry::new(row, factor, Vec::new())),
        }
    }

    fn add_term(&mut self, target: Target, variable: usize, term: Term) {
        let coordinate = &mut self.coordinates[variable];
        match (target, term) {
            (
                Target::Objective,
                Term::Smooth {
                    curve: Curve::Power(2.0),
                    factor,
                    scale,
                    offset,
                },
            ) => {
                coordinate.quadratic += 2.0 * factor * scale * scale;
                coordinate.cost += 2.0 * factor * scale * offset;
            }
            (Target::Objective, _) => coordinate.terms.push(term),
            (Target::Row(row), _) => coordinate.entries.push(Entry::new(row, 0.0, vec![term])),
        }
    }

    /// Adds `weight * sum`, which must be convex.
    fn add(&mut self, target: Target, sum: &Sum, weight: f64) {
        self.add_constant(target, weight * sum.constant);
        for term in &sum.linear {
            self.add_linear(target, term.variable, weight * term.factor);
        }
        for atom in &sum.atoms {
            let factor = weight * atom.factor;
            match &atom.form {
                Form::Curve(curve, argument) => self.add_curve(target, factor, *curve, argument),
                Form::Max(pieces) => self.add_max(target, factor, pieces),
                Form::Norm(arguments) => {
                    let length = self.add_coordinate();
                    let parts: Vec<usize> =
                        arguments.iter().map(|_| self.add_coordinate()).collect();
                    self.cones.push(length..self.coordinates.len());
                    parts
                        .into_iter()
                        .zip(arguments)
                        .for_each(|(part, argument)| self.tie(part, argument));
                    self.add_linear(target, length, factor);
                }
            }
        }
    }

    fn add_curve(&mut self, target: Target, factor: f64, curve: Curve, argument: &Sum) {
        let (variable, scale, offset) = match argument.only_term() {
            Some(term) => (term.variable, term.factor, argument.constant),
            None => {
                let helper = self.add_coordinate();
                self.tie(helper, argument);
                (helper, 1.0, 0.0)
            }
        };
        if curve.needs_positive_argument() {
            self.coordinates[variable].bound(-scale, -offset);
        }
        self.add_term(
            target,
            variable,
            Term::Smooth {
                curve,
                factor,
                scale,
                offset,
            },
        );
    }

    /// Makes `helper` stand for `argument`. Under the composition rules one inequality is enough for a nonlinear one.
    fn tie(&mut self, helper: usize, argument: &Sum) {
        let concave = argument.atoms.first().is_some_and(|atom| !atom.is_convex());
        let sign = if concave { -1.0 } else { 1.0 };
        let row = self.add_row(argument.is_affine());
        self.add(row, argument, sign);
        self.add_linear(row, helper, -sign);
    }

    fn add_max(&mut self, target: Target, factor: f64, pieces: &[Sum]) {
        let mut named = pieces
            .iter()
            .flat_map(|piece| &piece.linear)
            .map(|term| term.variable);
        let only = named.next().filter(|&first| {
            named.all(|other| other == first) && pieces.iter().all(Sum::is_affine)
        });
        let Some(variable) = only else {
            let top = self.add_coordinate();
            for piece in pieces {
                if let Some(floor) = piece.as_number() {
                    self.coordinates[top].bound(-1.0, floor);
                    continue;
                }
                let row = self.add_row(false);
                self.add(row, piece, 1.0);
                self.add_linear(row, top, -1.0);
            }
            return self.add_linear(target, top, factor);
        };
        let lines = upper_envelope(
            pieces
                .iter()
                .map(|piece| {
                    (
                        piece.linear.first().map_or(0.0, |term| term.factor),
                        piece.constant,
                    )
                })
                .collect(),
        );
        self.add_constant(target, factor * lines[0].1);
        self.add_linear(target, variable, factor * lines[0].0);
        for pair in lines.windows(2) {
            self.add_term(
                target,
                variable,
                Term::Hinge {
                    at: crossing(pair[0], pair[1]),
                    jump: factor * (pair[1].0 - pair[0].0),
                },
            );
        }
    }
}

/// Slope and intercept.
type Line = (f64, f64);

fn crossing(left: Line, right: Line) -> f64 {
    (left.1 - right.1) / (right.0 - left.0)
}

/// The lines that are somewhere the highest, from left to right.
fn upper_envelope(mut lines: Vec<Line>) -> Vec<Line> {
    lines.sort_by(|a, b| {
        (a.0 + 0.0)
            .total_cmp(&(b.0 + 0.0))
            .then(b.1.total_cmp(&a.1))
    });
    lines.dedup_by(|later, kept| later.0 == kept.0);
    let mut hull: Vec<Line> = Vec::new();
    for line in lines {
        while let [.., before, last] = hull[..]
            && crossing(last, line) <= crossing(before, last)
        {
            hull.pop();
        }
        hull.push(line);
    }
    hull
}
