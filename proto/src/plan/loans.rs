//! How the members stand with the absent: what the escrow finds that they may divide.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::absentees::{Absentees, absent_nodes};
use super::census::{Census, Namer, NetworkVariable};
use super::record::{JoinState, Member, VariableRecord};
use super::restrictions::is_granted_by_absent;
use crate::escrow::{self, Direction, Gaps, Position, Reckoning};
use crate::identity::Name;
use crate::links::NodeHash;

/// By pool, the net use that the members may have in all. One that is left out is zero.
pub(crate) type Allowances = BTreeMap<Name, f64>;

pub(super) fn reckon(census: &Census, absentees: &Absentees) -> Reckoning {
    let positions: Vec<&Position> = census
        .members
        .iter()
        .map(|member| &member.position)
        .collect();
    let gaps = Gaps {
        has_lost_account: absentees.absence.keeps_accounts() && has_lost_account(census, absentees),
        oldest_grantee: oldest_grantee(census),
        local_pools: match absentees.absence.keeps_accounts() {
            true => local_pools(census),
            false => Vec::new(),
        },
    };
    escrow::reckon(
        absentees.absence,
        &positions,
        |name| !absentees.is_here(name),
        gaps,
    )
}

pub(super) fn allowances(reckoning: &Reckoning) -> Allowances {
    let totals = reckoning.total.iter();
    totals
        .map(|(pool, amount)| (pool.clone(), amount.to_f64()))
        .collect()
}

/// By member, those of its pools that the members supply themselves. Nothing if some amount of its own
/// may depend on an absent node in a way that its own use of the pools does not show.
pub(super) fn own_pools(census: &Census, reckoning: &Reckoning) -> Vec<Option<BTreeSet<Name>>> {
    let mut own_pools = vec![None; census.members.len()];
    if reckoning.has_deficit || census.variables.iter().any(is_uncertain_supply) {
        return own_pools;
    }
    let mut borrows = vec![false; census.members.len()];
    for (node, member) in census.members.iter().enumerate() {
        let pools = member.pools.iter().map(|pool| pool.name.clone());
        let (borrowed, own): (BTreeSet<Name>, BTreeSet<Name>) =
            pools.partition(|pool| reckoning.borrowed_pools.contains(pool));
        borrows[node] = !borrowed.is_empty();
        own_pools[node] = Some(own);
    }
    let may_use_a_loan =
        |namer: &Namer<VariableRecord>| borrows[namer.node] && namer.record.risks.pools.more;
    for variable in &census.variables {
        let is_granted = is_granted_by_absent(variable);
        let borrowers = variable
            .namers
            .iter()
            .filter(|namer| may_use_a_loan(namer))
            .count();
        for namer in &variable.namers {
            let is_used_by_another = borrowers > usize::from(may_use_a_loan(namer));
            // A copy of an amount that is withdrawn does no harm.
            let is_copy = variable.direction == Direction::Down && !namer.record.valued;
            if (is_granted || is_used_by_another) && !is_copy {
                own_pools[namer.node] = None;
            }
        }
    }
    own_pools
}

/// Whether it supplies a pool, and may end with a lease: it is an absent node's, or uses a pool too.
fn is_uncertain_supply(variable: &NetworkVariable) -> bool {
    let uses_a_pool = variable.records().any(|record| record.risks.pools.more);
    let supplies_a_pool = variable.records().any(|record| record.risks.pools.less);
    supplies_a_pool && (uses_a_pool || is_granted_by_absent(variable))
}

/// Whether a newcomer lists an absent node, or had a link to one in an earlier incarnation.
fn has_lost_account(census: &Census, absentees: &Absentees) -> bool {
    let is_newcomer = |member: &&&Member| member.around.join_state != JoinState::Established;
    let newcomers = census.members.iter().filter(is_newcomer);
    let mut sought = newcomers.clone().flat_map(|member| &member.around.sought);
    let newcomers: HashSet<NodeHash> = newcomers.map(|member| NodeHash::of(&member.name)).collect();
    let absent = absent_nodes(census.members, &census.known_links);
    let mut links = census.known_links.both_ways();
    sought.any(|sought| !absentees.is_here(&sought.node.name))
        || links.any(|[near, far]| newcomers.contains(&near) && absent.contains(&far))
}

/// The pools that some member is remembered to have provided, and no absent node.
fn local_pools(census: &Census) -> Vec<Name> {
    let absent = absent_nodes(census.members, &census.known_links);
    let members: Vec<NodeHash> = census
        .members
        .iter()
        .map(|member| NodeHash::of(&member.name))
        .collect();
    let is_local = |pool: &&Name| {
        let has_provided = |&node: &NodeHash| census.known_names.recalls_provider(pool, node);
        !absent.iter().any(has_provided) && members.iter().any(has_provided)
    };
    census
        .pools
        .keys()
        .copied()
        .filter(is_local)
        .cloned()
        .collect()
}

/// Among the members that publish an amount by leave of an absent node, the one with the oldest lease.
fn oldest_grantee(census: &Census) -> Option<usize> {
    let granted = census
        .variables
        .iter()
        .filter(|variable| is_granted_by_absent(variable));
    let grantees = granted
        .flat_map(|variable| &variable.namers)
        .filter(|namer| {
            let promise = namer.record.promise.as_ref();
            promise.is_some_and(|promise| promise.is_positive)
        });
    grantees
        .map(|namer| namer.node)
        .max_by_key(|&node| census.members[node].position.lease.age)
}
