//! The rows' multipliers for one pass: the maximum of the concave dual function, whose gradient is the residuals.
//!
//! Coordinate ascent, one row at a time, always gains and finds the scale. Newton steps across rows give the speed.

use super::block::Block;
use super::newton::{DualHessian, RowSlope};
use super::root::{self, Probe};
use super::row::Row;
use super::tuning::TUNING;

/// Returns nothing if it failed.
pub(super) fn find(block: &mut Block) -> Option<()> {
    if block.rows.len() == 1 {
        return solve_row(block, 0);
    }
    block.minimise();
    let mut best = f64::INFINITY;
    let extra = block.rows.len().min(TUNING.max_extra_iterations);
    for iteration in 0..TUNING.base_iterations + extra {
        let residual = worst_residual(block);
        if residual == 0.0 {
            return Some(());
        }
        let is_cold = !block.warm && iteration < TUNING.cold_sweeps;
        if is_cold || residual > TUNING.stagnation * best {
            sweep(block, |_| true)?;
        }
        best = best.min(residual);
        // Newton's method cannot see a row that has no curvature.
        sweep(block, |row| !row.is_smooth())?;
        if worst_residual(block) > 0.0 {
            let direction = dual_hessian(block).direction(&block.rows)?;
            line_search(block, &direction)?;
        }
    }
    None
}

fn worst_residual(block: &Block) -> f64 {
    block
        .rows
        .iter()
        .map(Row::significant_residual)
        .fold(0.0, f64::max)
}

/// Solves each chosen row that is not met, in turn.
fn sweep(block: &mut Block, chosen: impl Fn(&Row) -> bool) -> Option<()> {
    let mut swept = false;
    for index in 0..block.rows.len() {
        let row = &block.rows[index];
        if row.significant_residual() > 0.0 && chosen(row) {
            swept = true;
            solve_row(block, index)?;
        }
    }
    if swept {
        block.measure_rows();
    }
    Some(())
}

/// Finds one row's multiplier with the others fixed. Fails if none is large enough.
fn solve_row(block: &mut Block, index: usize) -> Option<()> {
    let row = &block.rows[index];
    let scale = if row.trial_multiplier() != 0.0 {
        TUNING.first_step * row.trial_multiplier().abs()
    } else {
        multiplier_scale(block, row)
    };
    let step = root::find(row.lowest_step(), f64::INFINITY, row.step, scale, |step| {
        block.rows[index].step = step;
        block.minimise_row(index);
        let row = &block.rows[index];
        Probe {
            value: -row.residual,
            slope: row.curvature,
            good: row.significant_residual() == 0.0,
        }
    });
    (step.abs() < TUNING.huge).then_some(())
}

/// A multiplier that would move the row's least curved variable by its typical amount.
fn multiplier_scale(block: &Block, row: &Row) -> f64 {
    let coordinates = row
        .entries
        .iter()
        .map(|index| &block.coordinates[index.coordinate]);
    let objective_scale = coordinates
        .map(|c| c.curvature() * c.typical * c.typical)
        .fold(f64::INFINITY, f64::min);
    let scale = objective_scale / row.typical;
    if scale.is_normal() { scale } else { 1.0 }
}

/// `J H^-1 J'`, for the rows' Jacobian `J` and the Lagrangian's Hessian `H`.
fn dual_hessian(block: &Block) -> DualHessian {
    let mut hessian = DualHessian::new(&block.rows);
    let mut slopes = Vec::new();
    for coordinate in block
        .coordinates
        .iter()
        .filter(|c| c.inverse_curvature > 0.0)
    {
        slopes.clear();
        slopes.extend(coordinate.entries.iter().map(|entry| RowSlope {
            row: entry.row,
            slope: entry.at(coordinate.x).slope,
        }));
        hessian.add(coordinate.inverse_curvature, &slopes);
    }
    for cone in &block.cones {
        for coupling in cone.couplings(&block.coordinates) {
            hessian.add(coupling.weight, &coupling.slopes);
        }
    }
    hessian
}

/// The dual function's slope along `direction`. Residuals that are only rounding are left out: they
/// would drive the multipliers of rows that repeat each other apart for ever.
fn dual_slope(rows: &[Row], direction: &[f64]) -> f64 {
    rows.iter()
        .zip(direction)
        .filter(|(row, _)| row.is_slack() || row.significant_residual() > 0.0)
        .map(|(row, d)| row.residual * d)
        .sum()
}

/// The length at which a multiplier reaches zero. The direction is built to allow a length of one.
fn longest_step(rows: &[Row], direction: &[f64]) -> f64 {
    let falling = rows.iter().zip(direction).filter(|(_, d)| **d < 0.0);
    let room = falling.map(|(row, d)| (row.lowest_step() - row.step) / d);
    room.fold(f64::INFINITY, f64::min).max(1.0)
}

/// Moves along `direction` to near the root of [`dual_slope`], by the secant method. Fails if a multiplier diverges.
fn line_search(block: &mut Block, direction: &[f64]) -> Option<()> {
    debug_assert_eq!(direction.len(), block.rows.len());
    let first_slope = dual_slope(&block.rows, direction);
    let flat = -TUNING.overshoot * first_slope..=TUNING.slope_reduction * first_slope;
    let start: Vec<f64> = block.rows.iter().map(|row| row.step).collect();
    let go = |block: &mut Block, length: f64| {
        for ((row, start), d) in block.rows.iter_mut().zip(&start).zip(direction) {
            row.step = (start + length * d).max(row.lowest_step());
        }
        block.minimise();
    };
    let mut last_length = 0.0;
    let mut last_slope = first_slope;
    // The last length at which the dual function still rose.
    let mut safe_length = 0.0;
    let mut good = false;
    let longest = longest_step(&block.rows, direction);
    let length = root::find(0.0, longest, 1.0, 1.0, |length| {
        go(block, length);
        let slope = dual_slope(&block.rows, direction);
        let secant = (last_slope - slope) / (length - last_length);
        last_length = length;
        last_slope = slope;
        if slope >= 0.0 {
            safe_length = length;
        }
        good = length > 0.0 && flat.contains(&slope);
        Probe {
            value: -slope,
            slope: secant,
            good: good || first_slope <= 0.0,
        }
    });
    if !good && length != safe_length {
        go(block, safe_length);
    }
    block
        .rows
        .iter()
        .all(|row| row.step.abs() < TUNING.huge)
        .then_some(())
}
