//! Which variables and pools each link carries under admm, and which must keep their values.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::num::NonZeroU32;

use super::graph::{Graph, Marks, Tree};
use super::record::{Pool, Risk, Variable};
use super::{Direction, Held, Magnitude, Member, NameFilter, Part, PoolLink, PoolPlan, Schedule};
use crate::{Name, stable_hash};

/// A member that names a variable, and the variable's position in its record.
type Namer<'a> = (usize, usize, &'a Variable);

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
) -> Result<Schedule, String> {
    let mut index: HashMap<&Name, usize> = HashMap::new();
    let mut variables: Vec<Vec<Namer>> = Vec::new();
    let mut pools: BTreeMap<&Name, Vec<(usize, &Pool)>> = BTreeMap::new();
    let mut known = NameFilter::default();
    for (node, member) in members.iter().enumerate() {
        for (position, variable) in member.variables.iter().enumerate() {
            let id = *index.entry(&variable.name).or_insert(variables.len());
            variables.resize_with(variables.len().max(id + 1), Vec::new);
            if variables[id].last().is_none_or(|last| last.0 != node) {
                variables[id].push((node, position, variable));
            }
        }
        for pool in &member.pools {
            let holders = pools.entry(&pool.name).or_default();
            if holders.last().is_none_or(|last| last.0 != node) {
                holders.push((node, pool));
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
            .resize_with(member.variables.len(), Held::default);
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
        let first = namers.iter().position(|namer| namer.2.valued).unwrap_or(0);
        namers.swap(0, first);
        let limit = namers.iter().filter_map(|namer| namer.2.limit).min();
        let held = Held {
            direction: direction(namers),
            valued: namers[0].2.valued,
            frozen,
            limit,
            typical: guess(namers).unwrap_or(fallback),
            ..Held::default()
        };
        span = span.max(router.add_variable(namers, &held, &hashes));
    }
    let names = NameFilter::of(variables.iter().map(|namers| &*namers[0].2.name));
    // Each of the survey's three sweeps crosses the network once.
    let survey_rounds = 3 * diameter(tree);
    Ok(Schedule {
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

fn guess(namers: &[Namer]) -> Option<Magnitude> {
    namers
        .iter()
        .filter_map(|namer| namer.2.limit)
        .min()
        .or_else(|| namers.iter().filter_map(|namer| namer.2.clue).max())
}

fn direction(namers: &[Namer]) -> Direction {
    let combined = |rank: usize| Risk {
        more: namers.iter().any(|n| n.2.risks[rank].more),
        less: namers.iter().any(|n| n.2.risks[rank].less),
    };
    match (0..3).map(combined).find(|risk| risk.more || risk.less) {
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
    namers: &[Namer],
    present: &HashSet<u64>,
    known: &NameFilter,
    members: &[&Member],
) -> Result<bool, String> {
    let records = || namers.iter().filter_map(|namer| namer.2.partners.as_ref());
    let frozen = records()
        .flatten()
        .any(|partner| !present.contains(partner));
    let doubtful = frozen || records().next().is_none() && known.may_hold(&namers[0].2.name);
    match namers.iter().find(|namer| namer.2.partners.is_none()) {
        Some(namer) if doubtful => Err(format!(
            "{} has no settled value of {}, which an absent node may name too",
            members[namer.0].name, namer.2.name
        )),
        _ => Ok(frozen),
    }
}

impl Router<'_> {
    /// Returns the rounds that a value needs to reach every holder.
    fn add_variable(&mut self, namers: &[Namer], held: &Held, hashes: &[u64]) -> u32 {
        for &(node, position, _) in namers {
            let partners = namers
                .iter()
                .filter(|other| other.0 != node)
                .map(|other| hashes[other.0])
                .collect();
            self.parts[node].variables[position] = Held {
                partners,
                ..held.clone()
            };
        }
        if held.frozen || namers.len() == 1 {
            return 0;
        }
        let nodes: Vec<usize> = namers.iter().map(|namer| namer.0).collect();
        let region = self.graph.join(&nodes, &mut self.inside, &mut self.seen);
        region
            .nodes
            .iter()
            .for_each(|&(node, _)| self.positions[node] = u32::MAX);
        namers
            .iter()
            .for_each(|&(node, position, _)| self.positions[node] = position as u32);
        for &(node, towards) in &region.nodes {
            let part = &mut self.parts[node];
            if self.positions[node] == u32::MAX {
                self.positions[node] = part.variables.len() as u32;
                part.variables.push(held.clone());
                part.relayed.push(namers[0].2.name.clone());
            }
            let position = self.positions[node];
            part.variables[position as usize].upstream =
                towards.map(|other| self.graph.link(node, other) as u32);
            let links = part.links.iter_mut().zip(&self.graph.neighbors[node]);
            links
                .filter(|(_, other)| self.inside.has(**other))
                .for_each(|(link, _)| link.variables.push(position));
        }
        if held.direction == Direction::Neither {
            0
        } else {
            (2 * region.depth).min(region.nodes.len() as u32 - 1)
        }
    }

    fn add_pool(&mut self, id: u32, namers: &[(usize, &Pool)]) -> PoolPlan {
        let nodes: Vec<usize> = namers.iter().map(|namer| namer.0).collect();
        let region = self.graph.join(&nodes, &mut self.inside, &mut self.seen);
        for &(node, _) in &region.nodes {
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
        for ([a, b], behind) in self.graph.bridges(&region) {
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
            .filter_map(|namer| namer.1.supply)
            .map(Magnitude::amount)
            .sum();
        PoolPlan {
            name: namers[0].1.name.clone(),
            members: namers.len() as u32,
            holders: region.nodes.len() as u32,
            supplied: namers.iter().any(|namer| namer.1.may_supply),
            amount: Magnitude::of(supply / namers.len() as f64),
            cohesion: (1e3 * self.graph.cohesion(&region, &self.inside, &mut self.seen)).ceil()
                as u32,
        }
    }
}
