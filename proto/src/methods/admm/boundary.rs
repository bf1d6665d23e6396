//! The couplings that a node shares with one neighbour: their layout, their first state, and their residuals.

use super::coupling::{Coupling, CouplingState, Damping};
use super::local::{Inflow, Local};
use super::memory::{Coupled, CouplingKey, Memory};
use super::messages::{Exchange, Hint, Scales};
use super::penalties::{Pace, confine};
use super::report::{Dispute, Report};
use super::tuning::TUNING;
use crate::identity::Name;
use crate::plan::{Part, Plan, TreeRole};

/// A pool that crosses a link.
struct Crossing {
    /// The pool's position in the plan.
    id: usize,
    /// The coupling's penalty over the pool's.
    stiffness: f64,
    /// A holder's part of the fixed supply, or zero.
    supply: f64,
}

/// What is the same for all couplings in one round of steps.
pub(super) struct RoundRules<'a> {
    pub scales: &'a Scales,
    pub pace: Pace,
    pub damping: Damping,
    pub is_balancing: bool,
    /// The part of a coupling's own slopes by which they may differ.
    pub slope_tolerance: f64,
}

/// What a node adds up over its couplings in one round.
#[derive(Default)]
pub(super) struct NodeResiduals {
    pub report: Report,
    /// The dual residual at typical amounts, which do not shrink with the point.
    pub typical_dual: f64,
}

pub(super) struct Boundary {
    neighbor: Name,
    /// The link's position in the node's part.
    index: u32,
    role: TreeRole,
    /// +1 at the end with the lower name, and -1 at the other.
    sign: f64,
    /// The variables' couplings, then one for each of `crossings`.
    couplings: Vec<Coupling>,
    crossings: Vec<Crossing>,
}

/// The node's boundaries and, for each pool of its part, the amounts that cross them.
pub(super) fn lay_out(name: &Name, plan: &Plan, part: &Part) -> (Vec<Boundary>, Vec<Vec<Inflow>>) {
    let mut inflows = vec![Vec::new(); part.pools.len()];
    let mut position = part.variables.len();
    let mut boundaries = Vec::new();
    for (index, link) in (0..).zip(&part.links) {
        let sign = if *name < link.name { 1.0 } else { -1.0 };
        let variables = link.variables.iter();
        let mut couplings: Vec<_> = variables.map(|&v| Coupling::new(v as usize)).collect();
        let mut crossings = Vec::new();
        for pool in &link.pools {
            let id = part.pools[pool.position as usize] as usize;
            let pool_plan = &plan.pools[id];
            crossings.push(Crossing {
                id,
                stiffness: pool_plan.stiffness(pool.behind),
                supply: pool_plan.amount.map_or(0.0, |amount| amount.amount()),
            });
            inflows[pool.position as usize].push(Inflow { position, sign });
            couplings.push(Coupling::new(position));
            position += 1;
        }
        boundaries.push(Boundary {
            neighbor: link.name.clone(),
            index,
            role: link.role,
            sign,
            couplings,
            crossings,
        });
    }
    (boundaries, inflows)
}

impl Boundary {
    pub fn role(&self) -> TreeRole {
        self.role
    }

    pub fn couplings(&self) -> &[Coupling] {
        &self.couplings
    }

    /// The couplings of variables, without those of pools.
    pub fn variables(&self) -> &[Coupling] {
        &self.couplings[..self.couplings.len() - self.crossings.len()]
    }

    fn key(&self, slot: usize, local: &Local, plan: &Plan) -> CouplingKey {
        let subject = match slot.checked_sub(self.variables().len()) {
            None => Coupled::Variable(local.names()[self.couplings[slot].position].clone()),
            Some(pool) => Coupled::Pool(plan.pools[self.crossings[pool].id].name.clone()),
        };
        CouplingKey {
            neighbor: self.neighbor.clone(),
            subject,
        }
    }

    pub fn remember(&self, local: &Local, plan: &Plan, memory: &mut Memory) {
        for (slot, coupling) in self.couplings.iter().enumerate() {
            let key = self.key(slot, local, plan);
            memory.couplings.insert(key, coupling.state);
        }
    }

    pub fn recall(&mut self, local: &Local, plan: &Plan, memory: &Memory) {
        if memory.couplings.is_empty() {
            return;
        }
        for slot in 0..self.couplings.len() {
            if let Some(&state) = memory.couplings.get(&self.key(slot, local, plan)) {
                self.couplings[slot].state = state;
            }
        }
    }

    /// The recalled states for the first message, or an empty list if there are none.
    pub fn memories(&self) -> Vec<Option<CouplingState>> {
        if !self.couplings.iter().any(Coupling::has_started) {
            return Vec::new();
        }
        let state = |coupling: &Coupling| coupling.has_started().then_some(coupling.state);
        self.couplings.iter().map(state).collect()
    }

    /// Takes the states in the neighbour's first message. If both ends remember, the lower name is believed.
    pub fn adopt_memories(&mut self, theirs: &Exchange) {
        let memories = theirs.extras.iter().flat_map(|extras| &extras.memories);
        for (coupling, memory) in self.couplings.iter_mut().zip(memories) {
            let defers = self.sign < 0.0 || !coupling.has_started();
            if let Some(state) = memory.filter(|_| defers) {
                coupling.state = state;
                coupling.state.penalty = confine(state.penalty);
            }
        }
    }

    pub fn hear_hints(&self, theirs: &Exchange, local: &mut Local) {
        for (coupling, hint) in self.couplings.iter().zip(&theirs.hints) {
            local.hear_hint(coupling.position, self.index, hint.penalty());
        }
    }

