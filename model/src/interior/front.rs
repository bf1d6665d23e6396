//! A node's block of the Newton system. With `p` its private unknowns and `b` those that it shares with
//! its parent, it passes up `K_bb - K_bp K_pp⁻¹ K_pb`, and later finds `p` from `b`.

use clarabel::algebra::CscMatrix;
use clarabel::qdldl::{QDLDLFactorisation, QDLDLSettings};

use super::tuning::{REFINED, REFINEMENTS, REPLACED_PIVOT, SMALLEST_PIVOT};

#[derive(Debug, Clone, Copy)]
enum Place {
    Private(usize),
    Shared(usize),
}

/// One of the two entries of a symmetric pair. Repeats add up.
#[derive(Debug, Clone, Copy)]
pub(super) struct MatrixEntry {
    pub row: usize,
    pub column: usize,
    pub value: f64,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Scaling {
    /// The unknown's natural size.
    pub unit: f64,
    /// Added to its pivot in that unit: positive for a variable, and negative for a multiplier.
    pub regularisation: f64,
}

pub(super) struct Front {
    /// By unknown.
    places: Vec<Place>,
    /// The unknowns in each of the two groups.
    private: Vec<usize>,
    shared: Vec<usize>,
    /// By private unknown: the unit in which `block` and `couplings` measure it.
    units: Vec<f64>,
    block: Option<Block>,
    /// For each shared unknown, its column of `K_pb`.
    couplings: Vec<Vec<(usize, f64)>>,
}

/// `K_pp`, whose pattern never changes.
struct Block {
    /// The upper triangle.
    matrix: CscMatrix<f64>,
    /// Where each assembled entry goes in it.
    slots: Vec<usize>,
    factors: QDLDLFactorisation<f64>,
}

impl Front {
    pub fn new(unknowns: usize, shared: Vec<usize>) -> Front {
        let mut places = vec![None; unknowns];
        for (position, &unknown) in shared.iter().enumerate() {
            places[unknown] = Some(Place::Shared(position));
        }
        let private: Vec<usize> = (0..unknowns)
            .filter(|&unknown| places[unknown].is_none())
            .collect();
        for (position, &unknown) in private.iter().enumerate() {
            places[unknown] = Some(Place::Private(position));
        }
        Front {
            places: places.into_iter().flatten().collect(),
            couplings: vec![Vec::new(); shared.len()],
            private,
            shared,
            units: Vec::new(),
            block: None,
        }
    }

    pub fn shared(&self) -> &[usize] {
        &self.shared
    }

    pub fn is_private(&self, unknown: usize) -> bool {
        matches!(self.places[unknown], Place::Private(_))
    }

    /// Returns the Schur complement's lower triangle, unless the block cannot be factorised. The entries
    /// must come in the same order every time. `scaling` is asked of each private unknown.
    pub fn factorise(
        &mut self,
        entries: &[MatrixEntry],
        scaling: impl Fn(usize) -> Scaling,
    ) -> Option<Vec<f64>> {
        let scalings: Vec<Scaling> = self
            .private
            .iter()
            .map(|&unknown| scaling(unknown))
            .collect();
        self.units = scalings.iter().map(|scaling| scaling.unit).collect();
        self.couplings.iter_mut().for_each(Vec::clear);
        let width = self.shared.len();
        let mut schur = vec![0.0; width * (width + 1) / 2];
        let proximal = |(position, scaling): (usize, &Scaling)| MatrixEntry {
            row: position,
            column: position,
            value: scaling.regularisation,
        };
        let mut inner: Vec<MatrixEntry> = scalings.iter().enumerate().map(proximal).collect();
        for entry in entries {
            match (self.places[entry.row], self.places[entry.column]) {
                (Place::Private(a), Place::Private(b)) => {
                    let value = entry.value * self.units[a] * self.units[b];
                    inner.push(MatrixEntry {
                        row: a.min(b),
                        column: a.max(b),
                        value,
                    });
                }
                (Place::Private(p), Place::Shared(s)) | (Place::Shared(s), Place::Private(p)) => {
                    self.couplings[s].push((p, entry.value * self.units[p]))
                }
                (Place::Shared(a), Place::Shared(b)) => {
                    schur[triangle(a.max(b), a.min(b))] += entry.value
                }
            }
        }
        if inner.is_empty() {
            return Some(schur);
        }
        match &mut self.block {
            Some(block) => block.refactorise(&inner)?,
            None => self.block = Some(Block::new(&inner, self.private.len())?),
        }
        let block = self.block.as_mut()?;
        for (row, coupling) in self
            .couplings
            .iter()
            .enumerate()
            .filter(|(_, coupling)| !coupling.is_empty())
        {
            let mut side = vec![0.0; self.private.len()];
            for &(p, value) in coupling {
                side[p] += value;
            }
            let gain = block.solve(&side);
            for (column, other) in self.couplings[..=row].iter().enumerate() {
                schur[triangle(row, column)] -= dot(other, &gain);
            }
        }
        Some(schur)
    }

