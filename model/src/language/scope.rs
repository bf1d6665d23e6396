//! From syntax trees to checked expressions, numbering the variables on the way.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::curvature::{Composer, Shape};
use super::error::{Checked, LanguageError};
use super::lexer::{Relation, canonical};
use super::parameters::{Parameter, Parameters};
use super::parser::{Factor, RightSide, Syntax, SyntaxKind, parse};
use crate::expression::{Constraint, Curve, Sum};

/// The most variables that one node may name.
const MAX_VARIABLES: usize = 250_000;
/// The longest variable name, in bytes.
const MAX_NAME: usize = 255;

/// The variables that one node's expressions have named so far.
pub(crate) struct Scope {
    pub names: Vec<String>,
    pub free: Vec<bool>,
    listed_free: HashSet<String>,
    index: HashMap<String, usize>,
    parameters: Parameters,
}

impl Scope {
    pub fn new(free: &[String]) -> Scope {
        let listed_free = free.iter().map(|name| canonical(name)).collect();
        Scope {
            names: Vec::new(),
            free: Vec::new(),
            listed_free,
            index: HashMap::new(),
            parameters: Parameters::new(),
        }
    }

    pub fn with_parameters(self, parameters: &Parameters) -> Scope {
        Scope {
            parameters: parameters.clone(),
            ..self
        }
    }

    pub fn knows(&self, name: &str) -> bool {
        self.index.contains_key(&canonical(name))
    }

    /// Reads an expression that, as `role`, must have this shape.
    pub fn expression(&mut self, text: &str, shape: Shape, role: &str) -> Checked<Sum> {
        let chain = parse(text)?;
        if let Some(right) = chain.rest.first() {
            let span = chain.first.span.end..right.tree.span.start;
            return Err(LanguageError::new(
                span,
                format!("{role} cannot hold a comparison"),
                "move it to `subject_to`",
            ));
        }
        let mut checker = Checker { scope: self, text };
        let sum = checker.sum(&chain.first)?;
        checker.at(&chain.first.span).require(&sum, shape, role)?;
        Ok(sum)
    }

    /// Reads one constraint, or several if it is chained.
    pub fn constraints(&mut self, text: &str) -> Checked<Vec<Constraint>> {
        let chain = parse(text)?;
        if chain.rest.is_empty() {
            return Err(LanguageError::new(
                chain.first.span,
                "this constraint compares nothing",
                "add `<=`, `>=` or `==` and a limit",
            ));
        }
        let mut checker = Checker { scope: self, text };
        let mut left = checker.sum(&chain.first)?;
        let mut constraints = Vec::new();
        for RightSide { relation, tree } in &chain.rest {
            let right = checker.sum(tree)?;
            let (small, large) = if *relation == Relation::AtLeast {
                (right.clone(), left)
            } else {
                (left, right.clone())
            };
            let equality = *relation == Relation::Equal;
            let rules = checker.at(&tree.span);
            if equality {
                rules.require(&small, Shape::Affine, "each side of `==`")?;
                rules.require(&large, Shape::Affine, "each side of `==`")?;
            }
            rules.require(&small, Shape::Convex, "the smaller side of an inequality")?;
            rules.require(&large, Shape::Concave, "the larger side of an inequality")?;
            constraints.push(Constraint {
                excess: rules.finite(small.minus(large))?,
                equality,
                is_imposed: false,
            });
            left = right;
        }
        Ok(constraints)
    }
}

/// Reads the trees of one text into a scope.
struct Checker<'a> {
    scope: &'a mut Scope,
    text: &'a str,
}

