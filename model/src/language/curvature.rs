//! The composition rules of disciplined convex programming, applied while the tree becomes a [`Sum`].

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use unicode_normalization::UnicodeNormalization;

use super::lexer::Relation;
use super::parser::{Function, Kind, Tree, parse};
use super::{LanguageError, quote};
use crate::curve::Curve;
use crate::expression::{Atom, Form, Sign, Sum};
use crate::problem::Constraint;

/// The most variables that one node may name.
const MAX_VARIABLES: usize = 250_000;
/// The longest variable name, in bytes.
const MAX_NAME: usize = 255;

const CONCAVE_FORMS: &str = "add up linear terms and concave ones such as `log(x)`, `sqrt(x)`, `min(x, 5)`, `-x^2` or `-1 / x`";
const CONVEX_FORMS: &str = "add up linear terms and convex ones such as `x^2`, `exp(x)`, `max(x, 5)`, `norm(x, y)` or `-log(x)`";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    Convex,
    Concave,
    Affine,
}

/// The variables that one node's expressions have named so far.
pub(crate) struct Scope {
    pub names: Vec<String>,
    pub free: Vec<bool>,
    listed_free: HashSet<String>,
    index: HashMap<String, usize>,
}

type Checked<T> = Result<T, LanguageError>;

impl Scope {
    pub fn new(free: &[String]) -> Scope {
        let listed_free = free.iter().map(|name| canonical(name)).collect();
        Scope {
            names: Vec::new(),
            free: Vec::new(),
            listed_free,
            index: HashMap::new(),
        }
    }

    pub fn knows(&self, name: &str) -> bool {
        self.index.contains_key(&canonical(name))
    }

    /// Reads an expression that, as `role`, must have this shape.
    pub fn expression(&mut self, text: &str, shape: Shape, role: &str) -> Checked<Sum> {
        let chain = parse(text)?;
        if let Some((_, right)) = chain.links.first() {
            let span = chain.first.span.end..right.span.start;
            return Err(LanguageError::new(
                span,
                format!("{role} cannot hold a comparison"),
                "move it to `subject_to`",
            ));
        }
        let mut checker = Checker { scope: self, text };
        let sum = checker.sum(&chain.first)?;
        checker.require(&sum, shape, role)?;
        Ok(sum)
    }

    /// Reads one constraint, or several if it is chained.
    pub fn constraints(&mut self, text: &str) -> Checked<Vec<Constraint>> {
        let chain = parse(text)?;
        if chain.links.is_empty() {
            return Err(LanguageError::new(
                chain.first.span,
                "this constraint compares nothing",
                "add `<=`, `>=` or `==` and a limit",
            ));
        }
        let mut checker = Checker { scope: self, text };
        let mut left = checker.sum(&chain.first)?;
        let mut constraints = Vec::new();
        for (relation, tree) in &chain.links {
            let right = checker.sum(tree)?;
            let (small, large) = if *relation == Relation::AtLeast {
                (right.clone(), left)
            } else {
                (left, right.clone())
            };
            let equality = *relation == Relation::Equal;
            if equality {
                checker.require(&small, Shape::Affine, "each side of `==`")?;
                checker.require(&large, Shape::Affine, "each side of `==`")?;
            }
            checker.require(&small, Shape::Convex, "the smaller side of an inequality")?;
            checker.require(&large, Shape::Concave, "the larger side of an inequality")?;
            constraints.push(Constraint {
                excess: checker.finite(small.minus(large), &tree.span)?,
                equality,
            });
            left = right;
        }
        Ok(constraints)
    }
}

/// Accented letters can be typed in two ways that look alike.
fn canonical(name: &str) -> String {
    name.trim().nfc().collect()
}

struct Checker<'a> {
    scope: &'a mut Scope,
    text: &'a str,
}

