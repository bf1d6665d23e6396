//! From the members' public records to each one's part in the epoch.
//!
//! The plan depends only on the set of records, never on who computes it or on the order in which they arrived.

mod filter;
mod graph;
mod record;
mod routing;
mod slips;

use std::collections::{BTreeSet, HashSet};
use std::num::NonZeroU32;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub(crate) use self::filter::NameFilter;
use self::graph::Graph;
pub(crate) use self::record::{Magnitude, Member};
pub(crate) use self::slips::slips;
use crate::wire::{Epoch, Identity};
use crate::{Method, Name};

/// Multicast stores a checkpoint at least this many rounds apart.
const CHECKPOINT_ROUNDS: u64 = 1000;
/// How many absent nodes every member is told by name.
const MAX_MISSING: usize = 32;

/// What every member is told.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Overview {
    pub members: u32,
    /// Nodes that belong to the network and cannot be reached.
    pub missing: Vec<Name>,
    /// Nodes that some member still waits for, and another has seen leave.
    pub departed: Vec<Identity>,
    pub work: Work,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Work {
    /// Nothing can safely change.
    Blocked(String),
    Multicast {
        variables: Vec<Name>,
        run: Epoch,
        resume: Option<u64>,
        checkpoint_rounds: u64,
    },
    Admm(Schedule),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Schedule {
    /// The exchanges that the survey and the plan stand for.
    pub survey_rounds: u32,
    /// The rounds that news takes between the root of the tree and its farthest leaf.
    pub height: u32,
    /// The rounds that a value takes to reach every holder of its variable.
    pub span: u32,
    pub pools: Vec<PoolPlan>,
    pub names: NameFilter,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct PoolPlan {
    pub name: Name,
    /// Those that name it, and those together with its relays.
    pub members: u32,
    pub holders: u32,
    /// Some member may put more in than it takes.
    pub supplied: bool,
    /// A holder's part of the fixed supply.
    pub amount: Option<Magnitude>,
    /// How well the holders are connected, in thousandths. Long graphs want a smaller penalty.
    pub cohesion: u32,
}

impl PoolPlan {
    /// A link's penalty over the pool's. The holders behind a bridge answer a price as one user of their joint size,
    /// and a penalty that matches lets news cross without echoes.
    pub fn stiffness(&self, behind: Option<NonZeroU32>) -> f64 {
        behind.map_or(1.0, |behind| {
            1.2e3 / (f64::from(behind.get()) * f64::from(self.cohesion.max(1)))
        })
    }
}

/// What one member is told.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Part {
    /// Sorted by name.
    pub links: Vec<LinkPlan>,
    /// The member's own variables in the order of its record, then those that it relays.
    pub variables: Vec<Held>,
    pub relayed: Vec<Name>,
    /// Positions in the schedule's pools.
    pub pools: Vec<u32>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Kin {
    Parent,
    Child,
    Other,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct LinkPlan {
    pub name: Name,
    pub kin: Kin,
    /// Positions in the part's variables and pools, in the order that both ends use.
    pub variables: Vec<u32>,
    pub pools: Vec<PoolLink>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct PoolLink {
    pub position: u32,
    /// If the link is the only way between two groups of the pool's holders, the size of the smaller.
    pub behind: Option<NonZeroU32>,
}

/// The way that a variable can move without breaking any capacity or pool.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Direction {
    Down,
    Up,
    #[default]
    Neither,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Held {
    pub direction: Direction,
    /// Some member's utility names it.
    pub valued: bool,
    /// An absent node names it, so it keeps its value.
    pub frozen: bool,
    pub limit: Option<Magnitude>,
    pub typical: Magnitude,
    /// The link towards the first node that values it.
    pub upstream: Option<u32>,
    pub partners: Vec<u64>,
}

impl Part {
    /// Whether every position points at something, for a node with `own` variables.
    pub fn fits(&self, own: usize, schedule: &Schedule) -> bool {
        let below = |positions: &[u32], count: usize| {
            positions
                .iter()
                .all(|&position| (position as usize) < count)
        };
        self.variables.len() == own + self.relayed.len()
            && below(&self.pools, schedule.pools.len())
            && self.links.iter().all(|link| {
                below(&link.variables, self.variables.len())
                    && link
                        .pools
                        .iter()
                        .all(|pool| (pool.position as usize) < self.pools.len())
            })
    }
}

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
        .map(|node| {
            let link = |&other: &usize| {
                let kin = if tree.parent[node] == Some(other) {
                    Kin::Parent
                } else if tree.parent[other] == Some(node) {
                    Kin::Child
                } else {
                    Kin::Other
                };
                LinkPlan {
                    name: members[other].name.clone(),
                    kin,
                    variables: Vec::new(),
                    pools: Vec::new(),
                }
            };
            Part {
                links: graph.neighbors[node].iter().map(link).collect(),
                ..Part::default()
            }
        })
        .collect();

    let (missing, departed) = absentees(&members);
    let work = match (
        members.windows(2).find(|pair| pair[0].name == pair[1].name),
        method,
    ) {
        (Some(pair), _) => {
            Work::Blocked(format!("two nodes are named {}; rename one", pair[0].name))
        }
        _ if tree.reached < members.len() => {
            Work::Blocked("the members disagree about who is whose neighbour".to_owned())
        }
        (None, Method::Multicast) => plan_multicast(&members, tree.height, epoch),
        (None, Method::Admm) => {
            routing::route(&members, &graph, &tree, missing.is_empty(), &mut parts)
                .map_or_else(Work::Blocked, Work::Admm)
        }
    };
    let mut placed: Vec<(usize, Part)> = order.into_iter().zip(parts).collect();
    placed.sort_by_key(|pair| pair.0);
    (
        Overview {
            members: members.len() as u32,
            missing,
            departed,
            work,
        },
        placed.into_iter().map(|pair| Arc::new(pair.1)).collect(),
    )
}

/// Those that members look for in vain: the missing, and the ones known to have left.
fn absentees(members: &[&Member]) -> (Vec<Name>, Vec<Identity>) {
    let gone: HashSet<&Identity> = members.iter().flat_map(|member| &member.departed).collect();
    let is_here = |name: &Name| {
        members
            .binary_search_by_key(&name, |member| &member.name)
            .is_ok()
    };
    let absent: BTreeSet<&Identity> = members
        .iter()
        .flat_map(|member| &member.sought)
        .filter(|sought| !is_here(&sought.0))
        .collect();
    let (departed, missing): (Vec<&Identity>, Vec<&Identity>) = absent
        .into_iter()
        .partition(|identity| gone.contains(identity));
    let mut missing: Vec<Name> = missing
        .into_iter()
        .map(|identity| identity.0.clone())
        .collect();
    // The nodes behind a removed member may still use their shares, and be reachable only through a newcomer.
    if members.iter().any(|member| member.has_dismissed) {
        let has_left = |name: &Name| gone.iter().any(|identity| identity.0 == *name);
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
    (missing, departed.into_iter().cloned().collect())
}

fn plan_multicast(members: &[&Member], height: u32, epoch: Epoch) -> Work {
    let variables: BTreeSet<&Name> = members
        .iter()
        .flat_map(|member| &member.variables)
        .map(|variable| &variable.name)
        .collect();
    let common = members[0].checkpoints.iter().filter(|point| {
        members
            .iter()
            .all(|member| member.checkpoints.contains(point))
    });
    let resume = common.max_by_key(|point| point.1);
    Work::Multicast {
        variables: variables.into_iter().cloned().collect(),
        run: resume.map_or(epoch, |point| point.0),
        resume: resume.map(|point| point.1),
        // Members are never further apart than the diameter, so the last two checkpoints always share one.
        checkpoint_rounds: CHECKPOINT_ROUNDS.max(2 * u64::from(height) + 2),
    }
}
