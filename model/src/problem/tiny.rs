//! Limits too near zero for any method to work within, as in `x <= 1e-300`.

use super::checked::PoolTerms;
use super::tuning::TUNING;
use crate::expression::{Constraint, Sum};
use crate::language::LanguageError;

/// Whether the constant is not zero, and yet stands for less than the least amount of every variable.
fn has_tiny_constant(sum: &Sum) -> bool {
    let factors = sum.linear.iter().map(|term| term.factor.abs());
    let least_factor = factors.reduce(f64::min).unwrap_or(1.0);
    sum.constant != 0.0 && (sum.constant / least_factor).abs() < TUNING.least_amount
}

fn too_small(text: &str) -> LanguageError {
    LanguageError::new(
        0..text.len(),
        format!("this leaves less than {:e} to divide", TUNING.least_amount),
        "choose a smaller unit, or write 0",
    )
}

impl Constraint {
    /// Moves a tiny bound to zero, since a demand that decays comes to one. A tiny capacity is refused, since
    /// zero would leave a `log` nothing. `text` is the constraint as typed.
    pub(super) fn without_tiny_limit(mut self, text: &str) -> Result<Constraint, LanguageError> {
        let excess = &mut self.excess;
        if excess.as_number().is_some() || !has_tiny_constant(excess) {
            return Ok(self);
        }
        let is_room = |sign: f64| {
            let only_fills = excess.linear.iter().all(|term| sign * term.factor > 0.0)
                && excess.atoms.iter().all(|atom| atom.factor > 0.0);
            only_fills && sign * excess.constant < 0.0 && excess.at_zero() == excess.constant
        };
        if excess.only_term().is_some() {
            excess.constant = 0.0;
        } else if is_room(1.0) || self.equality && is_room(-1.0) {
            return Err(too_small(text));
        }
        Ok(self)
    }
}

impl PoolTerms {
    /// `text` is its `provides` as typed.
    pub(super) fn refuse_tiny_supply(&self, text: &str) -> Result<(), LanguageError> {
        let supply = self.provides.as_number().unwrap_or(0.0);
        if supply > 0.0 && supply < TUNING.least_amount {
            return Err(too_small(text));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::problem::examples::problem;
    use crate::problem::{Place, PoolText, Problem, ProblemText};

    #[test]
    fn only_a_tiny_bound_is_zero() {
        let cap = |bound| problem("log(x)", &[bound]).bounds()[0].upper;
        assert_eq!(cap("x <= 1e-300"), 0.0);
        assert_eq!(cap("1e200 * x <= 1e-200"), 0.0);
        assert_eq!(cap("x <= 1e-90"), 1e-90);
        assert_eq!(cap("1e-200 * x <= 2e-200"), 2.0);
    }

    #[test]
    fn a_tiny_capacity_or_supply_is_refused() {
        let refused_at = |constraint: &str, provides: &str| {
            let text = ProblemText {
                subject_to: vec![constraint.to_owned()],
                pools: vec![PoolText {
                    provides: Some(provides.to_owned()),
                    ..PoolText::default()
                }],
                ..ProblemText::default()
            };
            Problem::parse(&text).err().map(|error| error.place)
        };
        assert_eq!(
            refused_at("x + y <= 1e-300", "0"),
            Some(Place::SubjectTo(0))
        );
        assert_eq!(
            refused_at("1e-300 == x + y", "0"),
            Some(Place::SubjectTo(0))
        );
        assert_eq!(
            refused_at("x + y >= 1e-300", "1e-300"),
            Some(Place::Provides(0))
        );
        assert_eq!(refused_at("x <= y + 1e-300", "1e-90"), None);
    }
}
