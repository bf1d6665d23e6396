//! What a node stores of an answer, in the two steps of its publication.

use std::collections::BTreeMap;

use super::environment::Environment;
use super::planned::Planned;
use super::problem_state::{ProblemState, Subproblem};
use super::verdict;
use crate::identity::Name;
use crate::last_commit::{CommittedTerms, PoolUse};
use crate::ledger::{Absence, Amounts, Settled, Settlement};
use crate::plan::{Overview, Part, Pin, TreeRole};
use crate::saved::Saved;

pub(super) struct Commitment {
    settlement: Settlement,
    committed: CommittedTerms,
}

impl Commitment {
    /// `shares` and `allocation` are the method's answer to the posed problem.
    pub fn new(
        allocation: &BTreeMap<Name, f64>,
        mut shares: Amounts,
        problem_state: &ProblemState,
        subproblem: &Subproblem,
        planned: &Planned,
        saved: &Saved,
    ) -> Option<Commitment> {
        let Planned {
            overview,
            part,
            record,
        } = planned;
        let base = &subproblem.base;
        let restrictions = problem_state.restrictions();
        let mut variables = BTreeMap::new();
        let mut x = Vec::new();
        for (v, (name, plan)) in base.variables().iter().zip(&part.variables).enumerate() {
            let (name, &value) = allocation.get_key_value(name.as_str())?;
            let is_frozen = restrictions.pins.get(name) == Some(&Pin::Frozen);
            let settled = Settled {
                value,
                direction: plan.direction,
                is_own: v < base.valued().len(),
                partners: plan.partners.clone(),
            };
            variables.insert(name.clone(), (!is_frozen).then_some(settled));
            x.push(value);
        }
        let zeros = vec![0.0; x.len()];
        let mut uses = BTreeMap::new();
        let mut amounts = BTreeMap::new();
        for (pool, name) in base.pools().enumerate() {
            let (total, provides) = base.pool_balance(pool, &x);
            if !(total - provides).is_finite() {
                continue;
            }
            let (idle, _) = base.pool_balance(pool, &zeros);
            uses.insert(
                Name::from(name),
                PoolUse {
                    idle: if idle.is_finite() { idle } else { total },
                    total,
                },
            );
            amounts.extend(
                base.pool_variables(pool)
                    .into_iter()
                    .map(|v| (base.variables()[v].as_str().into(), x[v])),
            );
            // The method knows nothing of an exhausted pool.
            shares.entry(name.into()).or_insert(total - provides);
        }
        let mut committed = CommittedTerms {
            uses,
            amounts,
            is_cut: verdict::cut(overview).is_some(),
            was_at_border: record.around.lacks_someone(),
            ..saved.last_commit.committed().clone()
        };
        // A cut or a pin sets demands aside, so the answer does not show that they can be met.
        let is_pinned = |name: &String| subproblem.pins.contains_key(name.as_str());
        let has_met_demands = !committed.is_cut && !base.valued().iter().any(is_pinned);
        if problem_state.quarantine.kept().is_none() && has_met_demands {
            committed.fingerprints = Some(problem_state.fingerprints());
            committed.demands = base.demand_hashes();
            committed.floors = base
                .floors()
                .map(|(name, floor)| (name.into(), floor))
                .collect();
        }
        let mut settlement =
            Settlement::new(variables, shares, &part.allowances, part.open.clone());
        settlement.leave_unsettled(&overview.work.routed()?.overdrawn);
        for (lender, amounts) in &part.cancelled {
            settlement.owe(lender, amounts);
        }
        Some(Commitment {
            settlement,
            committed,
        })
    }

    /// Makes the safe half of the change. Returns what the parent must lend.
    pub fn lower(
        &mut self,
        needs: &[(Name, Amounts)],
        overview: &Overview,
        part: &Part,
        net: &mut Environment,
    ) -> Amounts {
        for (child, need) in needs {
            self.settlement.lend(child, need);
        }
        let parent = part.related(TreeRole::Parent).next();
        let need = parent.map(|parent| self.settlement.borrow(parent));
        net.membership
            .admit(part.links.iter().map(|link| &link.name), net.cx);
        let saved = &mut net.cx.saved;
        saved.ledger.recall(&part.recalled);
        saved.ledger.lower(&self.settlement);
        if overview.absence == Absence::Lapsed {
            saved.ledger.set_lapsed(true);
        }
        saved
            .ledger
            .set_follows_a_release(overview.lease.follows_a_release);
        if let Some(plan) = overview.work.routed() {
            saved.last_commit.lower(&plan.names, &plan.links);
        }
        saved.roster.note_names_in_use(&overview.returned);
        net.cx.save();
        need.unwrap_or_default()
    }

    pub fn raise(self, overview: &Overview, part: &Part, net: &mut Environment) {
        // This comes first, to see whether the node was a newcomer until now.
        net.membership.note_settlement(overview.absence, net.cx);
        let saved = &mut net.cx.saved;
        saved.ledger.raise(self.settlement);
        saved.last_commit.raise(self.committed);
        saved.ledger.set_lapsed(overview.absence == Absence::Lapsed);
        if let Some(plan) = overview
            .work
            .routed()
            .filter(|_| overview.absence == Absence::Nobody)
        {
            saved
                .last_commit
                .note_whole_network(&plan.names, &plan.links);
            saved.roster.note_whole_network(&part.cut_nodes);
            saved.ledger.set_follows_a_release(false);
        }
    }
}
