//! The spanning tree: shallow, and clear of slow links where there is a way round them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::graph::Graph;
use super::record::{JoinState, Member};

/// A link is slow if its round trip is this many times the median. Below that, noise would choose the tree.
const SLOW: u32 = 3;
/// The median is taken to be at least this many milliseconds, which a busy host adds to any link.
const LEAST_MEDIAN: u32 = 10;
/// The same at a first start, when a link has one measure, taken while its hosts are busy starting.
const LEAST_FIRST_MEDIAN: u32 = 30;

pub(super) struct Tree {
    pub parent: Vec<Option<usize>>,
    /// In links.
    pub depth: Vec<u32>,
    pub height: u32,
    pub reached: usize,
    /// In usual links' delays.
    distance: Vec<u64>,
    farthest: usize,
}

/// For each link of each node, how many usual links it is worth.
pub(super) struct Delays(Vec<Vec<u32>>);

impl Delays {
    pub fn new(graph: &Graph, members: &[&Member]) -> Delays {
        let measured = |node: usize, other: usize| {
            let around = &members[node].around;
            let position = around.neighbors.binary_search(&members[other].name).ok()?;
            around
                .round_trips
                .get(position)
                .copied()
                .filter(|&time| time > 0)
        };
        // A measure errs only upwards.
        let round_trip = |a: usize, b: usize| {
            measured(a, b)
                .into_iter()
                .chain(measured(b, a))
                .min()
                .unwrap_or(0)
        };
        let of_node = |(node, near): (usize, &Vec<usize>)| {
            near.iter().map(|&other| round_trip(node, other)).collect()
        };
        let is_running = members
            .iter()
            .any(|member| member.around.join_state == JoinState::Established);
        Delays::of_round_trips(
            graph.neighbors.iter().enumerate().map(of_node).collect(),
            if is_running {
                LEAST_MEDIAN
            } else {
                LEAST_FIRST_MEDIAN
            },
        )
    }

    fn of_round_trips(mut links: Vec<Vec<u32>>, least_median: u32) -> Delays {
        let mut known: Vec<u32> = links
            .iter()
            .flatten()
            .copied()
            .filter(|&time| time > 0)
            .collect();
        known.sort_unstable();
        let median = known
            .get(known.len().saturating_sub(1) / 2)
            .copied()
            .unwrap_or(0)
            .max(least_median);
        for time in links.iter_mut().flatten() {
            *time = Some(*time / median)
                .filter(|&ratio| ratio >= SLOW)
                .unwrap_or(1);
        }
        Delays(links)
    }
}

/// Dijkstra's search, with ties in the order of a breadth-first one.
fn quickest_paths(graph: &Graph, delays: &Delays, root: usize) -> Tree {
    let count = graph.neighbors.len();
    let mut tree = Tree {
        parent: vec![None; count],
        depth: vec![0; count],
        height: 0,
        reached: 0,
        distance: vec![u64::MAX; count],
        farthest: root,
    };
    tree.distance[root] = 0;
    let mut queue = BinaryHeap::from([Reverse((0, 0, root))]);
    let mut turn = 0_usize;
    while let Some(Reverse((distance, _, node))) = queue.pop() {
        if distance > tree.distance[node] {
            continue;
        }
        tree.farthest = node;
        tree.height = tree.height.max(tree.depth[node]);
        tree.reached += 1;
        for (&next, &delay) in graph.neighbors[node].iter().zip(&delays.0[node]) {
            let by_this_way = distance + u64::from(delay);
            if by_this_way < tree.distance[next] {
                tree.distance[next] = by_this_way;
                tree.parent[next] = Some(node);
                tree.depth[next] = tree.depth[node] + 1;
                turn += 1;
                queue.push(Reverse((by_this_way, turn, next)));
            }
        }
    }
    tree
}

/// The central tree, or the one from `root` if that is no deeper.
pub(super) fn lowest_tree(graph: &Graph, delays: &Delays, root: Option<usize>) -> Tree {
    let suggested = root.map(|root| quickest_paths(graph, delays, root));
    let mut best = central_tree(graph, delays);
    let depth = |tree: &Tree| tree.distance[tree.farthest];
    if let Some(tree) = suggested.filter(|tree| depth(tree) <= depth(&best)) {
        best = tree;
    }
    best
}

/// It is rooted halfway along a long shortest path.
fn central_tree(graph: &Graph, delays: &Delays) -> Tree {
    let across = quickest_paths(graph, delays, quickest_paths(graph, delays, 0).farthest);
    let length = across.distance[across.farthest];
    let path = std::iter::successors(Some(across.farthest), |&node| across.parent[node]);
    let middle = path.min_by_key(|&node| (2 * across.distance[node]).abs_diff(length));
    quickest_paths(graph, delays, middle.unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::graph::tests::graph;

    /// All links take 20 ms, but that between nodes 0 and 1.
    fn tree(edges: &[[usize; 2]], first_link: u32) -> Tree {
        let graph = graph(5, edges);
        let of_node = |(node, near): (usize, &Vec<usize>)| {
            near.iter()
                .map(|&other| if node + other == 1 { first_link } else { 20 })
                .collect()
        };
        let round_trips = graph.neighbors.iter().enumerate().map(of_node).collect();
        central_tree(&graph, &Delays::of_round_trips(round_trips, LEAST_MEDIAN))
    }

    const RING: [[usize; 2]; 5] = [[0, 1], [1, 2], [2, 3], [3, 4], [4, 0]];

    #[test]
    fn a_line_is_rooted_in_its_middle() {
        let tree = tree(&RING[..4], 20);
        assert_eq!((tree.height, tree.parent[2]), (2, None));
    }

    #[test]
    fn a_slow_link_is_used_only_where_there_is_no_way_round() {
        let uses_it = |tree: Tree| tree.parent[0] == Some(1) || tree.parent[1] == Some(0);
        assert!(!uses_it(tree(&RING, 300)));
        assert!(uses_it(tree(&RING[..4], 300)));
    }
}
