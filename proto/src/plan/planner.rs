//! Works out the spanning tree, and chooses the epoch's work.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::absentees::Absentees;
use super::census::Census;
use super::goal::{Failure, Goal};
use super::graph::{Graph, Tree};
use super::overview::{LeasePlan, Overview, Replication, Work};
use super::part::{LinkPlan, Part, TreeRole};
use super::record::{Member, Pin, Tenure, Zero};
use super::restrictions::{Pinning, is_granted_by_absent};
use super::routing::route;
use super::supply::Supplies;
use super::triage::{fractions_that_fit, hold_suspects};
use crate::identity::{Epoch, Name};
use crate::ledger::{self, Absence, Amounts, FORMAT_1_SHARE, LeaseTerm, OpenAccount};
use crate::settings::Method;
use crate::status::Status;

/// Checkpoints are at least this many rounds apart, so that writing them costs little.
const CHECKPOINT_ROUNDS: u64 = 1000;
/// How many absent or held nodes every member is told by name.
const MAX_NAMED: usize = 32;

/// Returns the overview, and the parts in the order of `records`.
pub(crate) fn plan(
    records: &[Arc<Member>],
    method: Method,
    epoch: Epoch,
    goal: &Goal,
) -> (Overview, Vec<Arc<Part>>) {
    let mut order: Vec<usize> = (0..records.len()).collect();
    order.sort_by_key(|&i| &records[i].name);
    let members: Vec<&Member> = order.iter().map(|&i| &*records[i]).collect();
    let mut planner = Planner::new(&members);
    let twins = members.windows(2).find(|pair| pair[0].name == pair[1].name);
    let work = if let Some(pair) = twins {
        Work::Blocked(format!("two nodes are named {}; rename one", pair[0].name))
    } else if planner.tree.reached < members.len() {
        Work::Blocked("the members disagree about who is whose neighbour".to_owned())
    } else if method.keeps_promises() {
        planner.choose(goal).unwrap_or_else(Work::Blocked)
    } else {
        Work::Replicated(replicate(&members, planner.tree.height, epoch))
    };
    let overview = planner.overview(work);
    let mut placed: Vec<(usize, Part)> = order.into_iter().zip(planner.parts).collect();
    placed.sort_by_key(|(place, _)| *place);
    (
        overview,
        placed.into_iter().map(|(_, part)| Arc::new(part)).collect(),
    )
}

struct Planner<'a> {
    members: &'a [&'a Member],
    graph: Graph,
    tree: Tree,
    census: Census<'a>,
    absentees: Absentees<'a>,
    /// By member.
    accounts: Vec<Vec<&'a OpenAccount>>,
    allowances: Vec<Amounts>,
    parts: Vec<Part>,
}

