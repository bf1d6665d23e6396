//! Factors that are too small for a number, as `exp(-800)` is.

use std::ops::Range;

use super::products::{Draft, Multiplicand};
use crate::expression::{Sum, as_meant};

/// What has underflowed may be multiplied by this much, as by a unit, and still be nothing beside any amount.
const LARGEST_SCALE_OF_UNDERFLOW: f64 = 1e30;

/// A term that has been left out because its factor underflows.
pub(super) struct LostTerm {
    pub span: Range<usize>,
    variables: Vec<usize>,
}

/// What an expression must keep, so that the terms which it loses change no answer.
#[derive(Debug, Clone, Copy)]
pub(super) enum MustKeep {
    /// A utility, in which any slope at all decides an amount that has no other.
    EveryVariable,
    /// A limit, in which a lost term is below the rounding of any other.
    SomeVariable,
}

impl LostTerm {
    pub fn new(term: &Draft, span: &Range<usize>) -> LostTerm {
        let powers = term.products.iter().flat_map(|product| &product.powers);
        let sums = powers.map(|power| &power.base).chain([&term.sum]);
        LostTerm {
            span: span.clone(),
            variables: sums.flat_map(Sum::variables).collect(),
        }
    }

    /// `kept` are the variables that are left in the expression, in order.
    pub fn is_missed(&self, kept: &[usize], rule: MustKeep) -> bool {
        let is_gone = |variable: &usize| kept.binary_search(variable).is_err();
        match rule {
            MustKeep::EveryVariable => self.variables.iter().any(is_gone),
            MustKeep::SomeVariable => kept.is_empty(),
        }
    }
}

/// Nothing if a part of the product underflows, and the whole may not.
pub(super) fn product_of_numbers(numbers: &[Multiplicand]) -> Option<Draft> {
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
