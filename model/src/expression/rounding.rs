//! Arithmetic on a problem's constants that gives what was meant: `1.1 + 2.2 - 3.3` is zero.
//!
//! A typed decimal is already rounded. Where a short decimal lies within that rounding of a result, it is the result.

/// The rounding error of evaluating an expression, relative to its terms, with room for thousands of them.
pub(crate) const SUM_ROUNDING: f64 = 1e-12;
/// The relative error of a constant: that of a product of a few typed decimals.
const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// The digits of a short decimal. With more, most results would lie near one by chance.
const SHORT_DIGITS: i32 = 13;
/// Whole numbers up to this are exact.
const LARGEST_EXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
/// Bounds this near each other are one. Each is a quotient of two sums, so this is some fifty roundings.
const SAME_BOUND: f64 = 1e-14;

/// A sum whose error does not grow with the number of its terms (Neumaier's method).
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Total {
    sum: f64,
    /// What the additions have rounded away.
    lost: f64,
    /// The magnitudes of the terms that are not exact.
    inexact: f64,
    terms: usize,
}

impl Total {
    pub fn of(terms: impl IntoIterator<Item = f64>) -> f64 {
        let mut total = Total::default();
        terms.into_iter().for_each(|term| total.add(term));
        total.value()
    }

    pub fn add(&mut self, term: f64) {
        if term == 0.0 {
            return;
        }
        let sum = self.sum + term;
        self.lost += if self.sum.abs() >= term.abs() {
            (self.sum - sum) + term
        } else {
            (term - sum) + self.sum
        };
        self.sum = sum;
        self.terms += 1;
        if term.fract() != 0.0 || term.abs() > LARGEST_EXACT {
            self.inexact += term.abs();
        }
        // Terms that have cancelled must not hide a small one that follows them.
        if self.inexact.is_finite() && (sum + self.lost).abs() <= ROUNDING * self.inexact {
            *self = Total::default();
        }
    }

    pub fn value(self) -> f64 {
        if self.terms < 2 || !self.sum.is_finite() {
            return self.sum;
        }
        short_decimal(self.sum + self.lost, self.inexact)
    }
}

/// A product or quotient of constants, without the rounding that makes `0.1 * 3` exceed `0.3`.
pub(crate) fn as_meant(product: f64) -> f64 {
    if product.fract() == 0.0 && product.abs() <= LARGEST_EXACT {
        return product;
    }
    short_decimal(product, product.abs())
}

/// The `x` at which `factor * x + constant` is zero.
pub(crate) fn root_of_line(factor: f64, constant: f64) -> f64 {
    // Adding zero turns -0 into 0.
    let root = -constant / factor + 0.0;
    if factor.abs() == 1.0 {
        root
    } else {
        as_meant(root)
    }
}

/// Whether only rounding parts the two bounds, or makes them cross.
pub(crate) fn bounds_meet(lower: f64, upper: f64) -> bool {
    upper.is_finite() && (upper - lower).abs() <= SAME_BOUND * upper.abs()
}

/// The short decimal that only the rounding of terms of this `size` parts from `value`, or else `value`.
fn short_decimal(value: f64, size: f64) -> f64 {
    if !size.is_normal() {
        return value;
    }
    let last_place = size.max(value.abs()).log10().floor() as i32 + 1 - SHORT_DIGITS;
    let digits = (value / 10_f64.powi(last_place)).round() as i64;
    // Only parsing is sure to give the number that the same decimal gives when it is typed.
    let decimal = format!("{digits}e{last_place}").parse().unwrap_or(value);
    if (decimal - value).abs() <= ROUNDING * size {
        decimal
    } else {
        value
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_of_decimals_are_decimals() {
        assert_eq!(Total::of([1.1, 2.2]), 3.3);
        assert_eq!(Total::of([1.1, 2.2, -3.3]), 0.0);
        assert_eq!(Total::of([1.1e40, 2.2e40]), 3.3e40);
        assert_eq!(Total::of([1_000_000.2, -1_000_000.1]), 0.1);
        assert_eq!(Total::of([0.1; 100_000]), 1e4);
    }

    #[test]
    fn equal_parts_make_up_their_whole() {
        for parts in 1..500 {
            let each = std::iter::repeat_n(3.3 / parts as f64, parts);
            assert_eq!(Total::of(each.chain([-3.3])), 0.0, "{parts}");
        }
    }

    #[test]
    fn a_real_difference_stays() {
        assert_eq!(Total::of([4e15 + 1.0, -4e15]), 1.0);
        assert_eq!(Total::of([1.1, 2.2, -3.3, 1e-30]), 1e-30);
        assert!(Total::of([0.300_000_000_000_01, -0.3]) > 0.9e-14);
        assert_eq!(Total::of([0.1 + 0.2]), 0.1 + 0.2);
        assert_eq!(Total::of([f64::MAX, f64::MAX]), f64::INFINITY);
    }

    #[test]
    fn a_bound_is_the_decimal_that_its_line_means() {
        assert_eq!(root_of_line(-0.7, 2.1), 3.0);
        assert_eq!(root_of_line(3.0, -1.0), 1.0 / 3.0);
        assert!(bounds_meet(1.0 - 2.0 / 3.0, 1.0 / 3.0));
        assert!(!bounds_meet(0.31, 0.3) && !bounds_meet(0.0, f64::INFINITY));
    }
}