impl<'a> Planner<'a> {
    fn new(members: &'a [&'a Member]) -> Planner<'a> {
        let graph = Graph::new(members);
        let tree = graph.central_tree();
        let absentees = Absentees::new(members);
        let accounts = absentees.accounts();
        let allowances = ledger::allowances(absentees.absence, &accounts);
        let cut_nodes = graph.cut_nodes();
        let part = |node: usize| {
            let open = accounts[node]
                .iter()
                .filter(|_| absentees.absence.keeps_accounts());
            let near = graph.neighbors[node].iter().chain([&node]);
            Part {
                links: graph.neighbors[node]
                    .iter()
                    .map(|&other| bare_link(node, other, members, &tree))
                    .collect(),
                allowances: allowances[node].clone(),
                open: open.map(|account| account.counterpart.clone()).collect(),
                cut_nodes: near
                    .filter(|near| cut_nodes.contains(near))
                    .map(|&near| members[near].name.clone())
                    .collect(),
                ..Part::default()
            }
        };
        let parts = (0..members.len()).map(part).collect();
        Planner {
            members,
            census: Census::new(members),
            graph,
            tree,
            absentees,
            accounts,
            allowances,
            parts,
        }
    }

    fn has(&self, tenure: Tenure) -> bool {
        self.members
            .iter()
            .any(|member| member.around.tenure == tenure)
    }

    /// It is an error if nothing can safely change.
    fn choose(&mut self, goal: &Goal) -> Result<Work, String> {
        let is_running = self.has(Tenure::Established);
        if !self.absentees.lacking().is_empty() {
            return Ok(if is_running { Work::Detach } else { Work::Wait });
        }
        if self.has(Tenure::Detached) {
            return Ok(Work::Attach);
        }
        self.check_debts_are_known()?;

        let supplies = Supplies::new(&self.census, &self.allowances);
        let mut pinning = Pinning::in_force(&self.census);
        if goal.sets_restrictions() {
            pinning.add_absent(&self.census, self.absentees.absence, *goal != Goal::Optimum)?;
            if self.amend(&pinning) {
                return Ok(Work::Amend);
            }
            if *goal == Goal::Optimum
                && let Some(reason) = self.disproof(&supplies, &pinning, is_running)
            {
                return Ok(Work::Stop(Failure::infeasible(reason)));
            }
            pinning.add_zeros(&self.census, &supplies);
            if self.amend(&pinning) {
                return Ok(Work::Amend);
            }
        }
        if let Goal::Review(failure) = goal {
            return Ok(self.review(failure, &pinning));
        }
        let absence = self.absentees.absence;
        let mut plan = route(
            &self.census,
            &self.graph,
            &self.tree,
            absence,
            &pinning,
            &supplies,
            &mut self.parts,
        );
        plan.shortage = self.shortage(&supplies);
        plan.floor_fraction = self
            .members
            .iter()
            .filter_map(|member| member.conduct.floor_fraction)
            .reduce(f64::min);
        plan.custodians = self.custodians().collect();
        Ok(Work::Routed(plan))
    }

    /// Gives each member its restrictions. Returns whether that is news to any.
    fn amend(&mut self, pinning: &Pinning) -> bool {
        let mut is_news = false;
        for (node, part) in self.parts.iter_mut().enumerate() {
            part.restrictions = pinning.of_member(&self.census, node);
            is_news |= part.restrictions != self.members[node].restrictions;
        }
        is_news
    }

    /// Members that owe a counterpart that their files do not list, by hash.
    fn custodians(&self) -> impl Iterator<Item = u64> {
        let is_custodian = |&node: &usize| {
            let is_listed = |name: &Name| {
                self.members[node]
                    .around
                    .sought
                    .iter()
                    .any(|sought| sought.node.name == *name)
            };
            self.accounts[node]
                .iter()
                .any(|account| account.may_owe() && !is_listed(&account.counterpart))
        };
        let nodes = (0..self.members.len()).filter(|_| self.absentees.absence.keeps_accounts());
        nodes
            .filter(is_custodian)
            .map(|node| self.census.hashes[node])
    }

    /// A newcomer's debts to its neighbours are settled afresh, but it may have forgotten others.
    fn check_debts_are_known(&self) -> Result<(), String> {
        if !self.absentees.absence.keeps_accounts() {
            return Ok(());
        }
        let custodians: BTreeSet<&u64> = self
            .members
            .iter()
            .flat_map(|member| &member.custodians)
            .collect();
        let has_old_shares = self
            .accounts
            .iter()
            .flatten()
            .any(|account| &*account.counterpart == FORMAT_1_SHARE);
        for (member, hash) in self.members.iter().zip(&self.census.hashes) {
            let may_owe = custodians.contains(hash)
                || has_old_shares && member.pools.iter().any(|pool| pool.may_supply);
            if may_owe && member.around.tenure != Tenure::Established {
                return Err(format!(
                    "{} has no record of how much it has lent",
                    member.name
                ));
            }
        }
        Ok(())
    }

    /// Why the restrictions leave the files' problem without an answer, if they do.
    fn shortage(&self, supplies: &Supplies) -> Option<String> {
        if let Some(pool) = supplies.overdrawn().next() {
            return Some(format!(
                "the pool {pool} is smaller than its fixed uses and what absent nodes hold"
            ));
        }
        if let Some(member) = self
            .members
            .iter()
            .find(|member| member.conduct.is_breached)
        {
            return Some(format!(
                "a capacity of {} is smaller than what absent nodes hold",
                member.name
            ));
        }
        self.members.iter().find_map(|member| starvation(member))
    }

    /// A proof from the records that the solve would be in vain, where a review can do better.
    fn disproof(&self, supplies: &Supplies, pinning: &Pinning, is_running: bool) -> Option<String> {
        if !is_running {
            return self.shortage(supplies);
        }
        if let Some(pool) = supplies.short_of_floors().next() {
            return Some(format!(
                "the floors need more of the pool {pool} than there is"
            ));
        }
        let is_suspect =
            |member: &&&Member| member.conduct.has_new_demands && !member.conduct.is_held;
        if let Some(reason) = self
            .members
            .iter()
            .filter(is_suspect)
            .find_map(|member| starvation(member))
        {
            return Some(reason);
        }
        let is_full = supplies.exhausted().next().is_some()
            || self.members.iter().any(|member| {
                member.conduct.is_breached
                    || member
                        .variables
                        .iter()
                        .any(|variable| variable.zero == Some(Zero::Capacity))
            });
        (is_full && pinning.has_frozen_own_amounts(&self.census))
            .then(|| "the amounts that are kept for absent nodes do not fit".to_owned())
    }

    fn review(&mut self, failure: &Failure, pinning: &Pinning) -> Work {
        let mut fractions = fractions_that_fit(&self.census, &self.allowances);
        for (fraction, pin) in fractions.iter_mut().zip(&pinning.pins) {
            match pin {
                Some(Pin::Zero) => *fraction = 0.0,
                Some(Pin::Frozen) => *fraction = 1.0,
                Some(Pin::Capped) | None => {}
            }
        }
        let is_short = fractions.iter().any(|&fraction| fraction < 1.0);
        if hold_suspects(&self.census, failure, is_short, &mut self.parts) {
            return Work::Hold;
        }
        for (part, member) in self.parts.iter_mut().zip(self.members) {
            part.fractions = member
                .variables
                .iter()
                .map(|record| fractions[self.census.id(record)])
                .collect();
        }
        let was_cut = self.members.iter().any(|member| member.conduct.was_cut);
        let may_cut = match failure.status {
            Status::Infeasible => true,
            Status::Unbounded => false,
            _ => is_short || was_cut,
        };
        Work::Shed { may_cut }
    }

    fn overview(&self, work: Work) -> Overview {
        let absence = self.absentees.absence;
        let granted = || {
            self.census
                .variables
                .iter()
                .filter(|variable| is_granted_by_absent(variable))
        };
        let missing = match work {
            Work::Wait | Work::Detach => self.absentees.lacking(),
            // Once released, an absent node matters only to amounts that are its to grant.
            _ if absence == Absence::Released && granted().next().is_none() => BTreeSet::new(),
            _ => self.absentees.names.clone(),
        };
        let mut promises = granted()
            .flat_map(|variable| variable.records())
            .filter_map(|record| record.promise.as_ref());
        let borrows = self
            .accounts
            .iter()
            .flatten()
            .any(|account| account.may_borrow())
            || promises.any(|promise| promise.is_positive);
        let leases = || self.members.iter().map(|member| member.lease);
        let mut out_of_reach = Amounts::new();
        for (pool, allowance) in self.allowances.iter().flatten() {
            *out_of_reach.entry(pool.clone()).or_default() -= allowance;
        }
        out_of_reach.retain(|_, amount| *amount > 0.0 && amount.is_finite());
        let held = self.members.iter().filter(|member| member.conduct.is_held);
        Overview {
            members: self.members.len() as u32,
            is_running: self.has(Tenure::Established),
            has_changes: self
                .members
                .iter()
                .any(|member| member.conduct.has_changed && !member.conduct.is_held),
            absence,
            missing: missing.into_iter().take(MAX_NAMED).collect(),
            held: held
                .take(MAX_NAMED)
                .map(|member| member.name.clone())
                .collect(),
            departed: self.absentees.departed.clone(),
            out_of_reach,
            lease: LeasePlan {
                term: LeaseTerm::shortest(leases().filter_map(|lease| lease.term)),
                borrowed_age: leases()
                    .map(|lease| lease.age)
                    .max()
                    .filter(|_| borrows && absence != Absence::Nobody),
            },
            work,
        }
    }
}

