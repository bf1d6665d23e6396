//! The centralised optimum: the local step, with no proximal term, on all nodes' problems merged.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::expression::Sum;
use crate::problem::{Problem, merge_pools};
use crate::solver::{Fault, Layout, LocalStep, PoolRow};

#[derive(Debug, Clone)]
pub struct Optimum {
    pub allocation: BTreeMap<String, f64>,
    pub prices: BTreeMap<String, f64>,
}

/// Maximises the sum of the utilities over the intersection of the sets.
pub fn solve<'a>(problems: impl IntoIterator<Item = &'a Problem>) -> Result<Optimum, Fault> {
    let merged = merge(problems);
    let pools = (0..merged.pools.len())
        .map(|pool| PoolRow {
            pool: Some(pool),
            ..PoolRow::default()
        })
        .collect();
    let mut step = LocalStep::new(&merged, &Layout { extra: 0, pools });
    let zeros = vec![0.0; merged.names.len()];
    let mut x = zeros.clone();
    step.solve(&zeros, &zeros, &mut x)?;
    let prices = merged
        .pools()
        .enumerate()
        .map(|(pool, name)| (name.to_owned(), step.price(pool)))
        .collect();
    Ok(Optimum {
        allocation: merged.names.into_iter().zip(x).collect(),
        prices,
    })
}

impl Problem {
    /// Whether the node's own constraints leave any point.
    pub fn check_feasible(&self) -> Result<(), Fault> {
        let set = Problem {
            utility: Sum::default(),
            pools: Vec::new(),
            ..self.clone()
        };
        solve([&set]).map(drop)
    }
}

/// One problem in which variables and pools of the same name are the same.
fn merge<'a>(problems: impl IntoIterator<Item = &'a Problem>) -> Problem {
    let mut merged = Problem::default();
    let mut index: HashMap<&str, usize> = HashMap::new();
    for problem in problems {
        let mut places = Vec::with_capacity(problem.names.len());
        for (name, &free) in problem.names.iter().zip(&problem.free) {
            let place = *index.entry(name).or_insert(merged.names.len());
            if place == merged.names.len() {
                merged.names.push(name.clone());
                merged.free.push(true);
            }
            merged.free[place] &= free;
            places.push(place);
        }
        let part = problem.substitute(&|variable| Sum::variable(places[variable]));
        merged.utility.append(part.utility);
        merged.constraints.extend(part.constraints);
        merged.pools.extend(part.pools);
    }
    // Many nodes often state the same capacity.
    let mut seen = HashSet::new();
    merged.constraints.retain(|constraint| {
        let excess = &constraint.excess;
        let terms: Vec<_> = excess
            .linear
            .iter()
            .map(|term| (term.variable, term.factor.to_bits()))
            .collect();
        !excess.is_affine() || seen.insert((terms, excess.constant.to_bits(), constraint.equality))
    });
    Problem {
        utility: merged.utility.tidy(),
        pools: merge_pools(merged.pools),
        ..merged
    }
}
