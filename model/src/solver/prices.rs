//! The rows' prices for one pass: the maximum of the concave dual function.
//!
//! Settling one row at a time always gains and finds the scale; Newton steps across rows give the speed.

use super::block::{Block, Row};
use super::cone;
use super::newton::Curvature;
use super::root::{self, FAR, Probe};

const MAX_ITERATIONS: usize = 60;

impl Block {
    /// Returns the iterations that it took, or nothing if it failed.
    pub(super) fn find_prices(&mut self) -> Option<usize> {
        if self.rows.len() == 1 {
            return self.settle_row(0).then_some(1);
        }
        self.respond_all();
        let mut best = f64::INFINITY;
        for iteration in 0..MAX_ITERATIONS + self.rows.len().min(500) {
            let error = self.worst_error();
            if error == 0.0 {
                return Some(iteration);
            }
            let sweep_all = !self.warm && iteration < 2 || error > 0.5 * best;
            best = best.min(error);
            if sweep_all {
                self.sweep(|_| true)?;
            }
            self.sweep(|row| !row.is_smooth())?;
            if self.worst_error() > 0.0 {
                self.newton_step(best)?;
            }
        }
        None
    }

    fn sweep(&mut self, chosen: impl Fn(&Row) -> bool) -> Option<()> {
        let mut swept = false;
        for index in 0..self.rows.len() {
            if self.rows[index].open_error() > 0.0 && chosen(&self.rows[index]) {
                swept = true;
                self.settle_row(index).then_some(())?;
            }
        }
        if swept {
            self.measure_rows();
        }
        Some(())
    }

    fn worst_error(&self) -> f64 {
        self.rows.iter().map(Row::open_error).fold(0.0, f64::max)
    }

    /// Finds one row's price with the others fixed. Returns false if no price is high enough.
    fn settle_row(&mut self, index: usize) -> bool {
        let row = &self.rows[index];
        let scale = if row.price() != 0.0 {
            1e-3 * row.price().abs()
        } else {
            self.price_scale(row)
        };
        let step = root::find(row.lowest_step(), f64::INFINITY, row.step, scale, |step| {
            self.rows[index].step = step;
            let mut last_cone = None;
            for position in 0..self.rows[index].members.len() {
                let member = self.rows[index].members[position].0;
                let cone = self.coordinates[member].cone;
                if cone.is_none() || cone != last_cone {
                    self.respond(member);
                }
                last_cone = cone;
            }
            self.measure_row(index);
            let row = &self.rows[index];
            Probe {
                value: -row.value,
                slope: row.give,
                good: row.open_error() == 0.0,
            }
        });
        step.abs() < 1e-10 * FAR
    }

    /// A price that would move the row's most yielding member by its typical amount.
    fn price_scale(&self, row: &Row) -> f64 {
        let members = row
            .members
            .iter()
            .map(|&(member, _)| &self.coordinates[member]);
        let worth = members
            .map(|c| c.stiffness() * c.typical * c.typical)
            .fold(f64::INFINITY, f64::min);
        Some(worth / row.typical)
            .filter(|scale| scale.is_normal())
            .unwrap_or(1.0)
    }

    fn newton_step(&mut self, best_error: f64) -> Option<()> {
        let mut curvature = Curvature::new(&self.rows);
        let mut slopes = Vec::new();
        for coordinate in self.coordinates.iter().filter(|c| c.give > 0.0) {
            slopes.clear();
            slopes.extend(
                coordinate
                    .entries
                    .iter()
                    .map(|entry| (entry.row, entry.at(coordinate.x).1)),
            );
            curvature.add(coordinate.give, &slopes);
        }
        for (range, landing) in &self.cones {
            cone::couplings(&self.coordinates[range.clone()], *landing)
                .iter()
                .for_each(|(weight, v)| curvature.add(*weight, v));
        }
        let direction = curvature.direction(&self.rows)?;
        self.line_search(&direction, best_error)
    }

    fn line_search(&mut self, direction: &[f64], best_error: f64) -> Option<()> {
        // Counting rounding as gain would chase prices for ever along rows that repeat each other.
        let counts = |row: &Row| row.is_slack() || row.open_error() > 0.0;
        let gain = |rows: &[Row]| {
            rows.iter()
                .zip(direction)
                .filter(|(row, _)| counts(row))
                .map(|(row, d)| row.value * d)
                .sum::<f64>()
        };
        let first_gain = gain(&self.rows);
        let start: Vec<f64> = self.rows.iter().map(|row| row.step).collect();
        let room = self
            .rows
            .iter()
            .zip(direction)
            .filter(|(_, d)| **d < 0.0)
            .map(|(row, d)| (row.lowest_step() - row.step) / d);
        let longest = room.fold(f64::INFINITY, f64::min).max(1.0);
        let go = |block: &mut Block, length: f64| {
            for ((row, start), d) in block.rows.iter_mut().zip(&start).zip(direction) {
                row.step = (start + length * d).max(row.lowest_step());
            }
            block.respond_all();
        };
        let (mut previous, mut safe, mut good) = ((0.0, first_gain), 0.0, false);
        let length = root::find(0.0, longest, 1.0, 1.0, |length| {
            go(self, length);
            let gain = gain(&self.rows);
            let slope = (previous.1 - gain) / (length - previous.0);
            previous = (length, gain);
            if gain >= 0.0 {
                safe = length;
            }
            let flat = length > 0.0 && -1e-3 * first_gain <= gain && gain <= 0.1 * first_gain;
            good = flat || self.worst_error() < 0.25 * best_error;
            Probe {
                value: -gain,
                slope,
                good: good || first_gain <= 0.0,
            }
        });
        if !good && length != safe {
            go(self, safe);
        }
        self.rows
            .iter()
            .all(|row| row.step.abs() < 1e-10 * FAR)
            .then_some(())
    }
}
