//! The edges that a node shares with one neighbour: where they lie in its local step, and their first state.

use super::edge::{Edge, confine};
use super::local::Local;
use super::messages::{Exchange, Hint, Tuning};
use crate::Name;
use crate::plan::{Kin, Part, Schedule};

pub(super) struct Link {
    pub name: Name,
    pub kin: Kin,
    /// +1 at the end with the lower name, and -1 at the other.
    pub sign: f64,
    /// The variables' edges, then the pools'.
    pub edges: Vec<Edge>,
    /// For each pool's edge, the pool's position in the schedule, and the edge's penalty over the pool's.
    pub pools: Vec<(usize, f64)>,
}

/// The node's links and, for each pool of its part, the positions and signs of the amounts that cross them.
pub(super) fn lay_out(
    name: &Name,
    schedule: &Schedule,
    part: &Part,
) -> (Vec<Link>, Vec<Vec<(usize, f64)>>) {
    let mut inflows = vec![Vec::new(); part.pools.len()];
    let mut next_position = part.variables.len();
    let mut links = Vec::new();
    for plan in &part.links {
        let sign = if *name < plan.name { 1.0 } else { -1.0 };
        let mut edges: Vec<Edge> = plan
            .variables
            .iter()
            .map(|&v| Edge {
                position: v as usize,
                ..Edge::default()
            })
            .collect();
        for pool in &plan.pools {
            inflows[pool.position as usize].push((next_position, sign));
            edges.push(Edge {
                position: next_position,
                ..Edge::default()
            });
            next_position += 1;
        }
        let ids = plan
            .pools
            .iter()
            .map(|pool| (part.pools[pool.position as usize] as usize, pool.behind));
        let pools = ids
            .map(|(id, behind)| (id, schedule.pools[id].stiffness(behind)))
            .collect();
        links.push(Link {
            name: plan.name.clone(),
            kin: plan.kin,
            sign,
            edges,
            pools,
        });
    }
    (links, inflows)
}

impl Link {
    pub fn variables(&self) -> usize {
        self.edges.len() - self.pools.len()
    }

    /// What identifies an edge from one solve to the next: the neighbour, the subject, and whether that is a pool.
    pub fn key(&self, slot: usize, local: &Local, schedule: &Schedule) -> (Name, Name, bool) {
        match slot.checked_sub(self.variables()) {
            None => (
                self.name.clone(),
                local.names[self.edges[slot].position].clone(),
                false,
            ),
            Some(pool) => (
                self.name.clone(),
                schedule.pools[self.pools[pool].0].name.clone(),
                true,
            ),
        }
    }

    pub fn tune_pools(&mut self, tuning: &Tuning) {
        let count = self.variables();
        for (edge, &(id, ratio)) in self.edges[count..].iter_mut().zip(&self.pools) {
            if edge.penalty == 0.0 {
                edge.price = tuning.pools[id].price;
            }
            edge.penalty = confine(ratio * tuning.pools[id].penalty);
        }
    }

    /// Gives a state to each variable's edge that has none, from this round's two messages.
    pub fn start_variables(&mut self, local: &Local, tuning: &Tuning, theirs: &Exchange) {
        let count = self.variables();
        for (slot, edge) in self.edges[..count]
            .iter_mut()
            .enumerate()
            .filter(|(_, edge)| edge.penalty == 0.0)
        {
            edge.agreed = 0.5 * (local.x[edge.position] + theirs.values[slot]);
            let hint = Hint::new(local.hints[edge.position])
                .penalty()
                .max(theirs.hints[slot].penalty());
            let typical = local.held[edge.position].typical.amount();
            edge.penalty = confine(if hint > 0.0 {
                hint
            } else {
                tuning.worth / (typical * typical)
            });
        }
    }
}
