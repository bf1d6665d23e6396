//! Works out the spanning tree, who is missing, and which kind of work follows.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use super::graph::{Graph, Tree};
use super::overview::{Overview, Replication, Work};
use super::part::{LinkPlan, Part, TreeRole};
use super::record::Member;
use super::routing::route;
use crate::identity::{Epoch, Identity, Name};
use crate::settings::Method;

/// Checkpoints are at least this many rounds apart, so that writing them costs little.
const CHECKPOINT_ROUNDS: u64 = 1000;
/// How many absent nodes every member is told by name.
const MAX_MISSING: usize = 32;

/// Returns the overview, and the parts in the order of `records`.
pub(crate) fn plan(
    records: &[Arc<Member>],
    method: Method,
    epoch: Epoch,
) -> (Overview, Vec<Arc<Part>>) {
    let mut order: Vec<usize> = (0..records.len()).collect();
    order.sort_by_key(|&i| &records[i].name);
    let members: Vec<&Member> = order.iter().map(|&i| &*records[i]).collect();
    let graph = Graph::new(&members);
    let tree = graph.central_tree();
    let mut parts: Vec<Part> = (0..members.len())
        .map(|node| bare_part(node, &members, &graph, &tree))
        .collect();

    let Absentees { missing, departed } = absentees(&members);
    let twins = members.windows(2).find(|pair| pair[0].name == pair[1].name);
    let work = if let Some(pair) = twins {
        Work::Blocked(format!("two nodes are named {}; rename one", pair[0].name))
    } else if tree.reached < members.len() {
        Work::Blocked("the members disagree about who is whose neighbour".to_owned())
    } else if method.keeps_promises() {
        route(&members, &graph, &tree, missing.is_empty(), &mut parts)
            .map_or_else(Work::Blocked, Work::Routed)
    } else {
        Work::Replicated(replicate(&members, tree.height, epoch))
    };

    let mut placed: Vec<(usize, Part)> = order.into_iter().zip(parts).collect();
    placed.sort_by_key(|(place, _)| *place);
    let overview = Overview {
        members: members.len() as u32,
        missing,
        departed,
        work,
    };
    (
        overview,
        placed.into_iter().map(|(_, part)| Arc::new(part)).collect(),
    )
}

/// A member's links and their roles in the tree, with nothing routed over them.
fn bare_part(node: usize, members: &[&Member], graph: &Graph, tree: &Tree) -> Part {
    let link = |&other: &usize| {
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
    };
    Part {
        links: graph.neighbors[node].iter().map(link).collect(),
        ..Part::default()
    }
}

/// Those that members look for in vain.
struct Absentees {
    missing: Vec<Name>,
    /// Another member has seen them leave.
    departed: Vec<Identity>,
}

fn absentees(members: &[&Member]) -> Absentees {
    let gone: HashSet<&Identity> = members.iter().flat_map(|member| &member.departed).collect();
    let is_here = |name: &Name| {
        members
            .binary_search_by_key(&name, |member| &member.name)
            .is_ok()
    };
    let sought = members.iter().flat_map(|member| &member.sought);
    let absent: BTreeSet<&Identity> = sought.filter(|node| !is_here(&node.name)).collect();
    let (departed, missing): (Vec<_>, Vec<_>) = absent
        .into_iter()
        .cloned()
        .partition(|node| gone.contains(node));
    let mut missing: Vec<Name> = missing.into_iter().map(|node| node.name).collect();
    // The nodes behind a removed member may still use their shares, and be reachable only through a
    // newcomer.
    if members.iter().any(|member| member.has_dismissed) {
        let has_left = |name: &Name| gone.iter().any(|node| node.name == *name);
        let awaited = members.iter().flat_map(|member| &member.awaited);
        missing.extend(
            awaited
                .filter(|name| !is_here(name) && !has_left(name))
                .cloned(),
        );
        missing.sort();
    }
    missing.dedup();
    missing.truncate(MAX_MISSING);
    Absentees { missing, departed }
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
        let (_, parts) = plan(&line(), Method::Admm, Epoch::default());
        assert_eq!(parts[2].relayed, ["x".into()]);
        assert_eq!(parts[2].related(TreeRole::Child).count(), 2);
        assert_eq!(parts[1].variables[0].direction, Direction::Down);
    }

    #[test]
    fn the_order_of_the_records_does_not_matter() {
        let mut records = line();
        let (_, parts) = plan(&records, Method::Admm, Epoch::default());
        records.reverse();
        let (_, mut again) = plan(&records, Method::Admm, Epoch::default());
        again.reverse();
        assert_eq!(format!("{parts:?}"), format!("{again:?}"));
    }

    #[test]
    fn two_nodes_of_one_name_block_the_solve() {
        let mut records = line();
        records.push(records[0].clone());
        let (overview, _) = plan(&records, Method::Admm, Epoch::default());
        assert!(matches!(overview.work, Work::Blocked(reason) if reason.contains("named c")));
    }
}
