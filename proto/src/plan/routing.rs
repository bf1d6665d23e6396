//! Which variables and pools each link carries, and which must keep their values.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::num::NonZeroU32;

use super::graph::{Bridge, Graph, Marks, Reached, Tree};
use super::overview::{COHESION_STEPS, Plan, PoolPlan};
use super::part::{Part, PoolLink, VariablePlan};
use super::record::{Magnitude, Member, PoolRecord, Risk, Risks, VariableRecord};
use crate::identity::{Name, stable_hash};
use crate::ledger::{Direction, NameFilter};

/// A member that names a variable or a pool.
struct Namer<'a, R> {
    node: usize,
    /// In the member's record.
    position: usize,
    record: &'a R,
}

type VariableNamer<'a> = Namer<'a, VariableRecord>;

struct Router<'a> {
    graph: &'a Graph,
    parts: &'a mut [Part],
    inside: Marks,
    seen: Marks,
    /// For each node of the region in hand, the position of the variable or pool in its part.
    positions: Vec<u32>,
}

/// Fills in the parts, or says why nothing may change while members are missing.
pub(super) fn route(
    members: &[&Member],
    graph: &Graph,
    tree: &Tree,
    whole: bool,
    parts: &mut [Part],
) -> Result<Plan, String> {
    let mut index: HashMap<&Name, usize> = HashMap::new();
    let mut variables: Vec<Vec<VariableNamer>> = Vec::new();
    let mut pools: BTreeMap<&Name, Vec<Namer<PoolRecord>>> = BTreeMap::new();
    let mut known = NameFilter::default();
    for (node, member) in members.iter().enumerate() {
        for (position, variable) in member.variables.iter().enumerate() {
            let id = *index.entry(&variable.name).or_insert(variables.len());
            variables.resize_with(variables.len().max(id + 1), Vec::new);
            if variables[id].last().is_none_or(|last| last.node != node) {
                variables[id].push(Namer {
                    node,
                    position,
                    record: variable,
                });
            }
        }
        for (position, pool) in member.pools.iter().enumerate() {
            let holders = pools.entry(&pool.name).or_default();
            if holders.last().is_none_or(|last| last.node != node) {
                holders.push(Namer {
                    node,
                    position,
                    record: pool,
                });
            }
            if pool.may_supply && !pool.has_share && !whole {
                return Err(format!(
                    "{} has no record of how much of the pool {} is in use",
                    member.name, pool.name
                ));
            }
        }
        known.add_all(&member.names);
        parts[node]
            .variables
            .resize_with(member.variables.len(), VariablePlan::default);
    }

    let hashes: Vec<u64> = members
        .iter()
        .map(|member| stable_hash(&member.name))
        .collect();
    let present: HashSet<u64> = hashes.iter().copied().collect();
    let count = members.len();
    let mut router = Router {
        graph,
        parts,
        inside: Marks::new(count),
        seen: Marks::new(count),
        positions: vec![0; count],
    };
    let pools: Vec<PoolPlan> = pools
        .into_values()
        .zip(0..)
        .map(|(namers, id)| router.add_pool(id, &namers))
        .collect();
    let fallback = median(
        variables
            .iter()
            .filter_map(|namers| guess(namers))
            .chain(pools.iter().filter_map(|pool| pool.amount)),
    );
    let mut span = 0;
    for namers in &mut variables {
        let frozen = !whole && is_frozen(namers, &present, &known, members)?;
        // Hints flow from the first namer, so that should be one that values the variable.
        let first = namers
            .iter()
            .position(|namer| namer.record.valued)
            .unwrap_or(0);
        namers.swap(0, first);
        let limit = namers.iter().filter_map(|namer| namer.record.limit).min();
        let planned = VariablePlan {
            direction: direction(namers),
            valued: namers[0].record.valued,
            frozen,
            limit,
            typical: guess(namers).unwrap_or(fallback),
            ..VariablePlan::default()
        };
        span = span.max(router.add_variable(namers, &planned, &hashes));
    }
    let names = NameFilter::of(variables.iter().map(|namers| &*namers[0].record.name));
    // Each of the survey's three sweeps crosses the network once.
    let survey_rounds = 3 * diameter(tree);
    Ok(Plan {
        survey_rounds,
        height: tree.height,
        span,
        pools,
        names,
    })
}

fn diameter(tree: &Tree) -> u32 {
    let deepest = tree
        .depth
        .iter()
        .filter(|&&depth| depth == tree.height)
        .count();
    (2 * tree.height).saturating_sub(u32::from(deepest == 1))
}

fn median(magnitudes: impl Iterator<Item = Magnitude>) -> Magnitude {
    let mut all: Vec<Magnitude> = magnitudes.collect();
    all.sort_unstable();
    all.get(all.len() / 2).copied().unwrap_or_default()
}

fn guess(namers: &[VariableNamer]) -> Option<Magnitude> {
    namers
        .iter()
        .filter_map(|namer| namer.record.limit)
        .min()
        .or_else(|| namers.iter().filter_map(|namer| namer.record.clue).max())
}

