//! The weights of a pass's proximal terms.
//!
//! A variable's penalty is `relative * slope_size / amount`, so one relative penalty suits every unit.
//! The product `slope_size * amount` is in the objective's unit, and is called its objective scale.

use super::block::Block;
use super::coordinate::Coordinate;
use super::row::Row;
use super::termination::PassResiduals;
use super::tuning::TUNING;

pub(super) struct Penalty {
    relative: f64,
    /// After a restart, variables with curvature of their own are penalised too.
    covers_all: bool,
    /// For one pass after a restart, all variables take this quantile of their objective scales.
    quantile: Option<f64>,
}

impl Penalty {
    pub fn new(block: &Block) -> Penalty {
        let relative = if block.warm {
            TUNING.warm_penalty
        } else {
            TUNING.cold_penalty
        };
        Penalty {
            relative,
            covers_all: false,
            quantile: None,
        }
    }

    /// Follows a good pass.
    pub fn adapt(&mut self, pass: usize, residuals: PassResiduals) {
        if residuals.primal > residuals.dual.max(TUNING.tolerance) {
            // A small penalty magnifies rounding in the rows.
            self.relative = (self.relative * TUNING.pass_factor).min(TUNING.cold_penalty);
        } else {
            let floor = if pass < TUNING.early_passes {
                TUNING.early_floor
            } else {
                TUNING.late_floor
            };
            self.relative = (self.relative * TUNING.pass_factor.recip()).max(floor);
        }
    }

    pub fn backtrack(&mut self) {
        self.relative *= TUNING.backtrack_factor;
    }

    pub fn restart(&mut self, quantile: f64) {
        self.relative = TUNING.cold_penalty;
        self.covers_all = true;
        self.quantile = Some(quantile);
    }

    /// Sets each coordinate's penalty for one pass. Returns whether any has one.
    pub fn apply(&mut self, block: &mut Block) -> bool {
        let quantile = self.quantile.take();
        for coordinate in &mut block.coordinates {
            coordinate.penalty = 0.0;
        }
        if !block.coordinates.iter().any(|c| self.covers(c)) {
            return false;
        }
        for coordinate in &mut block.coordinates {
            measure(coordinate, &block.rows);
        }
        let least = least_objective_scale(&block.coordinates);
        let common = quantile.map(|quantile| objective_scale_at(quantile, &block.coordinates));
        for c in block.coordinates.iter_mut().filter(|c| self.covers(c)) {
            if let Some(common) = common {
                c.slope_size = common / c.amount;
            } else if c.slope_size == 0.0 || !c.has_objective() {
                c.slope_size = c.slope_size.max(TUNING.unvalued_share * least / c.amount);
            }
            self.set(c);
        }
        for cone in &block.cones {
            self.equalise(&mut block.coordinates[cone.members.clone()]);
        }
        true
    }

    fn covers(&self, coordinate: &Coordinate) -> bool {
        self.covers_all || coordinate.weight + coordinate.quadratic == 0.0
    }

    fn set(&self, coordinate: &mut Coordinate) {
        let penalty = self.relative * coordinate.slope_size / coordinate.amount;
        coordinate.penalty = penalty.max(f64::MIN_POSITIVE);
    }

    /// A cone's minimum is a projection only if all its members have the same penalty.
    fn equalise(&self, members: &mut [Coordinate]) {
        let amount = members.iter().map(|c| c.amount).fold(0.0, f64::max);
        let scale = members.iter().map(objective_scale).fold(0.0, f64::max);
        for member in members {
            member.amount = amount;
            member.slope_size = scale / amount;
            self.set(member);
        }
    }
}

/// Brings `amount` and `slope_size` up to date.
fn measure(coordinate: &mut Coordinate, rows: &[Row]) {
    let decayed = TUNING.pass_factor.recip() * coordinate.amount;
    let floor = decayed.max(TUNING.amount_floor * coordinate.typical);
    let size = coordinate.x.abs();
    let reach = coordinate.reach(rows, |_| true);
    let reach = if reach.is_finite() {
        reach.min(TUNING.reach_share.recip() * coordinate.typical.max(size))
    } else {
        coordinate.typical
    };
    coordinate.amount = size.max(TUNING.reach_share * reach).max(floor);
    coordinate.slope_size = coordinate.slope_size_at(coordinate.off_bounds(), rows);
}

fn objective_scale(coordinate: &Coordinate) -> f64 {
    coordinate.slope_size * coordinate.amount
}

/// Among the variables that have an objective; one if none has.
fn least_objective_scale(coordinates: &[Coordinate]) -> f64 {
    let mut least = f64::INFINITY;
    let mut most = 0.0_f64;
    for c in coordinates
        .iter()
        .filter(|c| c.has_objective() && c.slope_size > 0.0)
    {
        least = least.min(objective_scale(c));
        most = most.max(objective_scale(c));
    }
    if most > 0.0 {
        least.max(TUNING.objective_scale_floor * most)
    } else {
        1.0
    }
}

fn objective_scale_at(quantile: f64, coordinates: &[Coordinate]) -> f64 {
    let mut scales: Vec<f64> = coordinates
        .iter()
        .map(objective_scale)
        .filter(|scale| *scale > 0.0)
        .collect();
    scales.sort_by(f64::total_cmp);
    let rank = quantile * (scales.len() as f64 - 1.0);
    scales.get(rank as usize).copied().unwrap_or(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_penalty_falls_to_a_floor_and_rises_when_rows_lag() {
        let mut penalty = Penalty::new(&Block::default());
        let lagging_slopes = PassResiduals {
            primal: 0.0,
            dual: 1.0,
        };
        (0..10).for_each(|pass| penalty.adapt(pass, lagging_slopes));
        assert_eq!(penalty.relative, TUNING.early_floor);
        let lagging_rows = PassResiduals {
            primal: 1.0,
            dual: 0.0,
        };
        (10..20).for_each(|pass| penalty.adapt(pass, lagging_rows));
        assert_eq!(penalty.relative, TUNING.cold_penalty);
    }

    #[test]
    fn only_a_variable_without_curvature_gets_slope_over_amount() {
        let mut linear = Coordinate::new(0);
        linear.cost = -6.0;
        linear.x = 2.0;
        let mut curved = linear.clone();
        curved.quadratic = 1.0;
        let mut block = Block {
            coordinates: vec![linear, curved],
            ..Block::default()
        };
        assert!(Penalty::new(&block).apply(&mut block));
        assert_eq!(block.coordinates[0].penalty, 3.0);
        assert_eq!(block.coordinates[1].penalty, 0.0);
    }
}
