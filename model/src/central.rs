//! The centralised optimum of all nodes' problems merged.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::expression::Sum;
use crate::interior::{NoOptimum, Site, solve_alone};
use crate::problem::{Problem, merge_pools};
use crate::solver::{Fault, Layout, LocalStep, PoolRow};

/// Well inside any tolerance that a network is compared at.
const TOLERANCE: f64 = 1e-7;

/// In variables and constraints. On larger problems the local step can take minutes.
const LARGEST_LOCAL_STEP: usize = 300;

#[derive(Debug, Clone)]
pub struct Optimum {
    pub allocation: BTreeMap<String, f64>,
    pub prices: BTreeMap<String, f64>,
}

/// Maximises the sum of the utilities over the intersection of the sets.
pub fn solve<'a>(problems: impl IntoIterator<Item = &'a Problem>) -> Result<Optimum, Fault> {
    let merged = merge(problems);
    match by_interior_point(&merged) {
        Ok(optimum) => Ok(optimum),
        Err(NoOptimum::GaveUp(_))
            if merged.names.len() + merged.constraints.len() > LARGEST_LOCAL_STEP =>
        {
            Err(Fault::Stalled(vec!["the merged problem".to_owned()]))
        }
        // The local step's verdicts have no proof.
        Err(NoOptimum::GaveUp(_)) => by_local_step(merged).map_err(|fault| match fault {
            Fault::Infeasible(names) | Fault::Stalled(names) => Fault::Stalled(names),
            Fault::Unbounded(name) => Fault::Stalled(vec![name]),
        }),
        Err(verdict) => Err(verdict.into()),
    }
}

fn by_interior_point(problem: &Problem) -> Result<Optimum, NoOptimum> {
    let optimum = solve_alone(problem, &lone_site(problem), TOLERANCE)?;
    let pools = problem.pools().map(str::to_owned);
    Ok(Optimum {
        allocation: problem.names.iter().cloned().zip(optimum.amounts).collect(),
        prices: pools.zip(optimum.prices).collect(),
    })
}

fn lone_site(problem: &Problem) -> Site {
    let typical = LocalStep::new(problem, &Layout::default()).typical();
    let mut guesses: Vec<f64> = typical
        .iter()
        .filter_map(|typical| typical.best())
        .collect();
    guesses.sort_by(f64::total_cmp);
    let median = guesses.get(guesses.len() / 2).copied().unwrap_or(1.0);
    let sizes = typical
        .iter()
        .map(|typical| typical.best().unwrap_or(median));
    let is_limited = typical.iter().map(|typical| typical.limit.is_some());
    Site::lone(problem, sizes.collect(), is_limited.collect())
}

/// The proximal step without its proximal term. It is slower on large problems, and copes with steeper curves.
fn by_local_step(merged: Problem) -> Result<Optimum, Fault> {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::problem::ProblemText;

    fn by_newton(maximize: &str, subject_to: &[&str]) -> BTreeMap<String, f64> {
        let text = ProblemText {
            maximize: Some(maximize.to_owned()),
            subject_to: subject_to.iter().map(|&text| text.to_owned()).collect(),
            ..ProblemText::default()
        };
        by_interior_point(&Problem::parse(&text).unwrap())
            .unwrap()
            .allocation
    }

    #[test]
    fn a_huge_bound_does_not_loosen_the_answer() {
        let found = by_newton("3 * log(v) + log(b)", &["v <= 1e20", "v + b <= 600"]);
        assert!((found["v"] - 450.0).abs() < 1e-5, "{found:?}");
    }

    #[test]
    fn of_two_rows_that_almost_coincide_the_tighter_binds() {
        for digits in 4..=12 {
            let factor = 3.53 * (1.0 - 0.1_f64.powi(digits));
            let needs = format!("{factor} * share <= rate");
            let rows = ["share <= 1", &needs, "rate <= 3.53", "rate + idle <= 3.53"];
            let found = by_newton("log(share)", &rows);
            assert!((found["share"] - 1.0).abs() < 1e-7, "{digits}: {found:?}");
        }
    }

    #[test]
    fn variables_that_nothing_moves_do_not_keep_it_from_stopping() {
        let found = by_newton(
            "6.39 * sqrt(x)",
            &["x <= 9", "x + y + z <= 11.35", "w >= 0"],
        );
        assert!((found["x"] - 9.0).abs() < 1e-6, "{found:?}");
    }

    #[test]
    fn a_gain_that_only_matches_its_cost_at_zero_ends_there() {
        let found = by_newton("log(1 + x) - s - 0.1 * s^2", &["x <= s", "s <= 9.74"]);
        assert!(found["x"] < 1e-6, "{found:?}");
    }

    #[test]
    fn an_optimum_with_every_amount_at_zero_is_reached() {
        let found = by_newton("-x - y", &["x + y <= 3.7"]);
        assert!(found.values().all(|&amount| amount < 1e-12), "{found:?}");
    }
}
