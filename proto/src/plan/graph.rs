//! The members' graph: the paths that join a variable's holders, and how fast news mixes on it.

use std::collections::{HashMap, HashSet, VecDeque};

use petgraph::algo::articulation_points::articulation_points;
use petgraph::graph::UnGraph;

use super::record::Member;
use super::tree::Tree;
use crate::identity::stable_hash;

/// Passes of smoothing in [`Graph::cohesion`]. The estimate only sets a penalty, so it may be rough.
const SMOOTHINGS: usize = 60;
/// A smoothed wave with less than this sum of squares is rounding.
const FLAT: f64 = 1e-20;

pub(super) struct Graph {
    /// Sorted, and only where both ends agree.
    pub neighbors: Vec<Vec<usize>>,
}

/// A connected set of nodes, in the order of a breadth-first search from the first.
pub(super) struct Region {
    pub nodes: Vec<Reached>,
    pub depth: u32,
}

impl Region {
    /// Each node's position in `nodes`.
    fn places(&self) -> HashMap<usize, usize> {
        self.nodes
            .iter()
            .enumerate()
            .map(|(i, reached)| (reached.node, i))
            .collect()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Reached {
    pub node: usize,
    /// Its neighbour towards the region's first node.
    pub from: Option<usize>,
}

/// A link whose loss would split a region.
#[derive(Debug, PartialEq)]
pub(super) struct Bridge {
    pub ends: [usize; 2],
    /// The number of nodes on its smaller side.
    pub behind: usize,
}

/// Marks on nodes that can all be wiped at once, so that small searches cost little on a large graph.
pub(super) struct Marks {
    stamps: Vec<u32>,
    now: u32,
}

impl Marks {
    pub fn new(count: usize) -> Marks {
        Marks {
            stamps: vec![0; count],
            now: 1,
        }
    }

    fn wipe(&mut self) {
        self.now += 1;
    }

    fn set(&mut self, node: usize) -> bool {
        std::mem::replace(&mut self.stamps[node], self.now) != self.now
    }

    pub fn has(&self, node: usize) -> bool {
        self.stamps[node] == self.now
    }
}

impl Graph {
    /// `members` must be sorted by name.
    pub fn new(members: &[&Member]) -> Graph {
        let listed: Vec<Vec<usize>> = members
            .iter()
            .map(|member| {
                let mut found: Vec<usize> = member
                    .around
                    .neighbors
                    .iter()
                    .filter_map(|name| members.binary_search_by_key(&name, |m| &m.name).ok())
                    .collect();
                found.sort_unstable();
                found.dedup();
                found
            })
            .collect();
        let mutual = |node: usize| {
            listed[node]
                .iter()
                .copied()
                .filter(|&other| other != node && listed[other].binary_search(&node).is_ok())
                .collect()
        };
        Graph {
            neighbors: (0..members.len()).map(mutual).collect(),
        }
    }

    /// The position of `other` among the links of `node`.
    pub fn link(&self, node: usize, other: usize) -> usize {
        self.neighbors[node].partition_point(|&neighbor| neighbor < other)
    }

    /// The same nodes with only the tree's links.
    pub fn pruned_to(&self, tree: &Tree) -> Graph {
        let in_tree = |node: usize| {
            let is_kin = move |&other: &usize| {
                tree.parent[node] == Some(other) || tree.parent[other] == Some(node)
            };
            self.neighbors[node]
                .iter()
                .copied()
                .filter(is_kin)
                .collect()
        };
        Graph {
            neighbors: (0..self.neighbors.len()).map(in_tree).collect(),
        }
    }

    /// The nodes without which the others would fall apart.
    pub fn cut_nodes(&self) -> HashSet<usize> {
        let links = self.neighbors.iter().enumerate().flat_map(|(node, near)| {
            near.iter()
                .filter(move |&&other| node < other)
                .map(move |&other| (node as u32, other as u32))
        });
        let graph: UnGraph<(), ()> = UnGraph::from_edges(links);
        articulation_points(&graph)
            .into_iter()
            .map(|node| node.index())
            .collect()
    }

    /// Joins `namers` by adding relays on short paths. Afterwards `inside` marks the region.
    pub fn join(&self, namers: &[usize], inside: &mut Marks, seen: &mut Marks) -> Region {
        inside.wipe();
        namers.iter().for_each(|&node| _ = inside.set(node));
        let region = self.region(namers[0], inside, seen);
        if region.nodes.len() == namers.len() {
            return region;
        }
        // A search from the part found so far, in which passing through a namer is free.
        let mut queue: VecDeque<usize> = region.nodes.iter().map(|reached| reached.node).collect();
        let mut came_from = HashMap::new();
        let mut left = namers.len() - region.nodes.len();
        while let Some(node) = queue.pop_front().filter(|_| left > 0) {
            for &next in self.neighbors[node].iter().filter(|&&next| seen.set(next)) {
                came_from.insert(next, node);
                if !inside.has(next) {
                    queue.push_back(next);
                    continue;
                }
                left -= 1;
                queue.push_front(next);
                let mut relay = node;
                while inside.set(relay) {
                    relay = came_from[&relay];
                }
            }
        }
        self.region(namers[0], inside, seen)
    }

    fn region(&self, first: usize, inside: &Marks, seen: &mut Marks) -> Region {
        seen.wipe();
        seen.set(first);
        let (mut nodes, mut depths) = (
            vec![Reached {
                node: first,
                from: None,
            }],
            vec![0],
        );
        let mut next = 0;
        while let Some(&Reached { node, .. }) = nodes.get(next) {
            for &other in self.neighbors[node]
                .iter()
                .filter(|&&other| inside.has(other) && seen.set(other))
            {
                nodes.push(Reached {
                    node: other,
                    from: Some(node),
                });
                depths.push(depths[next] + 1);
            }
            next += 1;
        }
        Region {
            nodes,
            depth: depths[next - 1],
        }
    }

    pub fn bridges(&self, region: &Region) -> Vec<Bridge> {
        let place = region.places();
        let mark = |a: usize, b: usize| stable_hash(&format!("{} {}", a.min(b), a.max(b)));
        // Over a subtree, the marks of links within it cancel, and leave those of the links that lead out.
        let (mut marks, mut sizes, mut bridges) =
            (vec![0; place.len()], vec![1; place.len()], Vec::new());
        for (i, &Reached { node, from }) in region.nodes.iter().enumerate().rev() {
            let Some(parent) = from else { continue };
            let within = self.neighbors[node]
                .iter()
                .filter(|other| place.contains_key(other));
            let out = within.fold(marks[i], |out, &other| out ^ mark(node, other));
            if out == mark(node, parent) {
                bridges.push(Bridge {
                    ends: [node, parent],
                    behind: sizes[i].min(place.len() - sizes[i]),
                });
            }
            marks[place[&parent]] ^= out;
            sizes[place[&parent]] += sizes[i];
        }
        bridges
    }

    /// The geometric mean of the region's slowest mixing rate (the Laplacian's second eigenvalue, estimated
    /// by smoothing the distances from a far node) and its mean degree.
    pub fn cohesion(&self, region: &Region, inside: &Marks, seen: &mut Marks) -> f64 {
        let region = self.region(region.nodes[region.nodes.len() - 1].node, inside, seen);
        let count = region.nodes.len() as f64;
        let place = region.places();
        let within = |node: usize| {
            self.neighbors[node]
                .iter()
                .filter_map(|other| place.get(other).copied())
                .collect()
        };
        let neighbors: Vec<Vec<usize>> = region
            .nodes
            .iter()
            .map(|reached| within(reached.node))
            .collect();
        let mut wave = vec![0.0; neighbors.len()];
        for (i, reached) in region.nodes.iter().enumerate() {
            wave[i] = reached
                .from
                .map_or(0.0, |parent| wave[place[&parent]] + 1.0);
        }
        let mut rate = 2.0_f64;
        for _ in 0..SMOOTHINGS {
            let mean = wave.iter().sum::<f64>() / count;
            let spread: f64 = wave.iter().map(|value| (value - mean).powi(2)).sum();
            if spread < FLAT {
                break;
            }
            let roughness: f64 = neighbors
                .iter()
                .enumerate()
                .flat_map(|(i, near)| near.iter().map(move |&j| (i, j)))
                .map(|(i, j)| (wave[i] - wave[j]).powi(2))
                .sum();
            rate = rate.min(0.5 * roughness / spread);
            let average = |i: usize| {
                neighbors[i].iter().map(|&j| wave[j]).sum::<f64>() / neighbors[i].len() as f64
            };
            wave = (0..wave.len())
                .map(|i| 0.5 * (wave[i] + average(i)) - mean)
                .collect();
        }
        (rate * (neighbors.iter().map(Vec::len).sum::<usize>() as f64 / count).max(1.0)).sqrt()
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    pub fn graph(count: usize, edges: &[[usize; 2]]) -> Graph {
        let mut neighbors = vec![Vec::new(); count];
        for &[a, b] in edges {
            neighbors[a].push(b);
            neighbors[b].push(a);
        }
        neighbors.iter_mut().for_each(|near| near.sort_unstable());
        Graph { neighbors }
    }

    fn join(graph: &Graph, namers: &[usize]) -> Region {
        let count = graph.neighbors.len();
        graph.join(namers, &mut Marks::new(count), &mut Marks::new(count))
    }

    #[test]
    fn namers_are_joined_by_the_shorter_way_round() {
        let ring = graph(5, &[[0, 1], [1, 2], [2, 3], [3, 4], [4, 0]]);
        let nodes: Vec<usize> = join(&ring, &[0, 3])
            .nodes
            .iter()
            .map(|reached| reached.node)
            .collect();
        assert_eq!(nodes, [0, 4, 3]);
    }

    #[test]
    fn only_the_tail_of_a_triangle_is_a_bridge() {
        let graph = graph(4, &[[0, 1], [1, 2], [2, 0], [2, 3]]);
        assert_eq!(graph.cut_nodes(), HashSet::from([2]));
        let bridges = graph.bridges(&join(&graph, &[0, 1, 2, 3]));
        assert_eq!(
            bridges,
            [Bridge {
                ends: [3, 2],
                behind: 1
            }]
        );
    }
}
