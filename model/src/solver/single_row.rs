//! The commonest block, one linear row over variables with linear or quadratic objectives, in one compact array.
//! The general solver's many passes over large records cost several times as much.

use super::coordinate::Coordinate;
use super::root::{self, Probe};
use super::row::Row;
use super::tuning::TUNING;

/// The fields of a [`Coordinate`] that this case needs.
#[derive(Debug, Clone)]
struct Column {
    index: usize,
    factor: f64,
    lower: f64,
    upper: f64,
    cost: f64,
    quadratic: f64,
    /// The minimum with no bounds and a multiplier of zero.
    unconstrained: f64,
    inverse_curvature: f64,
}

#[derive(Debug, Clone)]
pub(super) struct SingleRow(Vec<Column>);

impl SingleRow {
    /// For the coordinates of a block with one row. All must be among the first `weighted`, which have weights.
    pub fn of(coordinates: &[Coordinate], weighted: usize) -> Option<SingleRow> {
        let columns = coordinates.iter().map(|c| {
            let fits = c.index < weighted && c.cone.is_none() && c.all_terms().next().is_none();
            fits.then(|| Column {
                index: c.index,
                factor: c.entries[0].factor,
                lower: c.lower,
                upper: c.upper,
                cost: c.cost,
                quadratic: c.quadratic,
                unconstrained: 0.0,
                inverse_curvature: 0.0,
            })
        });
        columns.collect::<Option<_>>().map(SingleRow)
    }

    /// Starts from the row's last multiplier. Returns false if this case needs the general solver after all.
    pub fn solve(&mut self, row: &mut Row, weights: &[f64], centre: &[f64], x: &mut [f64]) -> bool {
        let mut largest_curvature = 0.0_f64;
        for column in &mut self.0 {
            let weight = weights[column.index];
            column.inverse_curvature = (weight + column.quadratic).recip();
            column.unconstrained =
                (weight * centre[column.index] - column.cost) * column.inverse_curvature;
            largest_curvature = largest_curvature.max(column.row_curvature());
        }
        if !largest_curvature.is_normal() {
            return false;
        }
        let mut size = 0.0;
        let mut is_met = false;
        let lowest = if row.equality { f64::NEG_INFINITY } else { 0.0 };
        let scale = row.typical / largest_curvature;
        let probe = |multiplier: f64| {
            let mut residual = row.constant;
            let mut curvature = 0.0;
            let mut moved = 0.0;
            size = row.constant.abs();
            for column in &self.0 {
                let shift = multiplier * column.factor * column.inverse_curvature;
                let unbounded = column.unconstrained - shift;
                let amount = unbounded.max(column.lower).min(column.upper);
                // Adding zero turns -0 into 0.
                x[column.index] = amount + 0.0;
                residual += column.factor * amount;
                size += (column.factor * amount).abs();
                if amount == unbounded {
                    curvature += column.row_curvature();
                    moved += (column.factor * shift).abs();
                }
            }
            let is_slack = multiplier == lowest && residual <= 0.0;
            is_met = is_slack || residual.abs() <= TUNING.row_tolerance * size;
            // Where large slopes cancel, only the general solver's second pass removes their rounding.
            let is_rounding = residual.abs() <= TUNING.rounding_margin * f64::EPSILON * moved;
            Probe {
                value: -residual,
                slope: curvature,
                good: is_met || is_rounding,
            }
        };
        let multiplier = root::find(lowest, f64::INFINITY, row.multiplier, scale, probe);
        is_met &= size.is_finite();
        if is_met {
            row.multiplier = multiplier;
            row.size = size;
        }
        is_met
    }
}

impl Column {
    /// Its part in [`Row::curvature`] while it is within its bounds.
    fn row_curvature(&self) -> f64 {
        self.factor * self.factor * self.inverse_curvature
    }
}
