//! A node's block of the Newton system. With `p` its private unknowns and `b` those that it shares with
//! its parent, it passes up `K_bb - K_bp K_pp⁻¹ K_pb`, and later finds `p` from `b`.

use multiversion::multiversion;
use smallvec::smallvec;

use super::block::{self, Block, MatrixEntry};
use super::messages::OnLink;
use super::tuning::TUNING;
use super::wide::{Lanes, Wide};

/// The columns of a Schur complement that are found together: two vector registers of each half.
const LANES: usize = 8;

#[derive(Debug, Clone, Copy)]
enum Place {
    Private(usize),
    Shared(usize),
}

pub(super) struct Front {
    /// By unknown.
    places: Vec<Place>,
    /// The unknowns in each of the two groups.
    private: Vec<usize>,
    shared: Vec<usize>,
    /// `K_pp`
    block: Option<Block>,
    /// For each shared unknown, its column of `K_pb`.
    couplings: Vec<Vec<(usize, Wide)>>,
    entries: usize,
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
            block: None,
            entries: 0,
        }
    }

    /// How many the last matrix had, as the next will.
    pub fn entries(&self) -> usize {
        self.entries
    }

    /// Returns the Schur complement's lower triangle, unless the block cannot be ordered. The entries must come in
    /// the same order every time. `regularisations` are by unknown: positive for a variable, negative for a multiplier.
    pub fn factorise(
        &mut self,
        entries: &[MatrixEntry],
        regularisations: &[f64],
    ) -> Option<OnLink<Wide>> {
        self.couplings.iter_mut().for_each(Vec::clear);
        let width = self.shared.len();
        let mut schur: OnLink<Wide> = smallvec![Wide::ZERO; width * (width + 1) / 2];
        let proximal = |(position, &unknown): (usize, &usize)| MatrixEntry {
            row: position,
            column: position,
            value: regularisations[unknown].into(),
        };
        self.entries = entries.len();
        let mut inner = Vec::with_capacity(self.private.len() + entries.len());
        inner.extend(self.private.iter().enumerate().map(proximal));
        for &MatrixEntry { row, column, value } in entries {
            match (self.places[row], self.places[column]) {
                (Place::Private(row), Place::Private(column)) => {
                    inner.push(MatrixEntry { row, column, value })
                }
                (Place::Private(p), Place::Shared(s)) | (Place::Shared(s), Place::Private(p)) => {
                    if !value.is_zero() {
                        self.couplings[s].push((p, value));
                    }
                }
                (Place::Shared(a), Place::Shared(b)) => {
                    schur[triangle(a.max(b), a.min(b))] += value
                }
            }
        }
        if inner.is_empty() {
            return Some(schur);
        }
        let block = match &mut self.block {
            Some(block) => block,
            none => none.insert(Block::new(&inner, self.private.len())?),
        };
        block::factorise(block, &inner);
        // The parent cannot see how much cancels here, so each pivot takes its rounding along.
        for (row, &unknown) in self.shared.iter().enumerate() {
            let diagonal = &mut schur[triangle(row, row)];
            let rounding = TUNING.pivot_rounding * diagonal.rounded();
            *diagonal += rounding.copysign(regularisations[unknown]).into();
        }
        eliminate(block, &self.couplings, self.private.len(), &mut schur);
        Some(schur)
    }

    fn solve_private(&self, side: &[Wide], shared: &[Wide]) -> Vec<Lanes<1>> {
        let mut private: Vec<Lanes<1>> = self
            .private
            .iter()
            .map(|&unknown| side[unknown].into())
            .collect();
        for (coupling, &step) in self.couplings.iter().zip(shared) {
            for &(p, value) in coupling {
                private[p].subtract_multiple(value, step.into());
            }
        }
        if let Some(block) = &self.block {
            block::solve(block, &mut private);
        }
        private
    }

    /// A right-hand side as the parent is to see it.
    pub fn reduce(&self, side: &[Wide]) -> OnLink<Wide> {
        if self.shared.is_empty() || side.iter().all(|entry| entry.is_zero()) {
            return smallvec![Wide::ZERO; self.shared.len()];
        }
        let private = self.solve_private(side, &[]);
        let reduced = self.shared.iter().zip(&self.couplings);
        reduced
            .map(|(&unknown, coupling)| side[unknown] + negated_dot(coupling, &private).get(0))
            .collect()
    }

    /// The step of every unknown, given those of the shared ones.
    pub fn complete(&self, side: &[Wide], shared: &[Wide]) -> Vec<Wide> {
        let private = self.solve_private(side, shared);
        let step = |place: &Place| match *place {
            Place::Private(p) => private[p].get(0),
            Place::Shared(s) => shared[s],
        };
        self.places.iter().map(step).collect()
    }
}

fn triangle(row: usize, column: usize) -> usize {
    row * (row + 1) / 2 + column
}

/// Takes `K_bp K_pp⁻¹ K_pb` from the lower triangle.
#[multiversion(targets("x86_64+avx2+fma"))]
fn eliminate(block: &Block, couplings: &[Vec<(usize, Wide)>], size: usize, schur: &mut [Wide]) {
    let coupled: Vec<usize> = (0..couplings.len())
        .filter(|&s| !couplings[s].is_empty())
        .collect();
    for (position, rows) in coupled.chunks(LANES).enumerate() {
        let mut gains = vec![Lanes::<LANES>::ZERO; size];
        for (lane, &row) in rows.iter().enumerate() {
            for &(p, value) in &couplings[row] {
                let sum = gains[p].get(lane) + value;
                gains[p].set(lane, sum);
            }
        }
        block::solve(block, &mut gains);
        for &column in &coupled[..position * LANES + rows.len()] {
            let changes = negated_dot(&couplings[column], &gains);
            for (lane, &row) in rows.iter().enumerate().filter(|(_, row)| **row >= column) {
                schur[triangle(row, column)] += changes.get(lane);
            }
        }
    }
}

#[inline(always)]
fn negated_dot<const N: usize>(sparse: &[(usize, Wide)], dense: &[Lanes<N>]) -> Lanes<N> {
    let mut sum = Lanes::ZERO;
    for &(position, value) in sparse {
        sum.subtract_multiple(value, dense[position]);
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `[4 2; 2 -1] [x; y] = [8; 0]`, with y shared, has x = 1 and y = 2.
    #[test]
    fn elimination_and_completion_solve_the_whole_system() {
        let entry = |(row, column, value): (usize, usize, f64)| MatrixEntry {
            row,
            column,
            value: value.into(),
        };
        let entries = [(0, 0, 4.0), (1, 0, 2.0), (1, 1, -1.0)].map(entry);
        let mut front = Front::new(2, vec![1]);
        let schur = front.factorise(&entries, &[1e-20, -1e-20]).unwrap();
        let side = [8.0, 0.0].map(Wide::from);
        let shared = front.reduce(&side)[0] * schur[0].recip();
        let steps = front.complete(&side, &[shared]);
        assert_eq!([steps[0].rounded(), steps[1].rounded()], [1.0, 2.0]);
    }
}
