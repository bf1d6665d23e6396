//! The way that a sum of squares moves with each variable.
//!
//! A quadratic with cross terms is stored as squares, and one of them may fall where their sum rises.

use std::collections::{BTreeMap, HashMap};

use super::sign::{Sign, Trend};
use super::sum::Atom;

/// Products of two terms. Beyond this many, each square is judged alone, which can only add directions.
const MOST_PRODUCTS: usize = 1_000_000;
/// A coefficient below this part of its terms is their rounding.
const ROUNDING: f64 = 1e-13;

#[derive(Default)]
struct Coefficient {
    sum: f64,
    size: f64,
}

/// The trends of all the squares of affine expressions together, if that can say more than each alone.
pub(super) fn joint_trends(atoms: &[Atom], free: &[bool]) -> Option<BTreeMap<usize, Trend>> {
    let squares = || {
        atoms
            .iter()
            .filter_map(|atom| Some((atom.factor, atom.root()?)))
    };
    let widths = || squares().map(|(_, root)| root.linear.len());
    let products: usize = widths().map(|width| width * width).sum();
    if widths().filter(|&width| width > 1).count() < 2 || products > MOST_PRODUCTS {
        return None;
    }
    // Each variable's slope is affine. Its constant stands under `None`.
    let mut slopes: HashMap<(usize, Option<usize>), Coefficient> = HashMap::new();
    for (factor, root) in squares() {
        for term in &root.linear {
            let others = root
                .linear
                .iter()
                .map(|other| (Some(other.variable), other.factor));
            for (other, weight) in others.chain([(None, root.constant)]) {
                let coefficient = slopes.entry((term.variable, other)).or_default();
                coefficient.sum += factor * term.factor * weight;
                coefficient.size += (factor * term.factor * weight).abs();
            }
        }
    }
    let mut trends: BTreeMap<usize, Trend> = BTreeMap::new();
    for ((variable, other), Coefficient { sum, size }) in slopes {
        let trend = trends.entry(variable).or_default();
        if sum.abs() > ROUNDING * size || !size.is_finite() {
            let is_either = other.is_some_and(|other| free[other]) || !size.is_finite();
            trend.include(Trend::with_slope(Sign {
                positive: is_either || sum > 0.0,
                negative: is_either || sum < 0.0,
            }));
        }
    }
    Some(trends)
}
