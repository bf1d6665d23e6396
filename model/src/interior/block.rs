//! The factors `L D Lᵀ` of a node's private block of the Newton system, in wide numbers.
//!
//! The block is quasi-definite, so any order of elimination works, and the order is chosen once, for little fill.
//! `L` is found a row at a time (Davis, "Direct Methods for Sparse Linear Systems", chapter 4).

use multiversion::multiversion;

use super::tuning::TUNING;
use super::wide::{Lanes, Wide};

/// Scattered entries that are worked on together: one vector register of each half.
const GATHERED: usize = 4;

/// One of the two entries of a symmetric pair. Repeats add up.
#[derive(Debug, Clone, Copy)]
pub(super) struct MatrixEntry {
    pub row: usize,
    pub column: usize,
    pub value: Wide,
}

/// Lists of indices, one after another.
#[derive(Default)]
struct Lists {
    starts: Vec<usize>,
    items: Vec<usize>,
}

impl Lists {
    /// Each pair is a list and an item of it. The items keep their order.
    fn new(count: usize, pairs: impl Iterator<Item = (usize, usize)> + Clone) -> Lists {
        let mut starts = vec![0; count + 1];
        for (list, _) in pairs.clone() {
            starts[list + 1] += 1;
        }
        for list in 0..count {
            starts[list + 1] += starts[list];
        }
        let mut ends = starts.clone();
        let mut items = vec![0; starts[count]];
        for (list, item) in pairs {
            items[ends[list]] = item;
            ends[list] += 1;
        }
        Lists { starts, items }
    }

    fn span(&self, list: usize) -> std::ops::Range<usize> {
        self.starts[list]..self.starts[list + 1]
    }

    fn get(&self, list: usize) -> &[usize] {
        &self.items[self.span(list)]
    }

    fn count(&self) -> usize {
        self.starts.len() - 1
    }

    fn transposed(&self) -> Lists {
        let pairs = |list| self.get(list).iter().map(move |&item| (item, list));
        Lists::new(self.count(), (0..self.count()).flat_map(pairs))
    }
}

/// Its pattern never changes. All fields but `ranks` number the unknowns in the order of elimination.
pub(super) struct Block {
    /// Each unknown's place in that order.
    ranks: Vec<usize>,
    /// For each row, the positions of the entries that lie in it, up to the diagonal.
    entries_by_row: Lists,
    /// The pattern of `L` below the diagonal, both ways.
    rows: Lists,
    columns: Lists,
    /// As in `columns`.
    factors: Vec<Wide>,
    inverse_pivots: Vec<Wide>,
}

/// Each unknown's place in an order of approximately least degree.
fn ranks(entries: &[MatrixEntry], size: usize) -> Option<Vec<usize>> {
    let place = |entry: &MatrixEntry| (entry.row.min(entry.column), entry.row.max(entry.column));
    let sorted = Lists::new(size, entries.iter().map(place)).transposed();
    let distinct = |column| {
        sorted
            .get(column)
            .chunk_by(usize::eq)
            .map(move |rows| (column, rows[0]))
    };
    let pattern = Lists::new(size, (0..size).flat_map(distinct));
    let control = amd::Control::default();
    let (_, ranks, _) = amd::order(size, &pattern.starts, &pattern.items, &control).ok()?;
    Some(ranks)
}

/// For each row of `L`, the columns in which it has entries: those on the paths from the matrix's own up the
/// elimination tree.
fn fill(matrix_rows: &Lists) -> Lists {
    let size = matrix_rows.count();
    let mut parents = vec![None; size];
    let mut last_rows = vec![usize::MAX; size];
    let mut filled = Lists {
        starts: vec![0],
        items: Vec::new(),
    };
    for row in 0..size {
        last_rows[row] = row;
        for &first in matrix_rows.get(row) {
            let mut column = first;
            while last_rows[column] != row {
                last_rows[column] = row;
                filled.items.push(column);
                column = *parents[column].get_or_insert(row);
            }
        }
        filled.starts.push(filled.items.len());
    }
    filled
}

impl Block {
    /// Only the entries' places count. Every unknown must have one on the diagonal.
    pub fn new(entries: &[MatrixEntry], size: usize) -> Option<Block> {
        let ranks = ranks(entries, size)?;
        let places = entries.iter().map(|entry| {
            let (a, b) = (ranks[entry.row], ranks[entry.column]);
            (a.max(b), a.min(b))
        });
        let columns = fill(&Lists::new(size, places.clone())).transposed();
        Some(Block {
            entries_by_row: Lists::new(size, places.map(|(row, _)| row).zip(0..entries.len())),
            ranks,
            rows: columns.transposed(),
            factors: vec![Wide::ZERO; columns.items.len()],
            columns,
            inverse_pivots: vec![Wide::ZERO; size],
        })
    }

    #[inline(always)]
    fn column(&self, column: usize) -> impl Iterator<Item = (usize, Wide)> {
        let factors = self.factors[self.columns.span(column)].iter().copied();
        self.columns.get(column).iter().copied().zip(factors)
    }
}

