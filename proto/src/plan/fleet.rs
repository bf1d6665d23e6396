//! What a fleet's decision means for its plan.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::loans::Allowances;
use super::overview::{Overview, Work};
use super::record::Member;
use crate::escrow::{self, Absence, Position, Reckoning};
use crate::fleet::{Decision, host_name};
use crate::identity::Name;
use crate::names::NameSet;

pub(super) fn reckon(members: &[&Member], decision: &Decision) -> Reckoning {
    let positions: Vec<&Position> = members.iter().map(|member| &member.position).collect();
    let absence = match decision.held.is_empty() {
        true => Absence::Nobody,
        false => Absence::Holding,
    };
    let supply = decision.supply.clone().into_iter().collect();
    escrow::reckon_fleet(absence, &positions, supply)
}

/// Whether the group has nothing to divide. While the absent hold it all, that is nobody's fault.
pub(super) fn must_wait(decision: &Decision, allowances: &Allowances) -> bool {
    let has_some = |pool: &Name| allowances.get(pool).is_some_and(|&amount| amount > 0.0);
    let is_all_held = !decision.held.is_empty()
        && !decision.supply.is_empty()
        && !decision.supply.keys().any(has_some);
    !decision.holds_supply() || is_all_held
}

/// Adds what the members' records do not show. At most `most_named` of the absent are named.
pub(super) fn complete(
    overview: &mut Overview,
    decision: Decision,
    allowances: &Allowances,
    most_named: usize,
) {
    if let Work::Routed(plan) = &mut overview.work {
        for pool in &mut plan.pools {
            pool.supplied |= decision.supply.contains_key(&pool.name);
        }
        let pools = decision.supply.keys().map(|pool| (&**pool, false));
        plan.known_pools.add_all(&NameSet::of(pools));
    }
    let held = decision.held.iter().take(most_named);
    overview.missing = held.map(|name| host_name(name).into()).collect();
    if decision.holds_supply() {
        overview
            .out_of_reach
            .extend(held_shares(&decision, allowances));
    } else {
        overview.lease.term = None;
    }
    overview.fleet = Some(Arc::new(decision));
}

fn held_shares(decision: &Decision, allowances: &Allowances) -> BTreeMap<Name, f64> {
    let held = |(pool, supply): (&Name, &f64)| {
        let held = supply - allowances.get(pool).copied().unwrap_or(0.0);
        (held > 0.0).then(|| (pool.clone(), held))
    };
    decision.supply.iter().filter_map(held).collect()
}
