//! The composition rules of disciplined convex programming.

use std::ops::Range;

use super::error::{Checked, LanguageError, quote};
use crate::expression::{Curve, Form, LinearTerm, Sign, Sum};

/// Two linear parts are parallel if their ratios agree to this: a few roundings of a typed decimal.
const PARALLEL_TOLERANCE: f64 = 1e-15;

const CONCAVE_FORMS: &str = "add up linear terms and concave ones such as `log(x)`, `sqrt(x)`, `min(x, 5)`, `-x^2` or `-1 / x`";
const CONVEX_FORMS: &str = "add up linear terms and convex ones such as `x^2`, `exp(x)`, `max(x, 5)`, `norm(x, y)` or `-log(x)`";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    Convex,
    Concave,
    Affine,
}

/// Builds the expression for one piece of the text from its parts, or says which rule that breaks.
pub(super) struct Composer<'a> {
    pub text: &'a str,
    pub span: Range<usize>,
    /// The variables that may be negative.
    pub free: &'a [bool],
}

impl Composer<'_> {
    pub fn error(&self, complaint: &str, remedy: &str) -> LanguageError {
        self.error_at(&self.span, complaint, remedy)
    }

    fn error_at(&self, span: &Range<usize>, complaint: &str, remedy: &str) -> LanguageError {
        let message = format!("{} {complaint}", quote(self.text, span));
        LanguageError::new(span.clone(), message, remedy)
    }

    /// Checks that `sum`, which the error calls `role`, has this shape.
    pub fn require(&self, sum: &Sum, shape: Shape, role: &str) -> Checked<()> {
        for atom in &sum.atoms {
            let convex = atom.is_convex();
            let (wanted, remedy) = match shape {
                Shape::Convex if convex => continue,
                Shape::Concave if !convex => continue,
                Shape::Convex => ("convex", CONVEX_FORMS),
                Shape::Concave => ("concave", CONCAVE_FORMS),
                Shape::Affine => ("linear", "use only sums of variables times numbers there"),
            };
            let found = if convex { "convex" } else { "concave" };
            let complaint = format!("makes a {found} term here, but {role} must be {wanted}");
            return Err(self.error_at(&atom.span, &complaint, remedy));
        }
        Ok(())
    }

    pub fn finite(&self, sum: Sum) -> Checked<Sum> {
        let is_finite = sum.constant.is_finite()
            && sum.linear.iter().all(|term| term.factor.is_finite())
            && sum.atoms.iter().all(|atom| atom.factor.is_finite());
        if is_finite {
            return Ok(sum);
        }
        Err(self.error(
            "has no finite value",
            "look for a division by zero, a root or logarithm out of range, or an overflow",
        ))
    }

    /// The product of two affine expressions with parallel linear parts, as in `x * x` or `x * (1 - x)`.
    pub fn quadratic(&self, left: Sum, right: Sum) -> Checked<Sum> {
        let Some(ratio) = parallel_ratio(&left, &right) else {
            let remedy = "multiply by numbers only, or write a power such as `x^3`; for a product of amounts, use `log(x) + log(y)`";
            return Err(self.error(
                "multiplies variables, which is neither convex nor concave",
                remedy,
            ));
        };
        // With right = ratio * left + offset, the product is offset * left + ratio * left^2.
        let offset = right.constant - ratio * left.constant;
        let mut product = left.clone().scaled(offset);
        product.append(self.curve(Curve::Power(2.0), left)?.scaled(ratio));
        Ok(product.tidy())
    }

    pub fn power(&self, base: Sum, exponent: Sum) -> Checked<Sum> {
        match (base.as_number(), exponent.as_number()) {
            (Some(base), Some(exponent)) => Ok(Sum::number(base.powf(exponent))),
            (Some(base), None) if base > 0.0 => {
                self.curve(Curve::Exp, exponent.scaled(base.ln()).tidy())
            }
            (_, None) => Err(self.error(
                "has a variable exponent",
                "write `exp(x)`, or raise a positive number as in `2^x`",
            )),
            (None, Some(0.0)) => Ok(Sum::number(1.0)),
            (None, Some(1.0)) => Ok(base),
            (None, Some(p)) if p % 2.0 == 1.0 && base.sign(self.free).negative => Err(self.error(
                "is an odd power of something that may be negative, so neither convex nor concave",
                "write `max(x, 0)^3` or `abs(x)^3`, whichever is meant",
            )),
            (None, Some(p)) => self.curve(Curve::Power(p), base),
        }
    }

    pub fn curve(&self, curve: Curve, argument: Sum) -> Checked<Sum> {
        self.atom(Form::Curve(curve, argument))
    }

    /// Checks the form's domain and the shape of each argument. A form of numbers becomes a number.
    pub fn atom(&self, form: Form) -> Checked<Sum> {
        if form.needs_positive_argument() {
            let sign = form.arguments()[0].sign(self.free);
            if sign.negative && !sign.positive {
                return Err(self.error(
                    "needs a positive argument, and this one never is",
                    "check the signs inside it",
                ));
            }
        }
        if let Some(value) = form.as_number() {
            return Ok(Sum::number(value));
        }
        for argument in form.arguments().iter().filter(|a| !a.is_affine()) {
            let shape = argument_shape(&form, argument.sign(self.free));
            let role = format!("its place inside {}", quote(self.text, &self.span));
            self.require(argument, shape, &role)?;
        }
        let sign = form.sign(self.free);
        Ok(Sum::atom(form, self.span.clone(), sign))
    }
}

/// `f(g)` keeps the shape of `f` if `f` rises and `g` has that shape, or `f` falls and `g` has the other.
fn argument_shape(form: &Form, argument: Sign) -> Shape {
    let trend = form.trend(argument);
    // The domain `g >= 0` of `g^1.5` is not convex for a convex `g` of either sign.
    let cuts_domain =
        form.needs_positive_argument() && trend.rises && form.is_convex() && argument.negative;
    if trend.rises && trend.falls || cuts_domain {
        Shape::Affine
    } else if trend.rises == form.is_convex() {
        Shape::Convex
    } else {
        Shape::Concave
    }
}

/// The multiple of `left`'s linear part that `right`'s is, if both are affine and there is one.
fn parallel_ratio(left: &Sum, right: &Sum) -> Option<f64> {
    if !left.is_affine() || !right.is_affine() || left.linear.len() != right.linear.len() {
        return None;
    }
    let ratio = right.linear.first()?.factor / left.linear.first()?.factor;
    let is_parallel = |(a, b): (&LinearTerm, &LinearTerm)| {
        a.variable == b.variable
            && (a.factor * ratio - b.factor).abs() <= PARALLEL_TOLERANCE * b.factor.abs()
    };
    left.linear
        .iter()
        .zip(&right.linear)
        .all(is_parallel)
        .then_some(ratio)
}
