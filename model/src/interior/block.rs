//! The factors of a node's private block of the Newton system.

use clarabel::algebra::CscMatrix;
use clarabel::qdldl::{QDLDLFactorisation, QDLDLSettings};
use nalgebra::{DMatrix, DVectorViewMut, Dyn, LU};

use super::tuning::factors::{
    DENSE_FILL, DENSE_SIZE, REFINED, REFINEMENTS, REPLACED_PIVOT, SMALLEST_PIVOT,
};

/// One of the two entries of a symmetric pair. Repeats add up.
#[derive(Debug, Clone, Copy)]
pub(super) struct MatrixEntry {
    pub row: usize,
    pub column: usize,
    pub value: f64,
}

/// Its pattern never changes.
pub(super) struct Block {
    /// The upper triangle.
    matrix: CscMatrix<f64>,
    /// Where each assembled entry goes in it.
    slots: Vec<usize>,
    factors: Factors,
}

enum Factors {
    /// It pivots, and so copes with rows that repeat each other and with variables that no row holds.
    Dense(LU<f64, Dyn, Dyn>),
    Sparse(Box<QDLDLFactorisation<f64>>),
}

fn largest(numbers: &[f64]) -> f64 {
    numbers
        .iter()
        .fold(0.0, |largest, number| number.abs().max(largest))
}

fn dense_factors(upper: &CscMatrix<f64>) -> Option<Factors> {
    let mut full = DMatrix::zeros(upper.n, upper.n);
    for (column, span) in upper.colptr.windows(2).enumerate() {
        for slot in span[0]..span[1] {
            full[(upper.rowval[slot], column)] = upper.nzval[slot];
            full[(column, upper.rowval[slot])] = upper.nzval[slot];
        }
    }
    let factors = full.lu();
    factors.is_invertible().then_some(Factors::Dense(factors))
}

impl Block {
    /// The first `size` entries are the diagonal's, and give each pivot's sign.
    pub fn new(entries: &[MatrixEntry], size: usize) -> Option<Block> {
        let place = |&i: &usize| (entries[i].column, entries[i].row);
        let mut order: Vec<usize> = (0..entries.len()).collect();
        order.sort_unstable_by_key(place);
        let mut slots = vec![0; entries.len()];
        let mut starts = vec![0; size + 1];
        let mut rows = Vec::new();
        let mut values = Vec::new();
        for same in order.chunk_by(|a, b| place(a) == place(b)) {
            for &i in same {
                slots[i] = rows.len();
            }
            rows.push(entries[same[0]].row);
            values.push(same.iter().map(|&i| entries[i].value).sum());
            starts[entries[same[0]].column + 1] = rows.len();
        }
        let matrix = CscMatrix::new(size, size, starts, rows, values);
        let factors = if size <= DENSE_SIZE || matrix.nzval.len() * DENSE_FILL > size * size {
            dense_factors(&matrix)?
        } else {
            let signs = entries[..size]
                .iter()
                .map(|entry| entry.value.signum() as i8);
            let settings = QDLDLSettings {
                Dsigns: Some(signs.collect()),
                regularize_eps: SMALLEST_PIVOT,
                regularize_delta: REPLACED_PIVOT,
                ..QDLDLSettings::default()
            };
            Factors::Sparse(Box::new(
                QDLDLFactorisation::new(&matrix, Some(settings)).ok()?,
            ))
        };
        Some(Block {
            matrix,
            slots,
            factors,
        })
    }

    pub fn refactorise(&mut self, entries: &[MatrixEntry]) -> Option<()> {
        debug_assert_eq!(entries.len(), self.slots.len());
        self.matrix.nzval.fill(0.0);
        for (entry, &slot) in entries.iter().zip(&self.slots) {
            self.matrix.nzval[slot] += entry.value;
        }
        match &mut self.factors {
            Factors::Dense(_) => self.factors = dense_factors(&self.matrix)?,
            Factors::Sparse(factors) => {
                let all: Vec<usize> = (0..self.matrix.nzval.len()).collect();
                factors.update_values(&all, &self.matrix.nzval);
                factors.refactor().ok()?;
            }
        }
        Some(())
    }

    fn substitute(&mut self, side: &mut [f64]) {
        match &mut self.factors {
            Factors::Dense(factors) => {
                _ = factors.solve_mut(&mut DVectorViewMut::from_slice(side, self.matrix.n))
            }
            Factors::Sparse(factors) => factors.solve(side),
        }
    }

    /// Solves for every column at once, if the factors are dense.
    pub fn solve_columns(&self, sides: impl FnOnce() -> DMatrix<f64>) -> Option<[DMatrix<f64>; 2]> {
        let Factors::Dense(factors) = &self.factors else {
            return None;
        };
        let sides = sides();
        let solutions = factors.solve(&sides)?;
        Some([sides, solutions])
    }

    /// The solution is refined for as long as that helps.
    pub fn solve(&mut self, side: &[f64]) -> Vec<f64> {
        let mut best = side.to_vec();
        self.substitute(&mut best);
        let mut residual = self.residual(side, &best);
        for _ in 0..REFINEMENTS {
            let error = largest(&residual);
            if error <= REFINED * largest(side) {
                break;
            }
            self.substitute(&mut residual);
            let refined: Vec<f64> = best
                .iter()
                .zip(&residual)
                .map(|(value, change)| value + change)
                .collect();
            residual = self.residual(side, &refined);
            if largest(&residual) >= error {
                break;
            }
            best = refined;
        }
        best
    }

    fn residual(&self, side: &[f64], solution: &[f64]) -> Vec<f64> {
        let CscMatrix {
            colptr,
            rowval,
            nzval,
            ..
        } = &self.matrix;
        let mut residual = side.to_vec();
        for (column, span) in colptr.windows(2).enumerate() {
            for slot in span[0]..span[1] {
                let row = rowval[slot];
                residual[row] -= nzval[slot] * solution[column];
                if row != column {
                    residual[column] -= nzval[slot] * solution[row];
                }
            }
        }
        residual
    }
}
