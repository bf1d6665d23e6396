//! A smooth convex function whose terms have one or two variables each, so that its Hessian is sparse.

use super::tuning::EXPONENT_STEP;
use crate::expression::{Curve, Growth, LinearTerm};

#[derive(Debug, Clone, Default)]
pub(super) struct Function {
    pub constant: f64,
    /// The size of the fixed variables' terms, which are part of the constant.
    pub fixed_size: f64,
    pub linear: Vec<LinearTerm>,
    pub bends: Vec<Bend>,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Bend {
    /// `factor * curve(argument + shift)`
    Curve {
        factor: f64,
        curve: Curve,
        argument: LinearTerm,
        shift: f64,
    },
    /// `part² / norm`. A norm is at least the sum of these over its parts.
    Ratio { part: usize, norm: usize },
}

impl Function {
    pub fn with_term(mut self, variable: usize, factor: f64) -> Function {
        self.linear.push(LinearTerm { variable, factor });
        self
    }

    /// The term, if the function is affine in one variable.
    pub fn only_term(&self) -> Option<LinearTerm> {
        (self.bends.is_empty() && self.linear.len() == 1).then(|| self.linear[0])
    }

    pub fn value(&self, x: &[f64]) -> f64 {
        let linear = self
            .linear
            .iter()
            .map(|term| term.factor * x[term.variable]);
        self.constant
            + linear.sum::<f64>()
            + self.bends.iter().map(|bend| bend.value(x)).sum::<f64>()
    }

    /// How much the value moves if each variable moves by its amount.
    pub fn reach(&self, x: &[f64], amounts: &[f64]) -> f64 {
        let mut reach = 0.0;
        self.gradient(x, |variable, slope| {
            reach += slope.abs() * amounts[variable]
        });
        self.hessian(x, |a, b, second| {
            reach += second.abs() * amounts[a] * amounts[b]
        });
        reach
    }

    /// Visits the same variables in the same order at every point. One may come more than once.
    pub fn gradient(&self, x: &[f64], mut visit: impl FnMut(usize, f64)) {
        for term in &self.linear {
            visit(term.variable, term.factor);
        }
        for bend in &self.bends {
            match *bend {
                Bend::Curve {
                    factor,
                    curve,
                    argument,
                    shift,
                } => {
                    let slope = curve
                        .derivatives(argument.factor * x[argument.variable] + shift)
                        .first;
                    visit(argument.variable, factor * argument.factor * slope);
                }
                Bend::Ratio { part, norm } => {
                    let ratio = x[part] / x[norm];
                    visit(part, 2.0 * ratio);
                    visit(norm, -ratio * ratio);
                }
            }
        }
    }

    /// Likewise, for one triangle.
    pub fn hessian(&self, x: &[f64], mut visit: impl FnMut(usize, usize, f64)) {
        for bend in &self.bends {
            match *bend {
                Bend::Curve {
                    factor,
                    curve,
                    argument,
                    shift,
                } => {
                    let second = curve
                        .derivatives(argument.factor * x[argument.variable] + shift)
                        .second;
                    visit(
                        argument.variable,
                        argument.variable,
                        factor * argument.factor.powi(2) * second,
                    );
                }
                Bend::Ratio { part, norm } => {
                    let ratio = x[part] / x[norm];
                    let second = 2.0 / x[norm];
                    visit(part, part, second);
                    visit(part, norm, -second * ratio);
                    visit(norm, norm, second * ratio * ratio);
                }
            }
        }
    }

    /// The longest step along `dx` over which the quadratic model of each `exp` can be trusted.
    pub fn trusted_step(&self, x: &[f64], dx: &[f64]) -> f64 {
        let limit = |bend: &Bend| match *bend {
            Bend::Curve {
                curve,
                argument,
                shift,
                ..
            } if curve.growth() == Growth::Exponential => {
                let rise = argument.factor * dx[argument.variable];
                // Far below zero the term is nothing, wherever it goes.
                let free_rise = (-(argument.factor * x[argument.variable] + shift)).max(0.0);
                if rise > 0.0 {
                    (EXPONENT_STEP + free_rise) / rise
                } else {
                    f64::INFINITY
                }
            }
            Bend::Curve { .. } | Bend::Ratio { .. } => f64::INFINITY,
        };
        self.bends.iter().map(limit).fold(f64::INFINITY, f64::min)
    }
}

impl Bend {
    fn value(&self, x: &[f64]) -> f64 {
        match *self {
            Bend::Curve {
                factor,
                curve,
                argument,
                shift,
            } => factor * curve.value(argument.factor * x[argument.variable] + shift),
            Bend::Ratio { part, norm } => x[part] * x[part] / x[norm],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ratio_has_the_derivatives_of_its_formula() {
        let function = Function {
            bends: vec![Bend::Ratio { part: 0, norm: 1 }],
            ..Function::default()
        };
        let x = [3.0, 2.0];
        let mut found = Vec::new();
        function.gradient(&x, |_, slope| found.push(slope));
        function.hessian(&x, |_, _, second| found.push(second));
        assert_eq!(function.value(&x), 4.5);
        assert_eq!(found, [3.0, -2.25, 1.0, -1.5, 2.25]);
    }
}
