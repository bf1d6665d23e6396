//! The Newton direction for the multipliers, kept from taking any below zero.

use nalgebra::{DMatrix, DVector};
use nalgebra_sparse::factorization::CscCholesky;
use nalgebra_sparse::{CooMatrix, CscMatrix};

use super::row::Row;
use super::tuning::TUNING;

/// One element of a sparse column of the rows' Jacobian.
#[derive(Clone, Copy)]
pub(super) struct RowSlope {
    pub row: usize,
    pub slope: f64,
}

enum Matrix {
    Dense(DMatrix<f64>),
    Sparse(CooMatrix<f64>),
}

/// The dual function's negated Hessian among the rows that bind, scaled to a unit diagonal.
pub(super) struct DualHessian {
    rows: Vec<usize>,
    /// For each of the block's rows, its position in `rows`.
    places: Vec<Option<usize>>,
    scales: Vec<f64>,
    matrix: Matrix,
}

impl DualHessian {
    pub fn new(all: &[Row]) -> DualHessian {
        let mut rows: Vec<usize> = (0..all.len())
            .filter(|&i| !all[i].is_slack() && all[i].is_smooth())
            .collect();
        // Long rows last keeps a sparse factor sparse.
        rows.sort_by_key(|&i| all[i].entries.len());
        let mut places = vec![None; all.len()];
        for (place, &row) in rows.iter().enumerate() {
            places[row] = Some(place);
        }
        let scales = rows
            .iter()
            .map(|&i| all[i].curvature.sqrt().recip())
            .collect();
        let n = rows.len();
        let matrix = if n <= TUNING.dense_limit {
            Matrix::Dense(DMatrix::zeros(n, n))
        } else {
            Matrix::Sparse(CooMatrix::new(n, n))
        };
        DualHessian {
            rows,
            places,
            scales,
            matrix,
        }
    }

    /// Adds `weight * v * v'`.
    pub fn add(&mut self, weight: f64, v: &[RowSlope]) {
        let scaled = || {
            v.iter().filter_map(|&RowSlope { row, slope }| {
                self.places[row].map(|i| (i, slope * self.scales[i]))
            })
        };
        for (i, left) in scaled() {
            for (j, right) in scaled() {
                match &mut self.matrix {
                    Matrix::Dense(matrix) => matrix[(i, j)] += weight * left * right,
                    Matrix::Sparse(matrix) => matrix.push(i, j, weight * left * right),
                }
            }
        }
    }

    /// Climbs the quadratic model, fixing each multiplier that reaches zero on the way.
    pub fn direction(&self, all: &[Row]) -> Option<Vec<f64>> {
        let n = self.rows.len();
        let gradient = DVector::from_fn(n, |i, _| all[self.rows[i]].residual * self.scales[i]);
        let floor: Vec<f64> = (0..n)
            .map(|i| (all[self.rows[i]].lowest_step() - all[self.rows[i]].step) / self.scales[i])
            .collect();
        let mut fixed = vec![false; n];
        let mut moved = DVector::zeros(n);
        for _ in 0..TUNING.max_factorisations {
            let mut rest = &gradient - self.times(&moved);
            (0..n).filter(|&i| fixed[i]).for_each(|i| rest[i] = 0.0);
            let step = self.solve(&fixed, &rest)?;
            let room = |i: usize, moved: &DVector<f64>| {
                if step[i] < 0.0 {
                    (floor[i] - moved[i]) / step[i]
                } else {
                    f64::INFINITY
                }
            };
            let length = (0..n).map(|i| room(i, &moved)).fold(1.0, f64::min).max(0.0);
            (0..n)
                .filter(|&i| room(i, &moved) <= length)
                .for_each(|i| fixed[i] = true);
            moved += length * &step;
            if length == 1.0 {
                break;
            }
        }
        let mut direction = vec![0.0; all.len()];
        for (i, &row) in self.rows.iter().enumerate() {
            direction[row] = if fixed[i] {
                all[row].lowest_step() - all[row].step
            } else {
                moved[i] * self.scales[i]
            };
        }
        direction.iter().all(|d| d.is_finite()).then_some(direction)
    }

    fn times(&self, vector: &DVector<f64>) -> DVector<f64> {
        match &self.matrix {
            Matrix::Dense(matrix) => matrix * vector,
            Matrix::Sparse(matrix) => {
                let mut product = DVector::zeros(vector.len());
                matrix
                    .triplet_iter()
                    .for_each(|(i, j, value)| product[i] += value * vector[j]);
                product
            }
        }
    }

    /// Solves `(matrix + ridge * I) step = right` among the rows that are not `fixed`.
    fn solve(&self, fixed: &[bool], right: &DVector<f64>) -> Option<DVector<f64>> {
        let n = fixed.len();
        let diagonal = |i: usize| if fixed[i] { 1.0 } else { TUNING.ridge };
        match &self.matrix {
            Matrix::Dense(matrix) => {
                let mut reduced = DMatrix::from_fn(n, n, |i, j| {
                    if fixed[i] || fixed[j] {
                        0.0
                    } else {
                        matrix[(i, j)]
                    }
                });
                (0..n).for_each(|i| reduced[(i, i)] += diagonal(i));
                Some(reduced.cholesky()?.solve(right))
            }
            Matrix::Sparse(matrix) => {
                let mut reduced = CooMatrix::new(n, n);
                matrix
                    .triplet_iter()
                    .filter(|&(i, j, _)| !fixed[i] && !fixed[j])
                    .for_each(|(i, j, value)| reduced.push(i, j, *value));
                (0..n).for_each(|i| reduced.push(i, i, diagonal(i)));
                let factor = CscCholesky::factor(&CscMatrix::from(&reduced)).ok()?;
                Some(factor.solve(right).column(0).into_owned())
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For the Hessian `[[2, 1], [1, 2]]`, from multipliers of one.
    fn assert_direction(residuals: [f64; 2], expected: [f64; 2]) {
        let rows = residuals.map(|residual| Row {
            residual,
            multiplier: 1.0,
            curvature: 2.0,
            ..Row::default()
        });
        let unit = [0, 1].map(|row| RowSlope { row, slope: 1.0 });
        let mut hessian = DualHessian::new(&rows);
        for column in [&unit[..1], &unit[1..], &unit[..]] {
            hessian.add(1.0, column);
        }
        let direction = hessian.direction(&rows).unwrap();
        let error = (direction[0] - expected[0]).hypot(direction[1] - expected[1]);
        assert!(error < 1e-11, "{direction:?}");
    }

    #[test]
    fn the_direction_solves_the_newton_system() {
        assert_direction([4.0, 5.0], [1.0, 2.0]);
    }

    #[test]
    fn a_multiplier_stops_at_zero() {
        // The free solution is (-3, 3). With the first held at -1, the second solves -1 + 2 d = 3.
        assert_direction([-3.0, 3.0], [-1.0, 2.0]);
    }
}
