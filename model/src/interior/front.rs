//! A node's block of the Newton system. With `p` its private unknowns and `b` those that it shares with
//! its parent, it passes up `K_bb - K_bp K_pp⁻¹ K_pb`, and later finds `p` from `b`.

use nalgebra::DMatrix;

use super::block::{Block, MatrixEntry};
use super::tuning::PIVOT_ROUNDING;

#[derive(Debug, Clone, Copy)]
enum Place {
    Private(usize),
    Shared(usize),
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
    /// `K_pp`
    block: Option<Block>,
    /// For each shared unknown, its column of `K_pb`.
    couplings: Vec<Vec<(usize, f64)>>,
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
                    if a == b {
                        inner[a].value += (PIVOT_ROUNDING * value).copysign(inner[a].value);
                    }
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
        self.eliminate(&mut schur);
        Some(schur)
    }

    /// Takes `K_bp K_pp⁻¹ K_pb` from the lower triangle.
    fn eliminate(&mut self, schur: &mut [f64]) {
        let Some(block) = &mut self.block else { return };
        let coupled: Vec<usize> = (0..self.couplings.len())
            .filter(|&s| !self.couplings[s].is_empty())
            .collect();
        let as_matrix = || {
            let mut matrix = DMatrix::zeros(self.private.len(), coupled.len());
            for (column, &s) in coupled.iter().enumerate() {
                for &(p, value) in &self.couplings[s] {
                    matrix[(p, column)] += value;
                }
            }
            matrix
        };
        if let Some([couplings, gains]) = block.solve_columns(as_matrix) {
            let product = couplings.transpose() * gains;
            for (a, &row) in coupled.iter().enumerate() {
                for (b, &column) in coupled[..=a].iter().enumerate() {
                    schur[triangle(row, column)] -= product[(b, a)];
                }
            }
            return;
        }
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
