//! From a syntax tree to an expression: names are looked up, and sums and families are written out.

use std::ops::Range;

use super::curvature::Composer;
use super::error::Checked;
use super::lexer::canonical;
use super::parameters::Parameter;
use super::parser::{Factor, IndexRange, Syntax, SyntaxKind};
use super::products::{Draft, Multiplicand};
use super::scope::{MAX_PIECES, Scope};
use crate::expression::{Sum, as_meant};

/// The largest index. Up to it, whole numbers are exact.
const MAX_INDEX: f64 = 1e15;
/// An index this near to a whole number is that number, as `0.1 * 30` is 3.
const WHOLE_TOLERANCE: f64 = 1e-9;

/// What has underflowed may be multiplied by this much, as by a unit, and still be nothing beside any amount.
const LARGEST_SCALE_OF_UNDERFLOW: f64 = 1e30;

/// Reads the trees of one text into a scope.
pub(super) struct Reader<'a> {
    pub scope: &'a mut Scope,
    pub text: &'a str,
}

impl Reader<'_> {
    pub fn at(&self, span: &Range<usize>) -> Composer<'_> {
        Composer {
            text: self.text,
            span: span.clone(),
            free: &self.scope.free,
        }
    }

    pub fn sum(&mut self, tree: &Syntax) -> Checked<Sum> {
        let draft = self.draft(tree)?;
        self.at(&tree.span).settle(draft)
    }

    pub fn draft(&mut self, tree: &Syntax) -> Checked<Draft> {
        let span = &tree.span;
        self.spend(1, span)?;
        let draft = match &tree.kind {
            SyntaxKind::Number(value) => Sum::number(*value).into(),
            SyntaxKind::Name(name) => self.name(name)?.into(),
            SyntaxKind::Indexed { name, indices } => self.indexed(name, indices, span)?.into(),
            SyntaxKind::Sum(terms) => {
                let mut drafts = Vec::with_capacity(terms.len());
                for term in terms {
                    drafts.push(self.draft(&term.tree)?.scaled(term.sign));
                }
                Draft::total(drafts)
            }
            SyntaxKind::Product(factors) => self.product(factors, span)?,
            SyntaxKind::Power { base, exponent } => {
                let base = self.draft(base)?;
                let exponent = self.sum(exponent)?;
                self.at(span).power(base, exponent)?
            }
            SyntaxKind::Call {
                function,
                arguments,
                ranges,
            } => {
                let mut drafts = Vec::new();
                self.for_each(ranges, &mut |reader| {
                    for argument in arguments {
                        drafts.push(reader.draft(argument)?);
                    }
                    Ok(())
                })?;
                function.apply(&self.at(span), drafts)?
            }
        };
        let draft = draft.tidy();
        let sum = self.at(span).finite(draft.sum)?;
        Ok(Draft { sum, ..draft })
    }

    fn product(&mut self, factors: &[Factor], span: &Range<usize>) -> Checked<Draft> {
        let mut numbers = Vec::new();
        let mut varying = Vec::new();
        for &Factor { divides, ref tree } in factors {
            let draft = self.draft(tree)?;
            match draft.as_number() {
                Some(_) => numbers.push(Multiplicand { divides, draft }),
                None => varying.push(Multiplicand { divides, draft }),
            }
        }
        let here = self.at(span);
        let number = product_of_numbers(&numbers).ok_or_else(|| here.too_small())?;
        if varying.is_empty() {
            return Ok(number);
        }
        let rest = here.multiply(varying)?;
        let scale = number.sum.constant;
        let is_lost = |factor: f64| (factor * scale).abs() < f64::MIN_POSITIVE;
        if number.has_underflowed || scale != 0.0 && rest.factors().any(is_lost) {
            return Err(here.too_small());
        }
        Ok(rest.scaled(scale))
    }

    /// Counts work against the node's limit.
    pub fn spend(&mut self, pieces: usize, span: &Range<usize>) -> Checked<()> {
        self.require_room(pieces as f64, span)?;
        self.scope.pieces += pieces;
        Ok(())
    }

    fn require_room(&self, pieces: f64, span: &Range<usize>) -> Checked<()> {
        if self.scope.pieces as f64 + pieces <= MAX_PIECES as f64 {
            return Ok(());
        }
        Err(self.at(span).error(
            &format!("takes the node beyond the limit of {MAX_PIECES} numbers, names and operations, with sums and families written out"),
            "shorten the ranges, or divide the problem among more nodes",
        ))
    }

    /// Calls `visit` with each combination of the indices' values, or once if there are no ranges.
    /// After an error the indices keep the values that caused it.
    pub fn for_each(
        &mut self,
        ranges: &[IndexRange],
        visit: &mut dyn FnMut(&mut Self) -> Checked<()>,
    ) -> Checked<()> {
        let Some((range, inner)) = ranges.split_first() else {
            return visit(self);
        };
        let name = canonical(&self.text[range.index.clone()]);
        if self.scope.parameters.contains_key(&name) || self.scope.index_value(&name).is_some() {
            return Err(self.at(&range.index).error(
                "is already a parameter or an index",
                "give this index another name",
            ));
        }
        let (first, last) = (
            self.whole_number(&range.first)?,
            self.whole_number(&range.last)?,
        );
        let span = range.index.start..range.last.span.end;
        let is_literal = |tree: &Syntax| matches!(tree.kind, SyntaxKind::Number(_));
        if last < first && is_literal(&range.first) && is_literal(&range.last) {
            return Err(self
                .at(&span)
                .error("runs backwards", "put the smaller number first"));
        }
        self.require_room((last - first + 1) as f64, &span)?;
        let position = self.scope.indices.len();
        self.scope.indices.push((name, first));
        for value in first..=last {
            self.scope.indices[position].1 = value;
            self.spend(1, &span)?;
            self.for_each(inner, visit)?;
        }
        self.scope.indices.pop();
        Ok(())
    }

    fn whole_number(&mut self, tree: &Syntax) -> Checked<i64> {
        let Some(value) = self.draft(tree)?.as_number() else {
            return Err(self.at(&tree.span).error(
                "names a variable, where only numbers, parameters and indices may stand",
                "give it in `parameters`, or a range as in `for t in 1 to 24`",
            ));
        };
        if (value - value.round()).abs() > WHOLE_TOLERANCE || value.abs() > MAX_INDEX {
            let remedy = format!("an index is a whole number, of at most {MAX_INDEX:e}");
            return Err(self.at(&tree.span).error(&format!("is {value:?}"), &remedy));
        }
        Ok(value.round() as i64)
    }

    fn positions(&mut self, indices: &[Syntax]) -> Checked<Vec<i64>> {
        let position = |tree: &Syntax| match self.whole_number(tree)? {
            position @ 1.. => Ok(position),
            position => Err(self.at(&tree.span).error(
                &format!("gives the index {position}, but indices count from 1"),
                "start the range later, and write the first case on its own",
            )),
        };
        indices.iter().map(position).collect()
    }

    /// `[3]` or `[3,1]`, as names are published.
    pub fn subscript(&mut self, indices: &[Syntax]) -> Checked<String> {
        let positions: Vec<String> = self
            .positions(indices)?
            .iter()
            .map(i64::to_string)
            .collect();
        Ok(format!("[{}]", positions.join(",")))
    }

    fn name(&mut self, span: &Range<usize>) -> Checked<Sum> {
        let name = canonical(&self.text[span.clone()]);
        if let Some(value) = self.scope.index_value(&name) {
            return Ok(Sum::number(value as f64));
        }
        match self.scope.parameters.get(&name) {
            Some(Parameter::Number(value)) => Ok(Sum::number(*value)),
            Some(Parameter::List(_)) => Err(self.at(span).error(
                "is a list",
                &format!("take one of its numbers, as in `{name}[1]`"),
            )),
            None => self.variable(name, span),
        }
    }

    fn indexed(
        &mut self,
        name: &Range<usize>,
        indices: &[Syntax],
        span: &Range<usize>,
    ) -> Checked<Sum> {
        let name = canonical(&self.text[name.clone()]);
        let is_number = matches!(self.scope.parameters.get(&name), Some(Parameter::Number(_)));
        if is_number || self.scope.index_value(&name).is_some() {
            return Err(self.at(span).error(
                "puts an index on a single number",
                &format!("write `{name}`, or make it a list"),
            ));
        }
        if !self.scope.parameters.contains_key(&name) {
            let subscript = self.subscript(indices)?;
            return self.variable(name + &subscript, span);
        }
        let [position] = self.positions(indices)?[..] else {
            return Err(self.at(span).error(
                "has several indices, but a list has one",
                &format!(
                    "for a table with 24 numbers to a row, write `{name}[24 * (row - 1) + column]`"
                ),
            ));
        };
        let list = self.scope.parameters[&name].numbers();
        match list.get(position as usize - 1) {
            Some(&value) => Ok(Sum::number(value)),
            None => Err(self.at(span).error(
                &format!("asks for number {position} of a list of {}", list.len()),
                "lengthen the list, or end the range sooner",
            )),
        }
    }

    fn variable(&mut self, name: String, span: &Range<usize>) -> Checked<Sum> {
        match self.scope.variable(name) {
            Ok(variable) => Ok(Sum::variable(variable)),
            Err((complaint, remedy)) => Err(self.at(span).error(&complaint, remedy)),
        }
    }
}

/// Nothing if a part of the product underflows, and the whole may not.
fn product_of_numbers(numbers: &[Multiplicand]) -> Option<Draft> {
    let mut product = 1.0_f64;
    let mut is_zero = false;
    let mut has_underflowed = false;
    // The product of the factors that are above 1.
    let mut growth = 1.0;
    for Multiplicand { divides, draft } in numbers {
        let value = draft.sum.constant;
        product = if *divides {
            product / value
        } else {
            product * value
        };
        growth *= if *divides { value.recip() } else { value }.abs().max(1.0);
        is_zero |= value == 0.0 && !draft.has_underflowed;
        has_underflowed |= product.abs() < f64::MIN_POSITIVE;
    }
    if is_zero {
        return Some(Sum::number(product).into());
    }
    if has_underflowed && growth > LARGEST_SCALE_OF_UNDERFLOW {
        return None;
    }
    Some(Draft::non_zero(if numbers.len() > 1 {
        as_meant(product)
    } else {
        product
    }))
}