impl Checker<'_> {
    fn at(&self, span: &Range<usize>) -> Composer<'_> {
        Composer {
            text: self.text,
            span: span.clone(),
            free: &self.scope.free,
        }
    }

    fn sum(&mut self, tree: &Syntax) -> Checked<Sum> {
        let span = &tree.span;
        let sum = match &tree.kind {
            SyntaxKind::Number(value) => Sum::number(*value),
            SyntaxKind::Name(name) => self.name(name)?,
            SyntaxKind::Sum(terms) => {
                let mut total = Sum::default();
                for term in terms {
                    total.append(self.sum(&term.tree)?.scaled(term.sign));
                }
                total
            }
            SyntaxKind::Product(factors) => self.product(factors, span)?,
            SyntaxKind::Power { base, exponent } => {
                let base = self.sum(base)?;
                let exponent = self.sum(exponent)?;
                self.at(span).power(base, exponent)?
            }
            SyntaxKind::Call {
                function,
                arguments,
            } => {
                let arguments = arguments
                    .iter()
                    .map(|argument| self.sum(argument))
                    .collect::<Checked<_>>()?;
                function.apply(&self.at(span), arguments)?
            }
        };
        self.at(span).finite(sum.tidy())
    }

    fn name(&mut self, span: &Range<usize>) -> Checked<Sum> {
        let name = canonical(&self.text[span.clone()]);
        match self.scope.parameters.get(&name) {
            Some(Parameter::Number(value)) => Ok(Sum::number(*value)),
            Some(Parameter::List(_)) => Err(self.at(span).error(
                "is a list",
                &format!("take one of its numbers, as in `{name}[1]`"),
            )),
            None => self.variable(name, span).map(Sum::variable),
        }
    }

    fn variable(&mut self, name: String, span: &Range<usize>) -> Checked<usize> {
        if let Some(&index) = self.scope.index.get(&name) {
            return Ok(index);
        }
        if ["inf", "infinity", "nan"]
            .iter()
            .any(|word| word.eq_ignore_ascii_case(&name))
        {
            return Err(self.at(span).error(
                "is neither a finite number nor a usable name",
                "for no limit, leave the constraint out",
            ));
        }
        if name.len() > MAX_NAME {
            return Err(self.at(span).error(
                &format!("is longer than {MAX_NAME} bytes"),
                "choose a shorter name",
            ));
        }
        let index = self.scope.names.len();
        if index == MAX_VARIABLES {
            return Err(self.at(span).error(
                &format!("is beyond the limit of {MAX_VARIABLES} variables"),
                "divide the problem among more nodes",
            ));
        }
        self.scope.free.push(self.scope.listed_free.contains(&name));
        self.scope.index.insert(name.clone(), index);
        self.scope.names.push(name);
        Ok(index)
    }

    fn product(&mut self, factors: &[Factor], span: &Range<usize>) -> Checked<Sum> {
        let mut number = 1.0;
        let mut varying = None;
        for Factor { divides, tree } in factors {
            let mut factor = self.sum(tree)?;
            if let Some(value) = factor.as_number() {
                number = if *divides {
                    number / value
                } else {
                    number * value
                };
                continue;
            }
            let so_far = self.at(&(span.start..tree.span.end));
            if *divides && varying.is_none() {
                factor = so_far.curve(Curve::Power(-1.0), factor)?;
            } else if *divides {
                return Err(so_far.error(
                    "divides one variable by another, which is neither convex nor concave",
                    "divide by a number, or divide a number as in `5 / x`",
                ));
            }
            varying = Some(match varying {
                None => factor,
                Some(left) => so_far.quadratic(left, factor)?,
            });
        }
        Ok(varying.unwrap_or(Sum::number(1.0)).scaled(number))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `z` may be negative.
    fn read(text: &str, shape: Shape) -> Checked<Sum> {
        Scope::new(&["z".to_owned()]).expression(text, shape, "it")
    }

    #[test]
    fn operators_bind_as_in_mathematics() {
        for (text, value) in [
            ("2 + 3 * 4", 14.0),
            ("-2^2", -4.0),
            ("2^3^2", 512.0),
            ("8 / 4 / 2", 1.0),
            ("1 - -2", 3.0),
            ("2^-1", 0.5),
            ("min(3, norm(3, 4), abs(-2))", 2.0),
        ] {
            assert_eq!(
                read(text, Shape::Affine).unwrap().as_number(),
                Some(value),
                "{text}"
            );
        }
    }

    #[test]
    fn curvature_follows_the_composition_rules() {
        let convex = [
            "exp(x^2)",
            "1 / sqrt(x)",
            "max(z, 0)^3",
            "norm(x^2, z)",
            "abs(z)",
            "2^z",
        ];
        let concave = [
            "log(min(x, 5))",
            "x * (1 - x)",
            "sqrt(log(1 + x))",
            "-1 / x",
        ];
        let neither = [
            "x * y",
            "x / y",
            "z^3",
            "log(x^2)",
            "(x^2 - 1)^2",
            "(x^2 - 1)^1.5",
            "abs(log(x))",
            "log(-x)",
        ];
        for text in convex.iter().chain(&concave).chain(&neither) {
            assert_eq!(
                read(text, Shape::Convex).is_ok(),
                convex.contains(text),
                "{text}"
            );
            assert_eq!(
                read(text, Shape::Concave).is_ok(),
                concave.contains(text),
                "{text}"
            );
        }
    }

    #[test]
    fn a_product_of_parallel_factors_keeps_its_value() {
        let product = read("(x + 1) * (2 * x - 3)", Shape::Convex).unwrap();
        assert_eq!(product.value(&[4.0]), 25.0);
    }

    #[test]
    fn a_chain_is_one_constraint_a_relation() {
        let constraints = Scope::new(&[]).constraints("5 >= x >= 1").unwrap();
        let excesses: Vec<f64> = constraints.iter().map(|c| c.excess.value(&[2.0])).collect();
        assert_eq!(excesses, [-3.0, -1.0]);
    }
}