fn starvation(member: &Member) -> Option<String> {
    let variable = member.conduct.starved.as_ref()?;
    let position = member
        .variables
        .iter()
        .position(|record| record.name == *variable);
    let names_it = |pool: &&Name| {
        member.pools.iter().any(|record| {
            record.name == **pool && position.is_some_and(|at| record.draws.contains(&(at as u32)))
        })
    };
    let cause = match member.restrictions.exhausted.iter().find(names_it) {
        Some(pool) => format!("the pool {pool} leaves"),
        None => "the other nodes leave".to_owned(),
    };
    Some(format!(
        "at {}, {variable} must be positive, while {cause} nothing for it",
        member.name
    ))
}

/// A link and its role in the tree, with nothing routed over it.
fn bare_link(node: usize, other: usize, members: &[&Member], tree: &Tree) -> LinkPlan {
    let role = if tree.parent[node] == Some(other) {
        TreeRole::Parent
    } else if tree.parent[other] == Some(node) {
        TreeRole::Child
    } else {
        TreeRole::Other
    };
    LinkPlan {
        name: members[other].name.clone(),
        role,
        variables: Vec::new(),
        pools: Vec::new(),
    }
}

/// Goes on from the latest checkpoint that all members have, if there is one.
fn replicate(members: &[&Member], height: u32, epoch: Epoch) -> Replication {
    let records = members.iter().flat_map(|member| &member.variables);
    let variables: BTreeSet<&Name> = records.map(|variable| &variable.name).collect();
    let is_common = |point: &_| {
        members
            .iter()
            .all(|member| member.checkpoints.contains(point))
    };
    let common = members[0].checkpoints.iter().copied().filter(is_common);
    let resume = common.max_by_key(|point| point.round);
    Replication {
        variables: variables.into_iter().cloned().collect(),
        run: resume.map_or(epoch, |point| point.run),
        resume: resume.map(|point| point.round),
        // Members are never further apart than the diameter, so the last two checkpoints always share one.
        checkpoint_rounds: CHECKPOINT_ROUNDS.max(2 * u64::from(height) + 2),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ledger::Direction;
    use crate::plan::record::tests::member;

    /// a - b - c, where c limits what a values.
    fn line() -> Vec<Arc<Member>> {
        let records = [
            member("c", &["b"], "", &["x + y <= 4"]),
            member("a", &["b"], "log(x)", &[]),
            member("b", &["a", "c"], "", &[]),
        ];
        records.map(Arc::new).to_vec()
    }

    #[test]
    fn a_variable_is_relayed_between_those_that_name_it() {
        let (_, parts) = plan(&line(), Method::Admm, Epoch::default(), &Goal::Optimum);
        assert_eq!(parts[2].relayed, ["x".into()]);
        assert_eq!(parts[2].related(TreeRole::Child).count(), 2);
        assert_eq!(parts[1].variables[0].direction, Direction::Down);
    }

    #[test]
    fn the_order_of_the_records_does_not_matter() {
        let mut records = line();
        let (_, parts) = plan(&records, Method::Admm, Epoch::default(), &Goal::Optimum);
        records.reverse();
        let (_, mut again) = plan(&records, Method::Admm, Epoch::default(), &Goal::Optimum);
        again.reverse();
        assert_eq!(format!("{parts:?}"), format!("{again:?}"));
    }

    #[test]
    fn two_nodes_of_one_name_block_the_solve() {
        let mut records = line();
        records.push(records[0].clone());
        let (overview, _) = plan(&records, Method::Admm, Epoch::default(), &Goal::Optimum);
        assert!(matches!(overview.work, Work::Blocked(reason) if reason.contains("named c")));
    }
}