    pub fn rescale_pools(&mut self, scales: &Scales) {
        let first = self.variables().len();
        for (coupling, crossing) in self.couplings[first..].iter_mut().zip(&self.crossings) {
            let pool = &scales.pools[crossing.id];
            if !coupling.has_started() {
                coupling.state.multiplier = pool.price;
            }
            coupling.state.penalty = confine(crossing.stiffness * pool.penalty);
        }
    }

    /// Starts each variable's coupling that has no state, from this round's two messages.
    pub fn start_variables(&mut self, local: &Local, scales: &Scales, theirs: &Exchange) {
        let count = self.variables().len();
        for (slot, coupling) in self.couplings[..count].iter_mut().enumerate() {
            if coupling.has_started() {
                continue;
            }
            let v = coupling.position;
            let hint = local.hint(v).penalty().max(theirs.hints[slot].penalty());
            let typical = local.plans()[v].typical.amount();
            let penalty = if hint > 0.0 {
                hint
            } else {
                scales.objective / (typical * typical)
            };
            coupling.state.consensus = 0.5 * (local.x()[v] + theirs.values[slot]);
            coupling.state.penalty = confine(penalty);
        }
    }

    pub fn restart(&mut self) {
        for coupling in &mut self.couplings {
            *coupling = Coupling::new(coupling.position);
        }
    }

    /// Adds each coupling's `±λ x + (ρ / 2) (x − u)²` to the next step.
    pub fn add_proximal_terms(&self, local: &mut Local) {
        for Coupling {
            position, state, ..
        } in &self.couplings
        {
            let pull = state.penalty * state.consensus - self.sign * state.multiplier;
            local.add_proximal_term(*position, state.penalty, pull);
        }
    }

    /// Updates every coupling from this round's two messages, and adds its residuals to `sums`.
    pub fn update(
        &mut self,
        theirs: &Exchange,
        rules: &RoundRules,
        local: &mut Local,
        sums: &mut NodeResiduals,
    ) {
        let variables = self.variables().len();
        let report = &mut sums.report;
        for (slot, (coupling, &value)) in self.couplings.iter_mut().zip(&theirs.values).enumerate()
        {
            let v = coupling.position;
            let residuals = if self.sign > 0.0 {
                coupling.update(local.x()[v], value, rules.damping)
            } else {
                coupling.update(value, local.x()[v], rules.damping)
            };
            let state = coupling.state;
            let dual = state.penalty * residuals.dual.abs();
            // What errors are relative to, and the penalty over the one that the scales alone suggest.
            let amount;
            let stiffness;
            if let Some(pool) = slot.checked_sub(variables) {
                let crossing = &self.crossings[pool];
                let scales = &rules.scales.pools[crossing.id];
                amount = scales.amount.max(TUNING.floor * state.consensus.abs());
                stiffness = state.penalty * scales.amount / scales.price;
                let figures = &mut report.pools[crossing.id];
                figures.primal_squares += crossing.stiffness * residuals.primal * residuals.primal;
                figures.dual_squares += crossing.stiffness * residuals.dual * residuals.dual;
                sums.typical_dual += dual * crossing.supply;
            } else {
                amount = state.consensus.abs().max(local.floors()[v]);
                stiffness = coupling.balance_factor();
                sums.typical_dual += dual * local.typical(v);
                let hint = theirs.hints.get(slot).copied();
                adapt_penalty(coupling, self.index, hint, rules, local);
            }
            report.certificate += residuals.multiplier * residuals.primal;
            report.dual_residual += dual * amount;
            report.coupling_scale +=
                (state.multiplier.abs() + state.penalty * state.consensus.abs()) * amount;
            // A move that is lost in the rounding of u leaves no dual residual.
            let slope_error = dual + f64::EPSILON * state.penalty * state.consensus.abs();
            let own_slopes = state.multiplier.abs().max(local.bend(v));
            if slope_error > rules.slope_tolerance * own_slopes {
                report.mismatch += slope_error * amount;
            }
            let apart = 2.0 * residuals.primal.abs();
            if apart > report.primal_residual * amount {
                report.primal_residual = apart / amount;
            }
            // Under a large penalty, a large dual residual shows as a small move.
            let moved = residuals.dual.abs() * stiffness.max(1.0);
            if moved > report.residual * amount {
                report.residual = moved / amount;
            }
        }
    }

    /// The coupling with the largest λ · (ours − theirs). Only the end with the lower name reports it.
    pub fn worst_dispute(&self, theirs: &Exchange, local: &Local, plan: &Plan) -> Option<Dispute> {
        if self.sign < 0.0 {
            return None;
        }
        let (slot, certificate) = self
            .couplings
            .iter()
            .zip(&theirs.values)
            .map(|(coupling, value)| {
                coupling.state.multiplier * (local.x()[coupling.position] - value)
            })
            .enumerate()
            .max_by(|(_, a), (_, b)| a.total_cmp(b))?;
        let key = self.key(slot, local, plan);
        Some(Dispute {
            certificate,
            subject: key.subject.to_string(),
            node: local.name().clone(),
            neighbor: key.neighbor,
        })
    }
}

/// Moves the penalty of a variable's coupling on link number `link`. A pool's is set by the root.
#[inline]
fn adapt_penalty(
    coupling: &mut Coupling,
    link: u32,
    theirs: Option<Hint>,
    rules: &RoundRules,
    local: &mut Local,
) {
    let v = coupling.position;
    local.note_multiplier(v, coupling.state.multiplier);
    if rules.is_balancing {
        coupling.rebalance();
    }
    if let Some(theirs) = theirs.filter(|_| !rules.scales.penalties_fixed) {
        coupling.follow_hints(local.hint(v).penalty(), theirs.penalty(), rules.pace);
        local.hear_hint(v, link, theirs.penalty());
    }
}
