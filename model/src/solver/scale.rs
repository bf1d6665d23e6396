//! Guesses at each variable's order of magnitude, from the problem's own numbers, so that no unit is assumed.

use super::coordinate::{Coordinate, Entry, Term};
use super::program::Program;
use crate::expression::Curve;

/// How many rows a guess may travel through.
const SPREAD: usize = 8;

/// What one problem suggests about a variable's size.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Typical {
    /// From something that holds it down: a capacity, or a cost that overtakes its value.
    pub limit: Option<f64>,
    /// From any other number near it.
    pub clue: Option<f64>,
}

impl Typical {
    pub fn best(self) -> Option<f64> {
        self.limit.or(self.clue)
    }

    pub fn add_limit(&mut self, amount: f64) {
        if amount.is_normal() {
            self.limit = Some(
                self.limit
                    .map_or(amount.abs(), |limit| limit.min(amount.abs())),
            );
        }
    }

    pub fn add_clue(&mut self, amount: f64) {
        if amount.is_normal() {
            self.clue = Some(
                self.clue
                    .map_or(amount.abs(), |clue| clue.max(amount.abs())),
            );
        }
    }
}

fn from_own_numbers(coordinate: &Coordinate) -> Typical {
    let mut typical = Typical::default();
    if coordinate.upper.is_finite() {
        typical.add_limit(coordinate.upper.abs().max(if coordinate.lower.is_finite() {
            coordinate.lower.abs()
        } else {
            0.0
        }));
    }
    typical.add_clue(coordinate.lower);
    let peak = coordinate.cost / coordinate.quadratic;
    if peak < 0.0 {
        typical.add_limit(peak)
    } else {
        typical.add_clue(peak)
    }
    for term in coordinate.all_terms() {
        match term {
            Term::Hinge { at, .. } => typical.add_clue(at),
            Term::Smooth {
                curve: Curve::Exp,
                scale,
                offset,
                ..
            } => typical.add_limit((1.0 + offset.abs()) / scale),
            Term::Smooth { scale, offset, .. } => typical.add_clue(offset / scale),
        }
    }
    // Each power of x in the objective's slope, as a factor and an exponent; two that oppose balance somewhere.
    let mut slopes = vec![(coordinate.cost, 0.0), (coordinate.quadratic, 1.0)];
    slopes.extend(
        coordinate
            .terms
            .iter()
            .take(8)
            .filter_map(|term| match *term {
                Term::Smooth {
                    curve: Curve::Log,
                    factor,
                    scale,
                    ..
                } => Some((factor * scale.signum(), -1.0)),
                Term::Smooth {
                    curve: Curve::Power(p),
                    factor,
                    scale,
                    ..
                } => Some((factor * p * scale.abs().powf(p) * scale.signum(), p - 1.0)),
                _ => None,
            }),
    );
    // That balance is in a term's argument, which an offset can put far from the variable's own size.
    let shift = |term: &Term| {
        if let Term::Smooth { scale, offset, .. } = term {
            (offset / scale).abs()
        } else {
            0.0
        }
    };
    let shift = coordinate
        .terms
        .iter()
        .map(shift)
        .reduce(f64::min)
        .unwrap_or(0.0);
    for gain in slopes.iter().filter(|slope| slope.0 < 0.0) {
        for cost in slopes
            .iter()
            .filter(|slope| slope.0 > 0.0 && slope.1 > gain.1)
        {
            typical.add_limit(
                (-gain.0 / cost.0)
                    .powf((cost.1 - gain.1).recip())
                    .max(shift),
            );
        }
    }
    typical
}

/// The amount at which an entry reaches `size`.
fn amount_for(entry: &Entry, size: f64) -> f64 {
    match entry.terms.first() {
        _ if entry.factor != 0.0 => size / entry.factor,
        Some(&Term::Smooth {
            curve: Curve::Power(p),
            factor,
            scale,
            ..
        }) => (size / factor).abs().powf(p.recip()) / scale,
        Some(&Term::Hinge { at, jump }) => at.abs() + size / jump,
        _ => f64::NAN,
    }
}

