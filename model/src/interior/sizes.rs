//! Each variable's size at the start. Too large a guess costs an iteration or two, and too small a one many.

use super::site::Site;
use crate::expression::{LinearTerm, Sum};
use crate::problem::Problem;

pub(super) fn sizes(problem: &Problem, site: &Site) -> Vec<f64> {
    let guesses = within_pools(problem, site);
    let mut sizes = guesses.clone();
    let bounds = problem.bounds();
    // A variable that can balance a row may have to be as large as the row's other terms.
    let mut balance = |excess: &Sum, is_equality: bool| {
        let terms = excess.linear.iter();
        let constant = if is_equality {
            excess.constant.abs()
        } else {
            excess.constant.max(0.0)
        };
        let total: f64 = terms
            .clone()
            .map(|term| term.factor.abs() * guesses[term.variable])
            .sum();
        let mean = (total + constant) / excess.linear.len() as f64;
        let can_balance =
            |term: &&LinearTerm| is_equality || term.factor < 0.0 || problem.free[term.variable];
        let others = terms.clone().filter(|term| !can_balance(term));
        let load: f64 = others
            .map(|term| term.factor * guesses[term.variable])
            .sum();
        let balancers = terms.filter(can_balance);
        let part = mean.max((load + constant) / balancers.clone().count() as f64);
        for term in balancers {
            let bound = bounds[term.variable];
            let size = (part / term.factor.abs()).min(bound.upper.abs().max(bound.lower.abs()));
            if size.is_normal() {
                sizes[term.variable] = sizes[term.variable].max(size);
            }
        }
    };
    for constraint in problem
        .constraints
        .iter()
        .filter(|constraint| constraint.excess.linear.len() > 1)
    {
        balance(&constraint.excess, constraint.equality);
    }
    for pool in &problem.pools {
        balance(&pool.net_use(), false);
    }
    sizes
}

/// A bound says how large an amount may be. A pool with a fixed supply says better how large it is.
fn within_pools(problem: &Problem, site: &Site) -> Vec<f64> {
    let mut sizes = site.sizes.clone();
    let mut is_limited = site.is_limited.clone();
    for pool in &site.pools {
        // What a supply comes to is set by the others' demand, of which the node's own numbers say nothing.
        if let (Some(own), Some(demand)) = (pool.own, pool.demand) {
            let supplies = problem.pools[own].provides.linear.iter();
            for term in supplies.filter(|term| !site.is_limited[term.variable]) {
                sizes[term.variable] = sizes[term.variable].max(demand / term.factor.abs());
            }
        }
        let (Some(own), Some(portion)) = (pool.own, pool.portion) else {
            continue;
        };
        let uses = &problem.pools[own].uses.linear;
        for term in uses {
            let size = portion / (term.factor.abs() * uses.len() as f64);
            let was_limited = std::mem::replace(&mut is_limited[term.variable], true);
            if size.is_normal() && (!was_limited || size < sizes[term.variable]) {
                sizes[term.variable] = size;
            }
        }
    }
    sizes
}
