//! A set of rows that share variables, and the minimum of its Lagrangian at given multipliers.

use super::cone::Cone;
use super::coordinate::Coordinate;
use super::row::Row;
use super::single_row::SingleRow;

#[derive(Debug, Clone, Default)]
pub(super) struct Block {
    pub coordinates: Vec<Coordinate>,
    pub rows: Vec<Row>,
    pub cones: Vec<Cone>,
    /// The point and the multipliers come from an earlier pass.
    pub warm: bool,
    pub single_row: Option<SingleRow>,
}

impl Block {
    /// Minimises over the variables of one row, and measures that row only.
    pub fn minimise_row(&mut self, row: usize) {
        let mut last_cone = None;
        for index in &self.rows[row].entries {
            let coordinate = &mut self.coordinates[index.coordinate];
            let cone = coordinate.cone;
            match cone {
                None => coordinate.minimise(&self.rows),
                // A cone's members are adjacent, and move together.
                Some(_) if cone == last_cone => {}
                Some(cone) => self.cones[cone].minimise(&mut self.coordinates, &self.rows),
            }
            last_cone = cone;
        }
        self.measure_row(row);
    }

    pub fn minimise(&mut self) {
        for coordinate in self.coordinates.iter_mut().filter(|c| c.cone.is_none()) {
            coordinate.minimise(&self.rows);
        }
        for cone in &mut self.cones {
            cone.minimise(&mut self.coordinates, &self.rows);
        }
        self.measure_rows();
    }

    pub fn measure_rows(&mut self) {
        (0..self.rows.len()).for_each(|row| self.measure_row(row));
    }

    fn measure_row(&mut self, row: usize) {
        let row = &mut self.rows[row];
        let mut residual = row.constant;
        let mut size = row.constant.abs();
        let mut rounding = 0.0;
        let mut curvature = 0.0;
        for index in &row.entries {
            let coordinate = &self.coordinates[index.coordinate];
            let part = coordinate.entries[index.entry].at(coordinate.x);
            residual += part.value;
            size += part.size;
            rounding += part.slope.abs() * coordinate.rounding;
            curvature += part.slope * part.slope * coordinate.inverse_curvature;
        }
        for index in row.entries.iter().filter(|_| !self.cones.is_empty()) {
            let coordinate = &self.coordinates[index.coordinate];
            let factor = coordinate.entries[index.entry].factor;
            if let Some(cone) = coordinate.cone
                && let Some(part) =
                    self.cones[cone].row_curvature(&self.coordinates, index.coordinate, factor)
            {
                curvature += part;
            }
        }
        row.residual = residual;
        row.size = size;
        row.rounding = rounding;
        row.curvature = curvature;
    }
}
