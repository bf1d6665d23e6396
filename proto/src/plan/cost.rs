//! About how much processor time a solve would take under each method, from the plan alone.

use std::collections::BTreeMap;

use super::census::Census;
use super::overview::Plan;
use super::part::{Part, TreeRole};
use super::record::{Risk, VariableRecord};

/// The usual iterations of a cold solve, each of which eliminates every unknown once.
const NEWTON_ITERATIONS: f64 = 20.0;
/// In double-double arithmetic.
const SECONDS_PER_MULTIPLY_ADD: f64 = 3e-9;
/// To encode an entry of a Schur complement, send it, and add it to the parent's.
const SECONDS_PER_SCHUR_ENTRY: f64 = 5e-8;
/// Of an iteration, or of a round of admm, for each variable or pool that a member holds.
const SECONDS_PER_UNKNOWN: f64 = 1e-6;
/// Two floats.
const BYTES_PER_SCHUR_ENTRY: usize = 16;
/// The rest of an ascent, with room to spare: a component's totals, and each unknown's sides and tallies.
const BYTES_PER_COMPONENT: usize = 320;
const BYTES_PER_UNKNOWN: usize = 160;
/// admm's rounds where every variable has a utility for its penalty to follow, and is in no equality.
/// Most such solves take some hundreds, and a few take far more.
const ADMM_FEWEST_ROUNDS: f64 = 1000.0;
/// Where none is so, as in power flow, each round takes longer and most solves end without a verdict.
const ADMM_MOST_ROUNDS: f64 = 300_000.0;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct NewtonCost {
    pub seconds: f64,
    /// The most unknowns of one component on one link.
    pub width: usize,
    pub longest_message: usize,
}

/// What a member holds of one component.
#[derive(Default)]
struct Front {
    unknowns: usize,
    parent_width: usize,
    /// The sum of the cubes of the children's widths.
    child_cubes: f64,
}

impl Front {
    /// A child's unknowns come as a dense block, and each one that is eliminated changes every entry for the parent.
    fn seconds(&self) -> f64 {
        let width = self.parent_width as f64;
        let entries = triangle(self.parent_width) as f64;
        let eliminated = self.unknowns.saturating_sub(self.parent_width) as f64;
        let among_children = (self.child_cubes - width.powi(3)).max(0.0) / 6.0;
        SECONDS_PER_MULTIPLY_ADD * (among_children + eliminated * entries)
            + SECONDS_PER_SCHUR_ENTRY * entries
            + SECONDS_PER_UNKNOWN * self.unknowns as f64
    }
}

fn triangle(width: usize) -> usize {
    width * (width + 1) / 2
}

fn ascent_bytes(width: usize) -> usize {
    BYTES_PER_COMPONENT + BYTES_PER_UNKNOWN * width + BYTES_PER_SCHUR_ENTRY * triangle(width)
}

/// The `parts` are routed on the tree.
pub(super) fn of_newton(plan: &Plan, parts: &[Part]) -> NewtonCost {
    let mut cost = NewtonCost::default();
    for part in parts {
        let of_variable = |position: usize| part.variables[position].component;
        let of_pool = |position: usize| plan.pools[part.pools[position] as usize].component;
        let mut fronts: BTreeMap<u32, Front> = BTreeMap::new();
        let variables = (0..part.variables.len()).map(of_variable);
        for component in variables.chain((0..part.pools.len()).map(of_pool)) {
            fronts.entry(component).or_default().unknowns += 1;
        }
        for link in &part.links {
            let variables = link.variables.iter().map(|&v| of_variable(v as usize));
            let pools = link
                .pools
                .iter()
                .map(|pool| of_pool(pool.position as usize));
            let mut widths: BTreeMap<u32, usize> = BTreeMap::new();
            for component in variables.chain(pools) {
                *widths.entry(component).or_default() += 1;
            }
            let bytes = widths.values().copied().map(ascent_bytes).sum();
            cost.longest_message = cost.longest_message.max(bytes);
            for (component, width) in widths {
                cost.width = cost.width.max(width);
                let front = fronts.entry(component).or_default();
                match link.role {
                    TreeRole::Parent => front.parent_width = width,
                    TreeRole::Child | TreeRole::Other => {
                        front.child_cubes += (width as f64).powi(3)
                    }
                }
            }
        }
        cost.seconds += NEWTON_ITERATIONS * fronts.values().map(Front::seconds).sum::<f64>();
    }
    cost
}

/// In seconds. The `parts` are routed on the tree, which relays about as much as admm's routes would.
pub(super) fn of_admm(census: &Census, parts: &[Part]) -> f64 {
    let variables = &census.variables;
    let is_tied = |record: &VariableRecord| {
        let Risk { more, less } = record.risks.capacities;
        more && less
    };
    let awkward = variables
        .iter()
        .filter(|variable| !variable.is_valued() || variable.records().any(is_tied));
    let fraction = awkward.count() as f64 / variables.len().max(1) as f64;
    let rounds = ADMM_FEWEST_ROUNDS * (ADMM_MOST_ROUNDS / ADMM_FEWEST_ROUNDS).powf(fraction);
    let held = parts
        .iter()
        .map(|part| part.variables.len() + part.pools.len());
    rounds * SECONDS_PER_UNKNOWN * held.sum::<usize>() as f64
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::MAX_FRAME;

    #[test]
    fn a_frame_holds_4000_unknowns_of_one_component_or_250_000_components() {
        assert!(ascent_bytes(4000) <= MAX_FRAME && ascent_bytes(4100) > MAX_FRAME);
        assert!(250_000 * ascent_bytes(1) <= MAX_FRAME);
    }
}
