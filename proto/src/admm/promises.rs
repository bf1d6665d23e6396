//! admm's view of the ledger: what a node has promised before a solve, and what it promises after.

use std::collections::BTreeMap;

use crate::ledger::Settlement;
use crate::plan::{Held, Schedule};
use crate::{Name, Saved};

/// The promises that bind a solve. There are none unless members are missing.
#[derive(Clone, Copy)]
pub(super) struct PriorPromises<'a>(Option<&'a Saved>);

impl<'a> PriorPromises<'a> {
    pub fn new(saved: Option<&'a Saved>) -> PriorPromises<'a> {
        PriorPromises(saved)
    }

    /// The value that a variable keeps while an absent node names it.
    pub fn reserved(self, variable: &Name) -> f64 {
        let holding = self.0.and_then(|saved| saved.holdings.get(variable));
        holding.map_or(0.0, |holding| holding.reserved)
    }

    /// The net use of a pool that is this node's to keep.
    pub fn share(self, pool: &Name) -> f64 {
        let share = self.0.and_then(|saved| saved.shares.get(pool));
        share.copied().unwrap_or(0.0)
    }
}

/// The ledger's form of a node's own `values` and its `shares`. A frozen variable gets no new value.
pub(super) fn settlement(
    names: &[Name],
    plans: &[Held],
    values: &[f64],
    shares: BTreeMap<Name, f64>,
    schedule: &Schedule,
    whole: bool,
) -> Settlement {
    let mut variables = BTreeMap::new();
    for ((name, plan), &value) in names.iter().zip(plans).zip(values) {
        let new = (!plan.frozen).then(|| (value, plan.direction, plan.partners.clone()));
        variables.insert(name.clone(), new);
    }
    Settlement {
        variables,
        shares,
        names: schedule.names.clone(),
        whole,
    }
}