impl Checker<'_> {
    fn error(&self, span: &Range<usize>, complaint: &str, remedy: &str) -> LanguageError {
        LanguageError::new(
            span.clone(),
            format!("{} {complaint}", quote(self.text, span)),
            remedy,
        )
    }

    fn require(&self, sum: &Sum, shape: Shape, role: &str) -> Checked<()> {
        for (factor, atom) in &sum.atoms {
            let convex = atom.form.is_convex() == (*factor > 0.0);
            let (wanted, remedy) = match shape {
                Shape::Convex if !convex => ("convex", CONVEX_FORMS),
                Shape::Concave if convex => ("concave", CONCAVE_FORMS),
                Shape::Affine => ("linear", "use only sums of variables times numbers there"),
                _ => continue,
            };
            let found = if convex { "convex" } else { "concave" };
            return Err(self.error(
                &atom.span,
                &format!("makes a {found} term here, but {role} must be {wanted}"),
                remedy,
            ));
        }
        Ok(())
    }

    fn finite(&self, sum: Sum, span: &Range<usize>) -> Checked<Sum> {
        let mut numbers = sum
            .linear
            .iter()
            .map(|term| term.1)
            .chain(sum.atoms.iter().map(|term| term.0));
        if sum.constant.is_finite() && numbers.all(f64::is_finite) {
            return Ok(sum);
        }
        Err(self.error(
            span,
            "has no finite value",
            "look for a division by zero, a root or logarithm out of range, or an overflow",
        ))
    }

    fn sum(&mut self, tree: &Tree) -> Checked<Sum> {
        let span = &tree.span;
        let sum = match &tree.kind {
            Kind::Number(value) => Sum::number(*value),
            Kind::Name(name) => Sum::variable(self.variable(name)?),
            Kind::Sum(terms) => {
                let mut total = Sum::default();
                for (sign, term) in terms {
                    total.append(self.sum(term)?.scaled(*sign));
                }
                total
            }
            Kind::Product(factors) => self.product(factors, span)?,
            Kind::Power(base, exponent) => {
                let (base, exponent) = (self.sum(base)?, self.sum(exponent)?);
                self.power(base, exponent, span)?
            }
            Kind::Call(function, arguments) => {
                let arguments = arguments
                    .iter()
                    .map(|argument| self.sum(argument))
                    .collect::<Checked<_>>()?;
                self.call(*function, arguments, span)?
            }
        };
        self.finite(sum.tidy(), span)
    }

    fn variable(&mut self, span: &Range<usize>) -> Checked<usize> {
        let name = canonical(&self.text[span.clone()]);
        if let Some(&index) = self.scope.index.get(&name) {
            return Ok(index);
        }
        if ["inf", "infinity", "nan"]
            .iter()
            .any(|word| word.eq_ignore_ascii_case(&name))
        {
            return Err(self.error(
                span,
                "is neither a finite number nor a usable name",
                "for no limit, leave the constraint out",
            ));
        }
        if name.len() > MAX_NAME {
            return Err(self.error(
                span,
                &format!("is longer than {MAX_NAME} bytes"),
                "choose a shorter name",
            ));
        }
        let index = self.scope.names.len();
        if index == MAX_VARIABLES {
            return Err(self.error(
                span,
                &format!("is beyond the limit of {MAX_VARIABLES} variables"),
                "divide the problem among more nodes",
            ));
        }
        self.scope.free.push(self.scope.listed_free.contains(&name));
        self.scope.index.insert(name.clone(), index);
        self.scope.names.push(name);
        Ok(index)
    }

    fn product(&mut self, factors: &[(bool, Tree)], span: &Range<usize>) -> Checked<Sum> {
        let (mut number, mut varying) = (1.0, None);
        for (divides, tree) in factors {
            let mut factor = self.sum(tree)?;
            if let Some(value) = factor.as_number() {
                number = if *divides {
                    number / value
                } else {
                    number * value
                };
                continue;
            }
            let so_far = span.start..tree.span.end;
            if *divides && varying.is_none() {
                factor = self.atom(Form::Curve(Curve::Power(-1.0), factor), &so_far)?;
            } else if *divides {
                return Err(self.error(
                    &so_far,
                    "divides one variable by another, which is neither convex nor concave",
                    "divide by a number, or divide a number as in `5 / x`",
                ));
            }
            varying = Some(match varying {
                None => factor,
                Some(left) => self.quadratic(left, factor, &so_far)?,
            });
        }
        Ok(varying.unwrap_or(Sum::number(1.0)).scaled(number))
    }

    /// The product of two affine expressions with parallel linear parts, as in `x * x` or `x * (1 - x)`.
    fn quadratic(&self, left: Sum, right: Sum, span: &Range<usize>) -> Checked<Sum> {
        if let (true, Some(a), Some(b)) = (
            left.is_affine() && right.is_affine(),
            left.linear.first(),
            right.linear.first(),
        ) {
            let ratio = b.1 / a.1;
            let parallel = |(a, b): (&(usize, f64), &(usize, f64))| {
                a.0 == b.0 && (a.1 * ratio - b.1).abs() <= 1e-15 * b.1.abs()
            };
            if left.linear.len() == right.linear.len()
                && left.linear.iter().zip(&right.linear).all(parallel)
            {
                let mut product = left.clone().scaled(right.constant - ratio * left.constant);
                product.append(
                    self.atom(Form::Curve(Curve::Power(2.0), left), span)?
                        .scaled(ratio),
                );
                return Ok(product.tidy());
            }
        }
        let remedy = "multiply by numbers only, or write a power such as `x^3`; for a product of amounts, use `log(x) + log(y)`";
        Err(self.error(
            span,
            "multiplies variables, which is neither convex nor concave",
            remedy,
        ))
    }

    fn power(&self, base: Sum, exponent: Sum, span: &Range<usize>) -> Checked<Sum> {
        match (base.as_number(), exponent.as_number()) {
            (Some(base), Some(exponent)) => Ok(Sum::number(base.powf(exponent))),
            (Some(base), None) if base > 0.0 => self.atom(
                Form::Curve(Curve::Exp, exponent.scaled(base.ln()).tidy()),
                span,
            ),
            (_, None) => Err(self.error(
                span,
                "has a variable exponent",
                "write `exp(x)`, or raise a positive number as in `2^x`",
            )),
            (None, Some(0.0)) => Ok(Sum::number(1.0)),
            (None, Some(1.0)) => Ok(base),
            (None, Some(p)) if p % 2.0 == 1.0 && base.sign(&self.scope.free).negative => {
                let remedy = "write `max(x, 0)^3` or `abs(x)^3`, whichever is meant";
                Err(self.error(
                    span,
                    "is an odd power of something that may be negative, so neither convex nor concave",
                    remedy,
                ))
            }
            (None, Some(p)) => self.atom(Form::Curve(Curve::Power(p), base), span),
        }
    }

    fn call(
        &self,
        function: Function,
        mut arguments: Vec<Sum>,
        span: &Range<usize>,
    ) -> Checked<Sum> {
        let curve = match function {
            Function::Sqrt => Curve::Power(0.5),
            Function::Log => Curve::Log,
            Function::Exp => Curve::Exp,
            Function::Max => return self.atom(Form::Max(arguments), span),
            Function::Min => {
                arguments.iter().try_for_each(|argument| {
                    self.require(argument, Shape::Concave, "an argument of `min`")
                })?;
                let negated = arguments
                    .into_iter()
                    .map(|argument| argument.scaled(-1.0))
                    .collect();
                return Ok(self.atom(Form::Max(negated), span)?.scaled(-1.0));
            }
            Function::Norm if arguments.len() > 1 => return self.atom(Form::Norm(arguments), span),
            Function::Abs | Function::Norm => return self.absolute(arguments.remove(0), span),
        };
        self.atom(Form::Curve(curve, arguments.remove(0)), span)
    }

    fn absolute(&self, argument: Sum, span: &Range<usize>) -> Checked<Sum> {
        match argument.sign(&self.scope.free) {
            Sign {
                negative: false, ..
            } => Ok(argument),
            Sign {
                positive: false, ..
            } => Ok(argument.scaled(-1.0)),
            _ => {
                self.require(
                    &argument,
                    Shape::Affine,
                    "an argument of `abs` that takes either sign",
                )?;
                let form = Form::Max(vec![argument.clone().scaled(-1.0), argument]);
                Ok(Sum {
                    atoms: vec![(
                        1.0,
                        Atom {
                            form,
                            span: span.clone(),
                            sign: Sign::AMOUNT,
                        },
                    )],
                    ..Sum::default()
                })
            }
        }
    }

    fn atom(&self, form: Form, span: &Range<usize>) -> Checked<Sum> {
        let signs: Vec<Sign> = form
            .arguments()
            .iter()
            .map(|argument| argument.sign(&self.scope.free))
            .collect();
        let needs_positive =
            matches!(form, Form::Curve(curve, _) if curve.needs_positive_argument());
        if needs_positive && signs[0].negative && !signs[0].positive {
            return Err(self.error(
                span,
                "needs a positive argument, and this one never is",
                "check the signs inside it",
            ));
        }
        if form
            .arguments()
            .iter()
            .all(|argument| argument.as_number().is_some())
        {
            return Ok(Sum::number(form.value(&[])));
        }
        for (argument, sign) in form
            .arguments()
            .iter()
            .zip(&signs)
            .filter(|pair| !pair.0.is_affine())
        {
            let trend = form.trend(*sign);
            // The domain of `t^1.5` would not be convex under a convex argument of either sign.
            let either_way = trend.rises && trend.falls
                || needs_positive && trend.rises && form.is_convex() && sign.negative;
            let shape = match (either_way, trend.rises == form.is_convex()) {
                (true, _) => Shape::Affine,
                (false, true) => Shape::Convex,
                (false, false) => Shape::Concave,
            };
            self.require(
                argument,
                shape,
                &format!("its place inside {}", quote(self.text, span)),
            )?;
        }
        let sign = match form {
            Form::Curve(Curve::Log, ref argument) => {
                let less_one = argument
                    .clone()
                    .minus(Sum::number(1.0))
                    .sign(&self.scope.free);
                Sign {
                    positive: true,
                    negative: less_one.negative,
                }
            }
            Form::Max(_) => Sign {
                positive: signs.iter().any(|s| s.positive),
                negative: signs.iter().all(|s| s.negative),
            },
            _ => Sign::AMOUNT,
        };
        Ok(Sum {
            atoms: vec![(
                1.0,
                Atom {
                    form,
                    span: span.clone(),
                    sign,
                },
            )],
            ..Sum::default()
        })
    }
}
