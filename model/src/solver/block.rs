//! A set of rows that share variables, solved by the proximal point method.
//!
//! Variables without curvature have no unique response to a price, so each pass holds them to their last
//! value by a weak spring. Passes repeat until the springs carry no force, which leaves the exact optimum.
//! When every variable has curvature, one pass does it.

use std::ops::Range;

use super::cone::{self, Landing};
use super::coordinate::Coordinate;
use super::plain::Plain;

/// Rows hold, and forces balance, to this share of their terms.
pub(super) const PRECISION: f64 = 1e-13;
/// What passes that have stopped gaining must still reach, after so many of them.
const ACCEPTABLE: [(usize, f64); 2] = [(8, 1e-10), (40, 1e-8)];
const MAX_PASSES: usize = 400;
/// When the search for prices fails, it starts again with springs that are alike in each variable's own
/// unit: this softness, times the variable's worth that has this rank between the least (0) and the most (1).
const RETRIES: [(f64, f64); 10] = [
    (1.0, 0.5),
    (1.0, 0.0),
    (1.0, 1.0),
    (1e-3, 0.0),
    (1e3, 1.0),
    (1.0, 0.5),
    (1e-6, 0.0),
    (1e2, 0.5),
    (1e6, 1.0),
    (1e9, 1.0),
];
/// Before that, a pass that follows a good one is tried again with its prices and stiffer springs.
const MAX_STIFFENINGS: usize = 40;
/// An amount this many times its typical size is taken to grow without limit.
const RUNAWAY: f64 = 1e24;

#[derive(Debug, Clone, Default)]
pub(super) struct Row {
    pub constant: f64,
    pub equality: bool,
    /// Each member's coordinate, and the position of its entry.
    pub members: Vec<(usize, usize)>,
    /// The size of its terms at typical amounts.
    pub typical: f64,
    /// The price is `base + step`; a pass moves only `step`, which keeps small moves precise.
    pub base: f64,
    pub step: f64,
    pub value: f64,
    pub size: f64,
    /// How far rounding in the members may have moved `value`.
    pub blur: f64,
    /// How fast `value` falls as the price rises.
    pub give: f64,
}

impl Row {
    pub fn price(&self) -> f64 {
        self.base + self.step
    }

    pub fn lowest_step(&self) -> f64 {
        if self.equality {
            f64::NEG_INFINITY
        } else {
            -self.base
        }
    }

    /// Whether the row has room to spare at no price.
    pub fn is_slack(&self) -> bool {
        self.step <= self.lowest_step() && self.value <= 0.0
    }

    /// False if every member is held, or if one stands where its term is infinite.
    pub fn is_smooth(&self) -> bool {
        self.give > 0.0 && self.give < 1e200 && self.value < 1e100
    }

    /// The floor ends a chase towards zero, where a row such as `x + y <= 0` has no size left.
    fn measure(&self) -> f64 {
        self.size
            + if self.constant == 0.0 {
                1e-4 * self.typical
            } else {
                0.0
            }
            + f64::MIN_POSITIVE
    }

    /// The relative error that the price should remove.
    pub fn error(&self) -> f64 {
        if self.is_slack() {
            0.0
        } else if self.value.is_nan() {
            1.0
        } else {
            self.value.abs() / self.measure()
        }
    }

