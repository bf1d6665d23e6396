//! The node's part of the Newton system at the point.

use super::Iterate;
use crate::interior::block::MatrixEntry;
use crate::interior::messages::{Gauge, Tally};
use crate::interior::row::Blend;
use crate::interior::tuning::TUNING;
use crate::interior::wide::{Wide, with_fma};

impl Iterate {
    /// The node's own entries of `[H, Jᵀ; J, -compliance]`.
    pub fn matrix(&self, capacity: usize) -> Vec<MatrixEntry> {
        let mut entries = Vec::with_capacity(capacity);
        with_fma(
            #[inline(always)]
            || self.add_entries(&mut entries),
        );
        entries
    }

    #[inline(always)]
    fn add_entries(&self, entries: &mut Vec<MatrixEntry>) {
        let mut add = |row: usize, column: usize, value: Wide| {
            entries.push(MatrixEntry { row, column, value })
        };
        self.cost
            .hessian(&self.x, |a, b, second| add(a, b, second.into()));
        for row in &self.rows {
            row.function.hessian(&self.x, |a, b, second| {
                add(a, b, (row.multiplier * second).into())
            });
            match row.unknown {
                Some(unknown) => {
                    row.function.gradient(&self.x, |variable, slope| {
                        add(unknown, variable, slope.into())
                    });
                    add(unknown, unknown, (-row.compliance()).into());
                }
                None => row.function.gradient(&self.x, |variable, slope| {
                    add(
                        variable,
                        variable,
                        Wide::product(slope * row.stiffness(), slope),
                    )
                }),
            }
        }
    }

    /// The node's own part of a right-hand side. `own` are its own tallies, without its children's.
    pub fn side(&self, own: &[Tally], blend: Blend) -> Vec<Wide> {
        let mut side = vec![Wide::ZERO; self.unknowns];
        for (entry, tally) in side.iter_mut().zip(own) {
            *entry = -tally.residual;
        }
        with_fma(
            #[inline(always)]
            || self.add_row_sides(blend, &mut side),
        );
        side
    }

    #[inline(always)]
    fn add_row_sides(&self, blend: Blend, side: &mut [Wide]) {
        for row in &self.rows {
            let wanted = Wide::from(row.complementarity_side(blend));
            match row.unknown {
                Some(unknown) => side[unknown] += wanted,
                None => {
                    let change = wanted - (blend.residuals * row.residual).into();
                    row.function.gradient(&self.x, |variable, slope| {
                        side[variable] += change * (slope * row.stiffness())
                    });
                }
            }
        }
    }

    /// By unknown, the proximal terms that make the system quasi-definite.
    pub fn regularisations(&self, tallies: &[Tally], gauge: Gauge) -> Vec<f64> {
        let of_variable = |variable: usize| {
            let (amount, size) = (self.amounts[variable], self.sizes[variable]);
            let work = tallies[variable].reach * amount + gauge.faintest;
            let resistance = (TUNING.negligible * gauge.faintest)
                .max(TUNING.least_regularisation * work)
                .min(TUNING.regularisation * work);
            resistance / amount / amount
                + TUNING.barrier_regularisation * gauge.barrier / size / size
        };
        let rows = self.rows.iter().filter(|row| row.unknown.is_some());
        let of_rows = rows.map(|row| -row.regularisation);
        (0..self.x.len()).map(of_variable).chain(of_rows).collect()
    }

    /// A right-hand side that pushes each variable with a force too faint to overcome its proximal term.
    ///
    /// If anything else holds the variable, it stays. If not, that force would have decided where it belongs, and
    /// the move keeps the point from being taken for the answer. Equal pushes would cancel, so each follows its force.
    pub fn probe(&self, tallies: &[Tally], is_complete: impl Fn(usize) -> bool) -> Vec<Wide> {
        let mut side = vec![Wide::ZERO; self.unknowns];
        for variable in (0..self.x.len()).filter(|&variable| is_complete(variable)) {
            let Tally {
                reach, faintest, ..
            } = tallies[variable];
            if faintest > 0.0 && TUNING.negligible * faintest < TUNING.least_regularisation * reach
            {
                side[variable] = (TUNING.regularisation * reach / (reach / faintest).ln()).into();
            }
        }
        side
    }
}
