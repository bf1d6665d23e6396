//! One constraint of a block: its multiplier, and its residual at the present point.

use super::tuning::TUNING;

/// Where one of a row's entries is: `block.coordinates[coordinate].entries[entry]`.
#[derive(Debug, Clone, Copy)]
pub(super) struct EntryIndex {
    pub coordinate: usize,
    pub entry: usize,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Row {
    pub constant: f64,
    pub equality: bool,
    pub entries: Vec<EntryIndex>,
    /// The size of its terms at typical amounts.
    pub typical: f64,
    /// The multiplier when the pass began. A pass moves only `step`, which keeps small moves precise.
    pub multiplier: f64,
    pub step: f64,
    /// The constant plus the entries. The row requires that it is at most, or exactly, zero.
    pub residual: f64,
    /// The sum of the absolute values of those terms.
    pub size: f64,
    /// How far rounding in the coordinates may have moved `residual`.
    pub rounding: f64,
    /// `-d residual / d multiplier`: the row's diagonal entry in the dual Hessian.
    pub curvature: f64,
}

impl Row {
    pub fn trial_multiplier(&self) -> f64 {
        self.multiplier + self.step
    }

    /// An inequality's multiplier is never negative.
    pub fn lowest_step(&self) -> f64 {
        if self.equality {
            f64::NEG_INFINITY
        } else {
            -self.multiplier
        }
    }

    /// Whether the row holds with a multiplier of zero.
    pub fn is_slack(&self) -> bool {
        self.step <= self.lowest_step() && self.residual <= 0.0
    }

    /// False if every coordinate is at a bound or a kink, or if one stands where its term is infinite.
    pub fn is_smooth(&self) -> bool {
        self.curvature > 0.0
            && self.curvature < TUNING.huge * TUNING.huge
            && self.residual < TUNING.huge
    }

    /// `|residual| / size`, or zero for a slack row.
    pub fn relative_residual(&self) -> f64 {
        if self.is_slack() {
            return 0.0;
        }
        if self.residual.is_nan() {
            return 1.0;
        }
        let floor = if self.constant == 0.0 {
            TUNING.size_floor * self.typical
        } else {
            0.0
        };
        self.residual.abs() / (self.size + floor + f64::MIN_POSITIVE)
    }

    /// The relative residual, or zero if it is within the tolerance or rounding explains it.
    pub fn significant_residual(&self) -> f64 {
        let relative = self.relative_residual();
        let excused = (TUNING.rounding_margin * self.rounding)
            .min(TUNING.max_rounding * (self.size + self.typical));
        if relative <= TUNING.row_tolerance || self.residual.abs() <= excused {
            0.0
        } else {
            relative
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn room_to_spare_is_a_residual_only_under_a_multiplier_or_an_equality() {
        let row = Row {
            constant: -3.0,
            residual: -1.0,
            size: 5.0,
            ..Row::default()
        };
        assert_eq!(row.relative_residual(), 0.0);
        assert_eq!(
            Row {
                multiplier: 1.0,
                ..row.clone()
            }
            .relative_residual(),
            0.2
        );
        assert_eq!(
            Row {
                equality: true,
                ..row
            }
            .relative_residual(),
            0.2
        );
    }

    #[test]
    fn rounding_excuses_only_a_small_residual() {
        let row = |residual| Row {
            constant: -1.0,
            residual,
            size: 1.0,
            rounding: 1.0,
            ..Row::default()
        };
        assert_eq!(row(1e-6).significant_residual(), 0.0);
        assert_eq!(row(0.5).significant_residual(), 0.5);
    }
}
