//! What to do about a running network that has no answer.

use std::collections::BTreeSet;

use super::census::Census;
use super::goal::Failure;
use super::loans::Allowances;
use super::part::{Blame, Part};
use super::record::Conduct;
use super::supply::Supplies;
use crate::status::Status;

/// A pool that is exceeded by less than this part of its terms is within the safety rule.
const ROUNDING: f64 = 1e-12;

/// Holds a member whose change may be to blame. Among several it holds half, so that the next solve
/// narrows them down. Returns false if there is none.
///
/// `is_short` says that the published amounts no longer fit.
pub(super) fn quarantine_suspects(
    census: &Census,
    supplies: &Supplies,
    failure: &Failure,
    is_short: bool,
    parts: &mut [Part],
) -> bool {
    let was_cut = census.members.iter().any(|member| member.conduct.was_cut);
    let is_anyone_quarantined = census
        .members
        .iter()
        .any(|member| member.conduct.is_quarantined);
    // A newcomer to a network without an answer joins the cut. It may only have lost its disk.
    let spares_newcomers = was_cut && !is_anyone_quarantined;
    let claimants = claimants(census, supplies, spares_newcomers);
    let is_suspect = |&node: &usize| {
        let conduct = &census.members[node].conduct;
        match (failure.status, &claimants) {
            _ if conduct.is_quarantined => false,
            (Status::Unbounded, _) => conduct.has_changed,
            _ if conduct.has_new_demands && conduct.starved.is_some() => true,
            _ if failure.is_blameless => false,
            (_, Some(claimants)) => conduct.has_new_demands && claimants.contains(&node),
            _ if spares_newcomers && conduct.is_new => false,
            _ if was_cut && conduct.is_bystander => false,
            (Status::Infeasible, _) => conduct.has_new_demands,
            // A solve that gave up proves nothing, and a lowered supply is the likelier cause.
            _ => conduct.has_new_demands || conduct.has_changed && !is_short && !was_cut,
        }
    };
    let mut suspects: Vec<usize> = (0..census.members.len()).filter(is_suspect).collect();
    // Those that the last settlement did without come first, so that each halving makes progress.
    let is_fresh = |node: &usize| !census.members[*node].conduct.is_cleared;
    if suspects.iter().any(is_fresh) {
        suspects.retain(is_fresh);
    }
    if let [culprit] = suspects[..] {
        parts[culprit].blame = Some(Blame::Certain);
    }
    for &node in &suspects[..suspects.len() / 2] {
        parts[node].blame = Some(Blame::Suspected);
    }
    !suspects.is_empty()
}

/// If the records show pools that are short of their floors, the members that claim some of one.
/// Newcomers may be spared where the pool is short without them too.
fn claimants(
    census: &Census,
    supplies: &Supplies,
    spares_newcomers: bool,
) -> Option<BTreeSet<usize>> {
    let mut claimants = None;
    for pool in supplies.short_of_floors() {
        let namers = census.pools[pool].iter();
        let claims = namers.filter_map(|namer| Some((namer.node, namer.record.room?.claim)));
        let is_new = |node: usize| census.members[node].conduct.is_new;
        let is_short_without = |is_left_out: fn(&Conduct) -> bool| {
            let left_out = claims
                .clone()
                .filter(|&(node, _)| is_left_out(&census.members[node].conduct));
            let freed: f64 = left_out.map(|(_, claim)| claim).sum();
            supplies
                .slack(pool)
                .is_some_and(|slack| slack + freed < 0.0)
        };
        let is_short_anyway = is_short_without(|conduct| conduct.is_new);
        let is_down_to_kept_shares = !is_short_without(|conduct| conduct.is_quarantined)
            && is_short_without(|conduct| conduct.has_new_demands && !conduct.is_quarantined);
        let is_spared = |node: usize| {
            is_short_anyway
                && is_new(node)
                && (spares_newcomers || census.members[node].conduct.is_cleared)
        };
        let found = claims
            .filter(|&(node, claim)| claim > 0.0 && !is_spared(node) && !is_down_to_kept_shares);
        claimants
            .get_or_insert_with(BTreeSet::new)
            .extend(found.map(|(node, _)| node));
    }
    claimants
}

/// For each variable of the census, the fraction of its present amount that fits every capacity and
/// pool. It needs no solve, so a lowered supply is obeyed even where none succeeds.
pub(super) fn fractions_that_fit(census: &Census, allowances: &Allowances) -> Vec<f64> {
    let mut in_pools = vec![1.0_f64; census.variables.len()];
    for (&pool, namers) in &census.pools {
        let mut excess = -allowances.get(pool).copied().unwrap_or(0.0);
        let mut drawn = 0.0;
        for namer in namers {
            if let Some(load) = namer.record.load {
                excess += load.present;
                drawn += load.present - load.least;
            }
        }
        if drawn > 0.0 && excess > ROUNDING * drawn {
            // A use is convex, so it falls at least in proportion.
            let fraction = (1.0 - excess / drawn).max(0.0);
            for id in namers.iter().flat_map(|namer| census.draws(namer)) {
                in_pools[id] = in_pools[id].min(fraction);
            }
        }
    }
    // The loads were taken with each member's capacities met, so the two fractions multiply.
    let in_capacities = census.variables.iter().map(|variable| {
        variable
            .records()
            .filter_map(|record| record.fits)
            .fold(1.0, f64::min)
    });
    in_capacities.zip(in_pools).map(|(a, b)| a * b).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::record::tests::member;
    use crate::plan::record::{Conduct, Member, PoolLoad, PoolRecord};

    fn blames(status: Status, conducts: &[Conduct]) -> Vec<Option<Blame>> {
        let members: Vec<Member> = conducts
            .iter()
            .map(|conduct| Member {
                conduct: conduct.clone(),
                ..Member::default()
            })
            .collect();
        let members: Vec<&Member> = members.iter().collect();
        let mut parts = vec![Part::default(); members.len()];
        let failure = Failure::new(status, 0, String::new());
        let census = Census::new(&members, false);
        quarantine_suspects(
            &census,
            &Supplies::new(&census, &Allowances::new()),
            &failure,
            false,
            &mut parts,
        );
        parts.into_iter().map(|part| part.blame).collect()
    }

    #[test]
    fn a_new_weight_cannot_be_to_blame_for_infeasibility() {
        let weight = Conduct {
            has_changed: true,
            ..Conduct::default()
        };
        let floor = Conduct {
            has_new_demands: true,
            ..weight.clone()
        };
        let both = [weight, floor];
        assert_eq!(
            blames(Status::Infeasible, &both),
            [None, Some(Blame::Certain)]
        );
        assert_eq!(
            blames(Status::Unbounded, &both),
            [Some(Blame::Suspected), None]
        );
    }

    #[test]
    fn users_shed_one_fraction_of_what_they_draw() {
        let mut record = member("a", &[], "log(x) + log(y)", &[]);
        // x uses 1,000 of a pool of 600, of which 100 are lent to an absent node.
        let load = Some(PoolLoad {
            present: 400.0,
            least: -600.0,
        });
        record.pools.push(PoolRecord {
            draws: vec![0],
            load,
            ..PoolRecord::named(&"p".into())
        });
        let allowances = Allowances::from([("p".into(), -100.0)]);
        assert_eq!(
            fractions_that_fit(&Census::new(&[&record], false), &allowances),
            [0.5, 1.0]
        );
    }
}
