//! The signs that an expression may take, and the way that it moves with each variable.

use std::collections::{BTreeMap, BTreeSet};

use super::curve::Monotonicity;
use super::sign::{Sign, Trend};
use super::sum::{Atom, Form, Sum};

impl Form {
    /// How the atom responds to an argument of this sign.
    pub fn trend(&self, argument: Sign) -> Trend {
        let monotonicity = match self {
            Form::Curve(curve, _) => curve.monotonicity(),
            Form::Max(_) => Monotonicity::Increasing,
            Form::Norm(_) => Monotonicity::AwayFromZero,
        };
        match monotonicity {
            Monotonicity::Increasing => Trend::RISING,
            Monotonicity::Decreasing => Trend::FALLING,
            Monotonicity::AwayFromZero => Trend {
                rises: argument.positive,
                falls: argument.negative,
            },
        }
    }

    /// `free` marks the variables that may be negative.
    pub fn sign(&self, free: &[bool]) -> Sign {
        match self {
            Form::Curve(curve, argument) => {
                let may_be_below = |root| {
                    argument
                        .clone()
                        .minus(Sum::number(root))
                        .sign(free)
                        .negative
                };
                Sign {
                    positive: true,
                    negative: curve.negative_below().is_some_and(may_be_below),
                }
            }
            Form::Max(pieces) => Sign {
                positive: pieces.iter().any(|piece| piece.sign(free).positive),
                negative: pieces.iter().all(|piece| piece.sign(free).negative),
            },
            Form::Norm(_) => Sign::NON_NEGATIVE,
        }
    }
}

impl Sum {
    /// `free` marks the variables that may be negative.
    pub fn sign(&self, free: &[bool]) -> Sign {
        let mut total = Sign {
            positive: self.constant > 0.0,
            negative: self.constant < 0.0,
        };
        for term in &self.linear {
            let sign = if free[term.variable] {
                Sign::ANY
            } else {
                Sign::NON_NEGATIVE
            };
            total = total.plus(term.factor, sign);
        }
        for atom in &self.atoms {
            total = total.plus(atom.factor, atom.sign);
        }
        total
    }

    /// Each variable's trend, over all of its occurrences.
    pub fn trend_by_variable(&self, free: &[bool]) -> BTreeMap<usize, Trend> {
        let mut found = BTreeMap::<usize, Trend>::new();
        self.trends(free, Trend::RISING, &mut |variable, trend| {
            found.entry(variable).or_default().include(trend);
        });
        found
    }

    /// The non-negative variables of which any more than at `x` makes this convex expression greater.
    pub fn strictly_rising(&self, free: &[bool], x: &[f64]) -> Vec<usize> {
        let mut active = BTreeSet::new();
        self.add_active(x, &mut active);
        let trends = self.trend_by_variable(free);
        active
            .into_iter()
            .filter(|variable| !free[*variable] && trends[variable] == Trend::RISING)
            .collect()
    }

    /// Adds the variables that occur outside the pieces that a maximum passes over at `x`.
    fn add_active(&self, x: &[f64], active: &mut BTreeSet<usize>) {
        active.extend(self.linear.iter().map(|term| term.variable));
        for Atom { form, .. } in &self.atoms {
            let top = matches!(form, Form::Max(_)).then(|| form.value(x));
            for argument in form.arguments() {
                if top.is_none_or(|top| argument.value(x) >= top) {
                    argument.add_active(x, active);
                }
            }
        }
    }

    /// Visits each occurrence of a variable with its trend in `f(self)`, where `outer` is the trend of `f`.
    pub fn trends(&self, free: &[bool], outer: Trend, visit: &mut impl FnMut(usize, Trend)) {
        let through = |factor: f64| {
            outer.of(if factor > 0.0 {
                Trend::RISING
            } else {
                Trend::FALLING
            })
        };
        for term in &self.linear {
            visit(term.variable, through(term.factor));
        }
        for atom in &self.atoms {
            for argument in atom.form.arguments() {
                let inner = atom.form.trend(argument.sign(free));
                argument.trends(free, through(atom.factor).of(inner), visit);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::Curve;
    use super::*;

    #[test]
    fn a_square_rises_only_with_a_non_negative_variable() {
        let square = Sum::atom(
            Form::Curve(Curve::Power(2.0), Sum::variable(0)),
            0..0,
            Sign::NON_NEGATIVE,
        );
        for free in [false, true] {
            let mut found = Vec::new();
            square.trends(&[free], Trend::RISING, &mut |_, trend| found.push(trend));
            assert_eq!(
                found,
                [Trend {
                    rises: true,
                    falls: free
                }]
            );
        }
    }

    #[test]
    fn a_logarithm_is_negative_only_below_one() {
        let log_of_x_plus = |constant| {
            Form::Curve(
                Curve::Log,
                Sum {
                    constant,
                    ..Sum::variable(0)
                },
            )
        };
        assert_eq!(log_of_x_plus(1.0).sign(&[false]), Sign::NON_NEGATIVE);
        assert_eq!(log_of_x_plus(0.5).sign(&[false]), Sign::ANY);
    }
}
