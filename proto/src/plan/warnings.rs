//! Likely misspellings that no node's file shows alone, and that the plan of a whole network does.

use std::cell::LazyCell;

use mdo_model::Problem;

use super::overview::Plan;
use super::part::Part;

/// Names in one warning.
const MOST_NAMED: usize = 8;

/// At most one warning about the node's variables, and one about its pools.
pub(crate) fn warnings(
    problem: &Problem,
    plan: &Plan,
    part: &Part,
) -> impl Iterator<Item = String> + use<> {
    let unvalued = problem
        .variables()
        .iter()
        .zip(&part.variables)
        .filter(|(_, planned)| !planned.valued);
    let tied = LazyCell::new(|| Problem::tied_variables([problem]));
    let unvalued = unvalued.filter(|(name, _)| !tied.contains(name.as_str()));
    // A pool that is not in the plan has nothing to divide.
    let is_empty = |name: &&str| plan.pool(name).is_none_or(|pool| !pool.supplied);
    [
        warning(
            "no utility in the network values the variable",
            unvalued.map(|(name, _)| name.as_str()),
        ),
        warning(
            "nobody in the network provides the pool",
            problem.pools().filter(is_empty),
        ),
    ]
    .into_iter()
    .flatten()
}

fn warning<'a>(finding: &str, names: impl Iterator<Item = &'a str>) -> Option<String> {
    let names: Vec<&str> = names.take(MOST_NAMED).collect();
    (!names.is_empty()).then(|| {
        format!(
            "{finding} {}; compare the spelling with the other nodes'",
            names.join(" or ")
        )
    })
}
