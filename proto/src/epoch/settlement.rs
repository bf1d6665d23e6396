//! Between the ledger and a method: what binds a solve, and what its answer promises.

use std::collections::BTreeMap;

use mdo_model::Problem;

use crate::identity::Name;
use crate::ledger::{Ledger, Settled, Settlement};
use crate::methods::Conclusion;
use crate::plan::{Overview, Part};

/// For each of the problem's variables, the value that it keeps for an absent node.
pub(super) fn frozen_values(problem: &Problem, part: &Part, ledger: &Ledger) -> Vec<Option<f64>> {
    let variables = problem.variables().iter().zip(&part.variables);
    variables
        .map(|(name, plan)| plan.frozen.then(|| ledger.reserved(name).unwrap_or(0.0)))
        .collect()
}

/// A whole network divides the supply anew. A part of one has only the shares of its members.
pub(super) fn allowances(overview: &Overview, ledger: &Ledger) -> BTreeMap<Name, f64> {
    if overview.missing.is_empty() {
        BTreeMap::new()
    } else {
        ledger.shares().clone()
    }
}

pub(super) fn settlement(
    problem: &Problem,
    overview: &Overview,
    part: &Part,
    conclusion: &Conclusion,
) -> Option<Settlement> {
    let shares = conclusion.shares.clone()?;
    let mut variables = BTreeMap::new();
    for (name, plan) in problem.variables().iter().zip(&part.variables) {
        let (name, &value) = conclusion.outcome.allocation.get_key_value(name.as_str())?;
        let settled = Settled {
            value,
            direction: plan.direction,
            partners: plan.partners.clone(),
        };
        variables.insert(name.clone(), (!plan.frozen).then_some(settled));
    }
    Some(Settlement {
        variables,
        shares,
        names: overview.work.routed()?.names.clone(),
        whole: overview.missing.is_empty(),
    })
}
