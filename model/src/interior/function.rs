//! A smooth convex function whose terms have one or two variables each, so that its Hessian is sparse.

use super::tuning::{EXPONENT_STEP, LEAST_RATIO, RATIO_STEP, SCALE_FALL};
use crate::expression::{Curve, Growth, LinearTerm, Perspective};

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
    /// `factor * scale * curve(part / scale)`
    Perspective {
        factor: f64,
        kind: Perspective,
        part: usize,
        scale: usize,
        /// What a move of the ratio is measured against near zero. In a norm, whose row holds the ratio, it is infinite.
        usual_ratio: f64,
    },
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
                Bend::Perspective {
                    factor,
                    kind,
                    part,
                    scale,
                    ..
                } => {
                    let [in_part, in_scale] = kind.slopes(x[part], x[scale]);
                    visit(part, factor * in_part);
                    visit(scale, factor * in_scale);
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
                Bend::Perspective {
                    factor,
                    kind,
                    part,
                    scale,
                    ..
                } => {
                    let ratio = x[part] / x[scale];
                    let second = factor * kind.curve().derivatives(ratio).second / x[scale];
                    visit(part, part, second);
                    visit(part, scale, -second * ratio);
                    visit(scale, scale, second * ratio * ratio);
                }
            }
        }
    }

    /// The longest step along `dx` over which the quadratic model of each `exp` and each quotient can be trusted.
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
            Bend::Perspective {
                part,
                scale,
                usual_ratio,
                ..
            } if dx[scale] < 0.0 && usual_ratio.is_finite() => {
                // The model divides the ratio's move by the old scale, and the truth by the new one.
                let ratio = x[part] / x[scale];
                let allowed = RATIO_STEP * (ratio.abs() + LEAST_RATIO * usual_ratio);
                let skew = (dx[part] - ratio * dx[scale]).abs();
                let by_ratio = allowed * x[scale] / (skew - allowed * dx[scale]);
                by_ratio.max(-SCALE_FALL * x[scale] / dx[scale])
            }
            Bend::Curve { .. } | Bend::Perspective { .. } => f64::INFINITY,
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
            Bend::Perspective {
                factor,
                kind,
                part,
                scale,
                ..
            } => factor * kind.value(x[part], x[scale]),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ratio_has_the_derivatives_of_its_formula() {
        let function = Function {
            bends: vec![Bend::Perspective {
                factor: 1.0,
                kind: Perspective::Ratio(2.0),
                part: 0,
                scale: 1,
                usual_ratio: 1.0,
            }],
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
