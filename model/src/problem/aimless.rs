//! A network in which nobody has a utility. Every feasible point is then an optimum, and a method
//! has no scale for its prices.

use super::checked::Problem;
use crate::expression::{Curve, Form, Sign, Sum};

impl Problem {
    pub fn has_utility(&self) -> bool {
        self.utility.as_number().is_none()
    }

    /// The same set, with a utility that prefers small amounts: `-Σ (1 + x / size)²`. Its slope does
    /// not vanish at zero, where most of them end.
    pub fn preferring_less(&self, sizes: &[f64]) -> Problem {
        let mut utility = Sum::default();
        for (variable, size) in sizes.iter().enumerate().take(self.names.len()) {
            let relative = Sum::variable(variable)
                .scaled(size.recip())
                .minus(Sum::number(-1.0));
            utility.append(
                Sum::atom(Form::Curve(Curve::Power(2.0), relative), 0..0, Sign::ANY).scaled(-1.0),
            );
        }
        Problem {
            utility,
            valued: self.names.len(),
            ..self.clone()
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::problem::examples::problem;

    #[test]
    fn the_least_feasible_amounts_are_chosen() {
        let aimless = problem("", &["x >= 27", "x + y <= 135"]);
        assert!(!aimless.has_utility());
        let optimum = crate::solve([&aimless.preferring_less(&[128.0, 128.0])]).unwrap();
        assert!((optimum.allocation["x"] - 27.0).abs() < 1e-6);
        assert!(optimum.allocation["y"] < 1e-6);
    }
}
