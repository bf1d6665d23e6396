//! What to do about a running network that has no answer.

use super::census::Census;
use super::goal::Failure;
use super::part::{Blame, Part};
use super::record::{Member, Tenure};
use crate::ledger::Amounts;
use crate::status::Status;

/// A pool that is exceeded by less than this part of its terms is within the safety rule.
const ROUNDING: f64 = 1e-12;

/// Holds a member whose change may be to blame. Among several it holds half, so that the next solve
/// narrows them down. Returns false if there is none.
///
/// `is_short` says that the published amounts no longer fit.
pub(super) fn hold_suspects(
    census: &Census,
    failure: &Failure,
    is_short: bool,
    parts: &mut [Part],
) -> bool {
    let was_cut = census.members.iter().any(|member| member.conduct.was_cut);
    let is_anyone_held = census.members.iter().any(|member| member.conduct.is_held);
    let is_suspect = |Member {
                          conduct, around, ..
                      }: &Member| match failure.status {
        _ if conduct.is_held => false,
        _ if failure.is_blameless => conduct.has_new_demands && conduct.starved.is_some(),
        Status::Unbounded => conduct.has_changed,
        // A newcomer to a network without an answer joins the cut. It may only have lost its disk.
        _ if was_cut && !is_anyone_held && around.tenure != Tenure::Established => false,
        Status::Infeasible => conduct.has_new_demands,
        // A solve that gave up proves nothing, and a lowered supply is the likelier cause.
        _ => conduct.has_new_demands || conduct.has_changed && !is_short && !was_cut,
    };
    let nodes = 0..census.members.len();
    let suspects: Vec<usize> = nodes
        .filter(|&node| is_suspect(census.members[node]))
        .collect();
    if let [culprit] = suspects[..] {
        parts[culprit].blame = Some(Blame::Certain);
    }
    for &node in &suspects[..suspects.len() / 2] {
        parts[node].blame = Some(Blame::Suspected);
    }
    !suspects.is_empty()
}

/// For each variable of the census, the fraction of its present amount that fits every capacity and
/// pool. It needs no solve, so a lowered supply is obeyed even where none succeeds.
pub(super) fn fractions_that_fit(census: &Census, allowances: &[Amounts]) -> Vec<f64> {
    let mut in_pools = vec![1.0_f64; census.variables.len()];
    for (&pool, namers) in &census.pools {
        let mut excess = 0.0;
        let mut drawn = 0.0;
        for namer in namers {
            excess -= allowances[namer.node].get(pool).copied().unwrap_or(0.0);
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
    use crate::plan::record::{Conduct, PoolLoad, PoolRecord};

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
        hold_suspects(&Census::new(&members), &failure, false, &mut parts);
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
            ..PoolRecord::of_account(&"p".into())
        });
        let allowances = [Amounts::from([("p".into(), -100.0)])];
        assert_eq!(
            fractions_that_fit(&Census::new(&[&record]), &allowances),
            [0.5, 1.0]
        );
    }
}
