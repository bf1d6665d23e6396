//! A network in which nobody has a utility. Every feasible point is then an optimum, and a method
//! has no scale for its prices.

use super::checked::Problem;
use crate::expression::{Curve, Form, Sign, Sum};

impl Problem {
    pub fn has_utility(&self) -> bool {
        self.utility.as_number().is_none()
    }

    /// Lowers each guess at a variable's size to its part of a pool, since a bound may be far too large.
    /// `portion` says about how much one member gets of the pool with that name.
    pub fn limit_to_portions(&self, sizes: &mut [f64], portion: impl Fn(&str) -> Option<f64>) {
        for pool in &self.pools {
            let Some(portion) = portion(&pool.name) else {
                continue;
            };
            for term in &pool.uses.linear {
                let size = portion / term.factor.abs();
                if size.is_normal() {
                    sizes[term.variable] = sizes[term.variable].min(size);
                }
            }
        }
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
    use crate::problem::examples::{pooled, problem};

    #[test]
    fn a_pool_says_more_of_a_size_than_a_bound() {
        let mut sizes = [1e20, 3.0];
        pooled("", &[], &[["p", "2 * x + y", ""]]).limit_to_portions(&mut sizes, |_| Some(10.0));
        assert_eq!(sizes, [5.0, 3.0]);
    }

    #[test]
    fn the_least_feasible_amounts_are_chosen() {
        let feasibility = problem("", &["x >= 27", "x + y <= 135"]);
        assert!(!feasibility.has_utility());
        let optimum = crate::solve([&feasibility.preferring_less(&[128.0, 128.0])]).unwrap();
        assert!((optimum.allocation["x"] - 27.0).abs() < 1e-6);
        assert!(optimum.allocation["y"] < 1e-6);
    }
}