/// The size of each row's largest term, counting only the variables whose size is known.
pub(super) fn row_sizes(program: &Program, amount: impl Fn(usize) -> Option<f64>) -> Vec<f64> {
    let mut sizes: Vec<f64> = program.rows.iter().map(|row| row.constant.abs()).collect();
    for coordinate in &program.coordinates {
        let Some(amount) = amount(coordinate.index) else {
            continue;
        };
        for entry in &coordinate.entries {
            sizes[entry.row] = sizes[entry.row].max((entry.factor * amount).abs());
            if !entry.terms.iter().any(|term| term.is_exponential()) {
                // Two points, since an amount that was guessed from a term's offset can be that term's very root.
                let size_at = |amount: f64| entry.at(starting_point(coordinate, amount)).2;
                sizes[entry.row] = sizes[entry.row]
                    .max(size_at(amount))
                    .max(0.1 * size_at(0.5 * amount));
            }
        }
    }
    sizes
}

/// A point of about this size, strictly inside the bounds if they leave room.
pub(super) fn starting_point(coordinate: &Coordinate, amount: f64) -> f64 {
    let margin = amount.min(0.5 * (coordinate.upper - coordinate.lower));
    amount
        .max(coordinate.lower + margin)
        .min(coordinate.upper - margin)
}

/// Guesses for every coordinate; `given` holds clues for the first ones, the better list first.
pub(super) fn guess(program: &Program, given: [&[f64]; 2]) -> Vec<Typical> {
    let mut typical: Vec<Typical> = program.coordinates.iter().map(from_own_numbers).collect();
    let mut members = vec![0.0; program.rows.len()];
    let mut supplied = vec![false; program.rows.len()];
    for entry in program
        .coordinates
        .iter()
        .flat_map(|coordinate| &coordinate.entries)
    {
        members[entry.row] += 1.0;
        supplied[entry.row] |= entry.factor < 0.0;
    }
    for (coordinate, typical) in program.coordinates.iter().zip(&mut typical) {
        for entry in &coordinate.entries {
            let row = program.rows[entry.row];
            let share = amount_for(entry, row.constant.abs() / members[entry.row]);
            if row.constant < 0.0 && !supplied[entry.row] {
                typical.add_limit(share)
            } else {
                typical.add_clue(share)
            }
        }
        if coordinate.lower > 0.0 {
            typical.limit = typical.limit.map(|limit| limit.max(coordinate.lower));
        }
    }
    for sweep in 0..SPREAD {
        if typical.iter().all(|typical| typical.best().is_some()) {
            break;
        }
        if let Some(turn) = [SPREAD / 2, SPREAD - 2]
            .iter()
            .position(|&due| due == sweep)
        {
            typical
                .iter_mut()
                .zip(given[turn])
                .filter(|(t, _)| t.best().is_none())
                .for_each(|(t, &amount)| t.add_clue(amount));
        }
        spread(program, &mut typical);
    }
    // A helper may have to match the other terms of its rows, whatever its own numbers suggest.
    let sizes = row_sizes(program, |index| typical[index].best());
    for helper in program.coordinates[program.variables..]
        .iter()
        .filter(|c| !c.all_terms().any(Term::is_exponential))
    {
        let amounts = helper
            .entries
            .iter()
            .map(|entry| (sizes[entry.row] / entry.factor).abs());
        if let Some(amount) = amounts.filter(|amount| amount.is_normal()).reduce(f64::min) {
            typical[helper.index].limit = Some(amount);
        }
    }
    typical
}

/// Lets variables with no guess yet take one from their rows and cones.
fn spread(program: &Program, typical: &mut [Typical]) {
    let sizes = row_sizes(program, |index| typical[index].best());
    for coordinate in &program.coordinates {
        let typical = &mut typical[coordinate.index];
        if typical.best().is_none() {
            let amounts = coordinate
                .entries
                .iter()
                .map(|entry| amount_for(entry, sizes[entry.row]).abs());
            typical.add_clue(
                amounts
                    .filter(|amount| amount.is_normal())
                    .fold(f64::INFINITY, f64::min),
            );
        }
    }
    for cone in &program.cones {
        let length = typical[cone.start].best().or_else(|| {
            cone.clone()
                .filter_map(|member| typical[member].best())
                .reduce(f64::max)
        });
        typical[cone.clone()]
            .iter_mut()
            .filter(|t| t.best().is_none())
            .for_each(|t| t.add_clue(length.unwrap_or(f64::NAN)));
    }
}