fn direction(namers: &[VariableNamer]) -> Direction {
    let combined = |kind: fn(&Risks) -> Risk| Risk {
        more: namers.iter().any(|namer| kind(&namer.record.risks).more),
        less: namers.iter().any(|namer| kind(&namer.record.risks).less),
    };
    let by_rank = [
        combined(|risks| risks.pools),
        combined(|risks| risks.capacities),
        combined(|risks| risks.own_cap),
    ];
    match by_rank.into_iter().find(|risk| risk.more || risk.less) {
        Some(Risk {
            more: true,
            less: false,
        }) => Direction::Down,
        Some(Risk {
            more: false,
            less: true,
        }) => Direction::Up,
        _ => Direction::Neither,
    }
}

/// Whether an absent node names the variable. It is an error if one may, and a namer cannot know the value to keep.
fn is_frozen(
    namers: &[VariableNamer],
    present: &HashSet<u64>,
    known: &NameFilter,
    members: &[&Member],
) -> Result<bool, String> {
    let records = || {
        namers
            .iter()
            .filter_map(|namer| namer.record.partners.as_ref())
    };
    let frozen = records()
        .flatten()
        .any(|partner| !present.contains(partner));
    let doubtful = frozen || records().next().is_none() && known.may_hold(&namers[0].record.name);
    match namers.iter().find(|namer| namer.record.partners.is_none()) {
        Some(namer) if doubtful => Err(format!(
            "{} has no settled value of {}, which an absent node may name too",
            members[namer.node].name, namer.record.name
        )),
        _ => Ok(frozen),
    }
}

impl Router<'_> {
    /// Returns the rounds that a value needs to reach every holder.
    fn add_variable(
        &mut self,
        namers: &[VariableNamer],
        planned: &VariablePlan,
        hashes: &[u64],
    ) -> u32 {
        for &Namer { node, position, .. } in namers {
            let partners = namers
                .iter()
                .filter(|other| other.node != node)
                .map(|other| hashes[other.node])
                .collect();
            self.parts[node].variables[position] = VariablePlan {
                partners,
                ..planned.clone()
            };
        }
        if planned.frozen || namers.len() == 1 {
            return 0;
        }
        let nodes: Vec<usize> = namers.iter().map(|namer| namer.node).collect();
        let region = self.graph.join(&nodes, &mut self.inside, &mut self.seen);
        region
            .nodes
            .iter()
            .for_each(|&Reached { node, .. }| self.positions[node] = u32::MAX);
        namers
            .iter()
            .for_each(|&Namer { node, position, .. }| self.positions[node] = position as u32);
        for &Reached { node, from } in &region.nodes {
            let part = &mut self.parts[node];
            if self.positions[node] == u32::MAX {
                self.positions[node] = part.variables.len() as u32;
                part.variables.push(planned.clone());
                part.relayed.push(namers[0].record.name.clone());
            }
            let position = self.positions[node];
            part.variables[position as usize].upstream =
                from.map(|other| self.graph.link(node, other) as u32);
            let links = part.links.iter_mut().zip(&self.graph.neighbors[node]);
            links
                .filter(|(_, other)| self.inside.has(**other))
                .for_each(|(link, _)| link.variables.push(position));
        }
        if planned.direction == Direction::Neither {
            0
        } else {
            (2 * region.depth).min(region.nodes.len() as u32 - 1)
        }
    }

    fn add_pool(&mut self, id: u32, namers: &[Namer<PoolRecord>]) -> PoolPlan {
        let nodes: Vec<usize> = namers.iter().map(|namer| namer.node).collect();
        let region = self.graph.join(&nodes, &mut self.inside, &mut self.seen);
        for &Reached { node, .. } in &region.nodes {
            let part = &mut self.parts[node];
            let position = part.pools.len() as u32;
            part.pools.push(id);
            let links = part.links.iter_mut().zip(&self.graph.neighbors[node]);
            links
                .filter(|(_, other)| self.inside.has(**other))
                .for_each(|(link, _)| {
                    link.pools.push(PoolLink {
                        position,
                        behind: None,
                    })
                });
        }
        for Bridge {
            ends: [a, b],
            behind,
        } in self.graph.bridges(&region)
        {
            for (node, other) in [(a, b), (b, a)] {
                let added = self.parts[node].links[self.graph.link(node, other)]
                    .pools
                    .last_mut();
                added
                    .into_iter()
                    .for_each(|pool| pool.behind = NonZeroU32::new(behind as u32));
            }
        }
        let supply: f64 = namers
            .iter()
            .filter_map(|namer| namer.record.supply)
            .map(Magnitude::amount)
            .sum();
        PoolPlan {
            name: namers[0].record.name.clone(),
            members: namers.len() as u32,
            holders: region.nodes.len() as u32,
            supplied: namers.iter().any(|namer| namer.record.may_supply),
            amount: Magnitude::of(supply / namers.len() as f64),
            cohesion: (COHESION_STEPS * self.graph.cohesion(&region, &self.inside, &mut self.seen))
                .ceil() as u32,
        }
    }
}