    /// The error, or zero if rounding can explain it.
    pub fn open_error(&self) -> f64 {
        let error = self.error();
        let rounding = (4.0 * self.blur).min(1e-4 * (self.size + self.typical));
        if error <= 0.1 * PRECISION || self.value.abs() <= rounding {
            0.0
        } else {
            error
        }
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Block {
    pub coordinates: Vec<Coordinate>,
    pub rows: Vec<Row>,
    pub cones: Vec<(Range<usize>, Landing)>,
    /// The point and prices come from an earlier solve.
    pub warm: bool,
    pub plain: Option<Plain>,
}

pub(super) enum Setback {
    Runaway,
    Stalled,
}

pub(super) fn has_run_away(coordinate: &Coordinate) -> bool {
    coordinate.weight == 0.0
        && coordinate.x.abs() > RUNAWAY * coordinate.typical.max(coordinate.centre.abs())
}

impl Block {
    pub fn solve(&mut self) -> Result<(), Setback> {
        let mut softness = if self.warm && self.cones.is_empty() {
            1e-5
        } else if self.warm {
            1e-2
        } else {
            1.0
        };
        let (mut setbacks, mut retry) = (0, None);
        let (mut stiffenings, mut has_gained) = (0, false);
        if !self.warm {
            self.measure_rows();
        }
        let mut last_error = f64::INFINITY;
        for pass in 0..MAX_PASSES {
            let damped = self.begin_pass(softness, setbacks > 0, retry.take());
            let Some(effort) = self.find_prices() else {
                if std::mem::take(&mut has_gained) && stiffenings < MAX_STIFFENINGS {
                    self.undo_pass(true);
                    (stiffenings, softness) = (stiffenings + 1, 30.0 * softness);
                    continue;
                }
                self.undo_pass(false);
                let Some(&(next_softness, rank)) = RETRIES.get(setbacks) else {
                    break;
                };
                (setbacks, softness, retry) = (setbacks + 1, next_softness, Some(rank));
                continue;
            };
            (self.warm, has_gained) = (true, damped);
            let (row_error, spring_error) = self.end_pass(damped);
            let error = row_error.max(spring_error);
            if damped && self.coordinates.iter().any(has_run_away) {
                return Err(Setback::Runaway);
            }
            let is_acceptable = ACCEPTABLE
                .iter()
                .any(|&(passes, most)| pass >= passes && error <= most);
            if error <= PRECISION || is_acceptable && error >= 0.5 * last_error {
                return Ok(());
            }
            last_error = error;
            if row_error > spring_error.max(PRECISION) {
                // Soft springs magnify rounding.
                softness = (softness * 10.0).min(1.0);
            } else if effort <= 12 {
                softness = (softness * 0.1).max(if pass < 20 { 1e-6 } else { 1e-11 });
            }
        }
        Err(Setback::Stalled)
    }

    /// Sets the springs, at `softness` times each variable's force over its amount. Returns whether there are any.
    fn begin_pass(&mut self, softness: f64, damp_all: bool, retry: Option<f64>) -> bool {
        let is_damped = |c: &Coordinate| damp_all || c.weight + c.quadratic == 0.0;
        let mut damped = false;
        for coordinate in &mut self.coordinates {
            coordinate.set_anchor(&self.rows);
            coordinate.damping = 0.0;
            damped |= is_damped(coordinate);
        }
        if !damped {
            return false;
        }
        let (mut least, mut most) = (f64::INFINITY, 0.0_f64);
        for coordinate in &mut self.coordinates {
            let floor = (0.1 * coordinate.amount).max(1e-9 * coordinate.typical);
            coordinate.amount = coordinate
                .x
                .abs()
                .max(1e-2 * reach(coordinate, &self.rows))
                .max(floor);
            coordinate.force = coordinate.total_force(coordinate.nearby(), &self.rows);
            if coordinate.has_objective() && coordinate.force > 0.0 {
                let worth = coordinate.force * coordinate.amount;
                (least, most) = (least.min(worth), most.max(worth));
            }
        }
        let worth = if most > 0.0 {
            least.max(1e-6 * most)
        } else {
            1.0
        };
        let common = retry.map(|rank| {
            let mut worths: Vec<f64> = self
                .coordinates
                .iter()
                .map(|c| c.force * c.amount)
                .filter(|w| *w > 0.0)
                .collect();
            worths.sort_by(f64::total_cmp);
            worths
                .get((rank * (worths.len() as f64 - 1.0)) as usize)
                .copied()
                .unwrap_or(1.0)
        });
        for coordinate in self.coordinates.iter_mut().filter(|c| is_damped(c)) {
            if let Some(common) = common {
                coordinate.force = common / coordinate.amount;
            } else if coordinate.force == 0.0 || !coordinate.has_objective() {
                coordinate.force = coordinate.force.max(1e-2 * worth / coordinate.amount);
            }
            coordinate.damping =
                (softness * coordinate.force / coordinate.amount).max(f64::MIN_POSITIVE);
        }
        for (range, _) in &self.cones {
            let members = &mut self.coordinates[range.clone()];
            let amount = members
                .iter()
                .map(|member| member.amount)
                .fold(0.0, f64::max);
            let worth = members
                .iter()
                .map(|member| member.force * member.amount)
                .fold(0.0, f64::max);
            for member in members {
                (member.amount, member.force) = (amount, worth / amount);
                member.damping = (softness * member.force / amount).max(f64::MIN_POSITIVE);
            }
        }
        true
    }

    fn undo_pass(&mut self, keep_prices: bool) {
        self.coordinates
            .iter_mut()
            .for_each(|coordinate| coordinate.x = coordinate.anchor);
        self.rows.iter_mut().for_each(|row| row.step = 0.0);
        if !keep_prices {
            self.coordinates
                .iter_mut()
                .for_each(|c| c.amount = c.amount.max(10.0 * c.typical));
            self.rows.iter_mut().for_each(|row| row.base = 0.0);
            self.warm = false;
        }
        self.measure_rows();
    }

    /// Keeps the prices found, and returns the relative errors of the rows and of the forces.
    fn end_pass(&mut self, damped: bool) -> (f64, f64) {
        let (mut row_error, mut error) = (0.0_f64, 0.0_f64);
        for row in &mut self.rows {
            row_error = row_error.max(row.error());
            // A price that collapsed has left the rounding of its old value in the forces.
            if row.step.abs() > 1e3 * row.price().abs() {
                error = 1.0;
            }
            (row.base, row.step) = (row.price(), 0.0);
        }
        for coordinate in self
            .coordinates
            .iter()
            .filter(|c| damped && c.damping > 0.0)
        {
            let moved = (coordinate.x - coordinate.anchor).abs();
            if moved > 4.0 * f64::EPSILON * coordinate.x.abs() {
                let force = if coordinate.has_objective() {
                    coordinate.total_force(coordinate.x, &self.rows)
                } else {
                    coordinate.force
                };
                error =
                    error.max((coordinate.damping * moved / force).min(moved / coordinate.amount));
            }
        }
        (row_error, error)
    }

    pub fn respond(&mut self, index: usize) {
        match self.coordinates[index].cone {
            None => self.coordinates[index].respond(&self.rows),
            Some(cone) => {
                let (range, landing) = &mut self.cones[cone];
                *landing = cone::respond(&mut self.coordinates[range.clone()], &self.rows);
            }
        }
    }

    pub fn respond_all(&mut self) {
        self.coordinates
            .iter_mut()
            .filter(|c| c.cone.is_none())
            .for_each(|coordinate| coordinate.respond(&self.rows));
        for (range, landing) in &mut self.cones {
            *landing = cone::respond(&mut self.coordinates[range.clone()], &self.rows);
        }
        self.measure_rows();
    }

    pub fn measure_rows(&mut self) {
        (0..self.rows.len()).for_each(|row| self.measure_row(row));
    }

    pub fn measure_row(&mut self, index: usize) {
        let row = &mut self.rows[index];
        let (mut value, mut size, mut blur, mut give) =
            (row.constant, row.constant.abs(), 0.0, 0.0);
        for &(member, entry) in &row.members {
            let coordinate = &self.coordinates[member];
            let (part, slope, part_size) = coordinate.entries[entry].at(coordinate.x);
            value += part;
            size += part_size;
            blur += slope.abs() * coordinate.blur;
            give += slope * slope * coordinate.give;
        }
        for &(member, entry) in row.members.iter().filter(|_| !self.cones.is_empty()) {
            let coordinate = &self.coordinates[member];
            if let Some((range, Landing::Surface(shrink))) =
                coordinate.cone.map(|cone| &self.cones[cone])
            {
                let along = coordinate.entries[entry].factor * coordinate.x
                    / self.coordinates[range.start].x;
                give += along * along / coordinate.stiffness()
                    * if member == range.start {
                        0.5
                    } else {
                        0.5 - shrink
                    };
            }
        }
        (row.value, row.size, row.blur, row.give) = (value, size, blur, give);
    }
}

/// The amount of a variable that would matter to the smallest row it is in.
pub(super) fn reach(coordinate: &Coordinate, rows: &[Row]) -> f64 {
    let by_row = coordinate
        .entries
        .iter()
        .map(|entry| rows[entry.row].size / entry.at(coordinate.nearby()).1.abs());
    let least = by_row
        .filter(|amount| *amount > 0.0)
        .fold(f64::INFINITY, f64::min);
    if least.is_finite() {
        least.min(1e2 * coordinate.typical.max(coordinate.x.abs()))
    } else {
        coordinate.typical
    }
}
