//! Whether two optima that differ are both exact, which equal totals cannot show: a small utility is lost in a large one.

use super::checked::Problem;
use super::tuning::TUNING;
use crate::expression::{Atom, Form, Sum};

/// What the utility gains between two points, in terms that are straight or made of straight pieces.
#[derive(Debug, Clone, Copy, Default)]
pub struct StraightGain {
    sum: f64,
    /// The sum of the magnitudes of the terms' gains.
    size: f64,
}

impl StraightGain {
    pub fn plus(self, other: StraightGain) -> StraightGain {
        StraightGain {
            sum: self.sum + other.sum,
            size: self.size + other.size,
        }
    }

    /// Whether the terms that gain make up for those that lose.
    pub fn is_tie(self) -> bool {
        self.sum.abs() <= TUNING.accuracy * self.size
    }
}

impl Problem {
    /// Nothing if a variable of a curved term differs, since curves have no ties.
    pub fn straight_gain(&self, from: &[f64], to: &[f64]) -> Option<StraightGain> {
        let has_moved = |atom: &&Atom| atom.form.variables().any(|v| from[v] != to[v]);
        let linear = self.utility.linear.iter();
        let mut gains: Vec<f64> = linear
            .map(|term| term.factor * (to[term.variable] - from[term.variable]))
            .collect();
        for Atom { factor, form, .. } in self.utility.atoms.iter().filter(has_moved) {
            if !matches!(form, Form::Max(pieces) if pieces.iter().all(Sum::is_affine)) {
                return None;
            }
            gains.push(factor * (form.value(to) - form.value(from)));
        }
        Some(StraightGain {
            sum: gains.iter().sum(),
            size: gains.iter().map(|gain| gain.abs()).sum(),
        })
    }
}

#[cfg(test)]
mod tests {
    use crate::problem::examples::problem;

    #[test]
    fn only_straight_terms_of_equal_slope_tie() {
        for (utility, is_tie) in [
            ("a + b + 1e20 * log(c)", true),
            ("2 * min(a, 5) + 2 * b + c", true),
            ("a + 2 * b + 1e20 * c", false),
            ("log(a) + log(b) + 1e20 * c", false),
        ] {
            let gain = problem(utility, &[]).straight_gain(&[1.0, 3.0, 7.0], &[3.0, 1.0, 7.0]);
            assert_eq!(gain.is_some_and(|gain| gain.is_tie()), is_tie, "{utility}");
        }
    }
}