    fn solve_private(&mut self, side: &[f64], shared: &[f64]) -> Vec<f64> {
        let scaled = self
            .private
            .iter()
            .zip(&self.units)
            .map(|(&unknown, unit)| side[unknown] * unit);
        let mut scaled: Vec<f64> = scaled.collect();
        for (coupling, step) in self.couplings.iter().zip(shared) {
            for &(p, value) in coupling {
                scaled[p] -= value * step;
            }
        }
        self.block
            .as_mut()
            .map(|block| block.solve(&scaled))
            .unwrap_or_default()
    }

    /// A right-hand side as the parent is to see it.
    pub fn reduce(&mut self, side: &[f64]) -> Vec<f64> {
        if self.shared.is_empty() {
            return Vec::new();
        }
        let private = self.solve_private(side, &[]);
        let reduced = self.shared.iter().zip(&self.couplings);
        reduced
            .map(|(&unknown, coupling)| side[unknown] - dot(coupling, &private))
            .collect()
    }

    /// The step of every unknown, given those of the shared ones.
    pub fn complete(&mut self, side: &[f64], shared: &[f64]) -> Vec<f64> {
        let private = self.solve_private(side, shared);
        let step = |place: &Place| match *place {
            Place::Private(p) => private[p] * self.units[p],
            Place::Shared(s) => shared[s],
        };
        self.places.iter().map(step).collect()
    }
}

fn triangle(row: usize, column: usize) -> usize {
    row * (row + 1) / 2 + column
}

fn dot(sparse: &[(usize, f64)], dense: &[f64]) -> f64 {
    sparse
        .iter()
        .map(|&(position, value)| value * dense[position])
        .sum()
}

fn largest(numbers: &[f64]) -> f64 {
    numbers
        .iter()
        .fold(0.0, |largest, number| number.abs().max(largest))
}

impl Block {
    /// The first `size` entries are the diagonal's, and give each pivot's sign.
    fn new(entries: &[MatrixEntry], size: usize) -> Option<Block> {
        let mut order: Vec<usize> = (0..entries.len()).collect();
        order.sort_unstable_by_key(|&i| (entries[i].column, entries[i].row));
        let mut slots = vec![0; entries.len()];
        let mut starts = vec![0; size + 1];
        let mut rows = Vec::new();
        let mut values = Vec::new();
        for same in order.chunk_by(|&a, &b| {
            (entries[a].column, entries[a].row) == (entries[b].column, entries[b].row)
        }) {
            for &i in same {
                slots[i] = rows.len();
            }
            rows.push(entries[same[0]].row);
            values.push(same.iter().map(|&i| entries[i].value).sum());
            starts[entries[same[0]].column + 1] = rows.len();
        }
        let matrix = CscMatrix::new(size, size, starts, rows, values);
        let settings = QDLDLSettings {
            Dsigns: Some(
                entries[..size]
                    .iter()
                    .map(|entry| entry.value.signum() as i8)
                    .collect(),
            ),
            regularize_eps: SMALLEST_PIVOT,
            regularize_delta: REPLACED_PIVOT,
            ..QDLDLSettings::default()
        };
        let factors = QDLDLFactorisation::new(&matrix, Some(settings)).ok()?;
        Some(Block {
            matrix,
            slots,
            factors,
        })
    }

    fn refactorise(&mut self, entries: &[MatrixEntry]) -> Option<()> {
        debug_assert_eq!(entries.len(), self.slots.len());
        self.matrix.nzval.fill(0.0);
        for (entry, &slot) in entries.iter().zip(&self.slots) {
            self.matrix.nzval[slot] += entry.value;
        }
        let all: Vec<usize> = (0..self.matrix.nzval.len()).collect();
        self.factors.update_values(&all, &self.matrix.nzval);
        self.factors.refactor().ok()
    }

    /// The factorisation does not pivot, so its solution is refined for as long as that helps.
    fn solve(&mut self, side: &[f64]) -> Vec<f64> {
        let mut best = side.to_vec();
        self.factors.solve(&mut best);
        let mut residual = self.residual(side, &best);
        for _ in 0..REFINEMENTS {
            let error = largest(&residual);
            if error <= REFINED * largest(side) {
                break;
            }
            self.factors.solve(&mut residual);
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

#[cfg(test)]
mod tests {
    use super::*;

    /// `[4 2; 2 -1] [x; y] = [8; 0]`, with y shared, has x = 1 and y = 2.
    #[test]
    fn elimination_and_completion_solve_the_whole_system() {
        let entries = [(0, 0, 4.0), (1, 0, 2.0), (1, 1, -1.0)]
            .map(|(row, column, value)| MatrixEntry { row, column, value });
        let mut front = Front::new(2, vec![1]);
        let schur = front
            .factorise(&entries, |_| Scaling {
                unit: 3.0,
                regularisation: 1e-12,
            })
            .unwrap();
        let shared = front.reduce(&[8.0, 0.0])[0] / schur[0];
        let steps = front.complete(&[8.0, 0.0], &[shared]);
        assert!(
            (steps[0] - 1.0).abs() < 1e-8 && (steps[1] - 2.0).abs() < 1e-8,
            "{steps:?}"
        );
    }
}