/// The first entries are the regularisation of each unknown. It gives the pivot's sign, and its least size.
#[multiversion(targets("x86_64+avx2+fma"))]
pub(super) fn factorise(block: &mut Block, entries: &[MatrixEntry]) {
    let size = block.ranks.len();
    let mut dense_row = vec![Wide::ZERO; size];
    let mut ends = block.columns.starts.clone();
    for row in 0..size {
        let positions = block.entries_by_row.get(row);
        for entry in positions.iter().map(|&position| &entries[position]) {
            dense_row[block.ranks[entry.row].min(block.ranks[entry.column])] += entry.value;
        }
        let mut pivot = std::mem::take(&mut dense_row[row]);
        let mut terms = pivot.rounded().abs();
        for &column in block.rows.get(row) {
            let value = std::mem::take(&mut dense_row[column]);
            let known = block.columns.starts[column]..ends[column];
            let places = &block.columns.items[known.clone()];
            subtract_multiple(&mut dense_row, value, places, &block.factors[known]);
            let factor = value * block.inverse_pivots[column];
            let term = factor * value;
            pivot -= term;
            terms += term.rounded().abs();
            block.factors[ends[column]] = factor;
            ends[column] += 1;
        }
        let regularisation = entries[positions[0]].value.rounded();
        block.inverse_pivots[row] = guarded(pivot, terms, regularisation).recip();
    }
}

/// The sparse vector has `values` at rising `places`.
#[inline(always)]
fn subtract_multiple(dense: &mut [Wide], factor: Wide, places: &[usize], values: &[Wide]) {
    match *places {
        _ if factor.is_zero() => {}
        // Without gaps the loop compiles to vector instructions.
        [first, .., last] if last - first + 1 == places.len() => {
            for (entry, &value) in dense[first..=last].iter_mut().zip(values) {
                *entry -= value * factor;
            }
        }
        _ => {
            let (places, last_places) = places.as_chunks::<GATHERED>();
            let (values, last_values) = values.as_chunks::<GATHERED>();
            for (places, values) in places.iter().zip(values) {
                let (mut entries, mut terms) = (Lanes::<GATHERED>::ZERO, Lanes::ZERO);
                for lane in 0..GATHERED {
                    entries.set(lane, dense[places[lane]]);
                    terms.set(lane, values[lane]);
                }
                entries.subtract_multiple(factor, terms);
                for lane in 0..GATHERED {
                    dense[places[lane]] = entries.get(lane);
                }
            }
            for (&place, &value) in last_places.iter().zip(last_values) {
                dense[place] -= value * factor;
            }
        }
    }
}

/// Replaces `N` right-hand sides by their solutions.
#[multiversion(targets("x86_64+avx2+fma"))]
pub(super) fn solve<const N: usize>(block: &Block, sides: &mut [Lanes<N>]) {
    let mut ordered = vec![Lanes::<N>::ZERO; sides.len()];
    for (&rank, &value) in block.ranks.iter().zip(&*sides) {
        ordered[rank] = value;
    }
    for column in 0..ordered.len() {
        let value = ordered[column];
        if !value.is_zero() {
            for (row, factor) in block.column(column) {
                ordered[row].subtract_multiple(factor, value);
            }
            ordered[column].scale(block.inverse_pivots[column]);
        }
    }
    // By rows, so that no sum waits for the one before.
    let mut ends = block.columns.starts[1..].to_vec();
    for row in (0..ordered.len()).rev() {
        let value = ordered[row];
        let is_zero = value.is_zero();
        for &column in block.rows.get(row) {
            ends[column] -= 1;
            if !is_zero {
                ordered[column].subtract_multiple(block.factors[ends[column]], value);
            }
        }
    }
    for (&rank, value) in block.ranks.iter().zip(sides) {
        *value = ordered[rank];
    }
}

/// A pivot that is lost in the rounding of its `terms` is replaced by that rounding, with the right sign.
#[inline(always)]
fn guarded(pivot: Wide, terms: f64, regularisation: f64) -> Wide {
    let least = regularisation.abs().max(TUNING.pivot_rounding * terms);
    if pivot.rounded() * regularisation.signum() < least {
        Wide::from(least.copysign(regularisation))
    } else {
        pivot
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn sparse_systems_with_tiny_pivots_are_solved_in_any_order() {
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        for size in 2..40 {
            let variables = size / 2;
            let entry = |row, column, value: f64| MatrixEntry {
                row,
                column,
                value: value.into(),
            };
            let sign = |unknown| if unknown < variables { 1.0 } else { -1.0 };
            let mut entries: Vec<_> = (0..size).map(|i| entry(i, i, 1e-9 * sign(i))).collect();
            for _ in 0..2 * size {
                let row = rng.random_range(variables..size);
                let column = rng.random_range(0..variables);
                entries.push(entry(row, column, rng.random_range(-1.0..1.0)));
            }
            let wanted: Vec<f64> = (0..size).map(|_| rng.random_range(-1.0..1.0)).collect();
            let mut side = vec![Wide::ZERO; size];
            for entry in &entries {
                side[entry.row] += entry.value * wanted[entry.column];
                if entry.row != entry.column {
                    side[entry.column] += entry.value * wanted[entry.row];
                }
            }
            let mut block = Block::new(&entries, size).unwrap();
            factorise(&mut block, &entries);
            let mut side: Vec<Lanes<1>> = side.into_iter().map(Lanes::from).collect();
            solve(&block, &mut side);
            for (found, wanted) in side.iter().zip(wanted) {
                assert!(
                    (found.get(0).rounded() - wanted).abs() < 1e-12,
                    "size {size}"
                );
            }
        }
    }
}
