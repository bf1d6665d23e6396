//! Random scenarios, and the check of a run against its optimum.

use mdo_node::files::Scenario;
use mdo_node::lab::simulate::simulate;
use mdo_node::results::{Results, Values, problems};
use mdo_proto::{Method, Name, Status};
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

#[derive(Default, Clone)]
pub struct Draft {
    pub utility: Vec<String>,
    pub constraints: Vec<String>,
    pub pools: Vec<String>,
    pub free: Vec<String>,
}

/// A line, a ring, a tree or a mesh.
pub fn topology(rng: &mut ChaCha8Rng, nodes: usize) -> Vec<(usize, usize)> {
    let shape = rng.random_range(0..4);
    let mut edges: Vec<_> = (1..nodes)
        .map(|node| {
            (
                if shape < 2 {
                    node - 1
                } else {
                    rng.random_range(0..node)
                },
                node,
            )
        })
        .collect();
    match shape {
        1 => edges.push((0, nodes - 1)),
        3 => edges.extend((0..nodes).map(|node| (node, rng.random_range(0..nodes)))),
        _ => {}
    }
    edges.retain(|edge| edge.0 != edge.1);
    edges
}

pub fn scenario_text(edges: &[(usize, usize)], nodes: &[Draft]) -> String {
    let edges: Vec<_> = edges
        .iter()
        .map(|(a, b)| [format!("n{a}"), format!("n{b}")])
        .collect();
    let mut text = format!("edges = {edges:?}\n");
    for (i, node) in nodes.iter().enumerate() {
        let utility = if node.utility.is_empty() {
            "0".to_owned()
        } else {
            node.utility.join(" + ")
        };
        text += &format!(
            "[[node]]\nname = \"n{i}\"\nmaximize = {utility:?}\nsubject_to = {:?}\n",
            node.constraints
        );
        text += &format!(
            "free = {:?}\npools = [{}]\n",
            node.free,
            node.pools.join(", ")
        );
    }
    text
}

/// Users with linear, kinked or curved utilities compete for capacities and a pool, as operators would write it.
/// With an `excess`, one node demands that many times a capacity for one of its users.
pub fn market(seed: u64, excess: Option<f64>) -> String {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let count = rng.random_range(2..=16);
    let (unit, worth) = (
        10f64.powf(rng.random_range(-6.0..9.0)),
        10f64.powf(rng.random_range(-6.0..9.0)),
    );
    let (style, pooled) = (rng.random_range(0..8), rng.random_bool(0.5));
    let mut nodes = vec![Draft::default(); count];
    let users: Vec<usize> = (0..count)
        .filter(|&node| node < 2 || rng.random_bool(0.8))
        .collect();
    for &user in &users {
        let (x, weight, knee) = (
            format!("(x{user} / {unit:e})"),
            worth * 10f64.powf(rng.random_range(-1.0..1.0)),
            rng.random_range(0.3..2.0),
        );
        let form = match if style < 6 {
            style
        } else {
            rng.random_range(0..6)
        } {
            0 => x,
            1 => format!("min({x}, 0.3 * {x} + {knee})"),
            2 => format!("log({x})"),
            3 => format!("log(1 + {x})"),
            4 => format!("sqrt({x})"),
            _ => format!("({x} - {x}^2 / {})", 4.0 * knee),
        };
        nodes[user].utility.push(format!("{weight:e} * {form}"));
        if rng.random_bool(0.4) {
            nodes[user].constraints.push(format!(
                "{:e} <= x{user} <= {:e}",
                unit * rng.random_range(-0.1..0.1),
                unit * rng.random_range(0.5..3.0)
            ));
        }
        if pooled {
            nodes[user]
                .pools
                .push(format!("{{ name = \"p\", uses = \"x{user}\" }}"));
        }
    }
    let mut groups: Vec<Vec<usize>> = (0..rng.random_range(0..4))
        .map(|_| users.choose_multiple(&mut rng, 3).copied().collect())
        .collect();
    let mut limit = (0, 0.0);
    if pooled {
        let supply = unit * users.len() as f64 * rng.random_range(0.3..1.5);
        limit = (users[0], supply);
        nodes[rng.random_range(0..count)]
            .pools
            .push(format!("{{ name = \"p\", provides = {supply:e} }}"));
    } else {
        groups.extend(users.chunks(rng.random_range(2..8)).map(<[usize]>::to_vec));
    }
    for group in groups {
        let sum: Vec<String> = group.iter().map(|user| format!("x{user}")).collect();
        let capacity = unit * group.len() as f64 * rng.random_range(0.3..1.5);
        limit = if pooled { limit } else { (group[0], capacity) };
        nodes[rng.random_range(0..count)]
            .constraints
            .push(format!("{} <= {capacity:e}", sum.join(" + ")));
    }
    nodes[count - 1]
        .constraints
        .extend(excess.map(|excess| format!("x{} >= {:e}", limit.0, excess * limit.1)));
    scenario_text(&topology(&mut rng, count), &nodes)
}

/// Checks `solve`, and `simulate` under `method`, against the `planted` values of `v0`, `v1` and so on.
/// Without any, `solve` gives the optimum. Returns the rounds, or nothing if either honestly gave up.
pub fn rounds_to_optimum(
    text: &str,
    planted: &[f64],
    method: Method,
) -> Result<Option<u64>, String> {
    let mut scenario = Scenario::parse(text).map_err(|error| error.to_string())?;
    scenario.settings.method = method;
    let mut optimum = Results::central(&scenario.nodes);
    let size = planted
        .iter()
        .fold(0.0, |size: f64, value| size.max(value.abs()));
    let planted: Values = (0..)
        .zip(planted)
        .map(|(v, &best): (u32, _)| (format!("v{v}").into(), best))
        .collect();
    let is_planted = |(name, best): (&Name, &f64)| {
        optimum
            .allocation
            .get(name)
            .is_some_and(|found: &f64| (found - best).abs() <= 1e-7 * size)
    };
    let is_solved = match optimum.status {
        Status::Converged if planted.iter().all(is_planted) => true,
        Status::Failed if !planted.is_empty() => false,
        status => return Err(format!("solve is {status} and misses the optimum")),
    };
    optimum.status = Status::Converged;
    optimum.allocation.extend(planted);
    let mut results = Results::of_run(
        method,
        &problems(&scenario.nodes),
        simulate(&scenario, &mut ()),
    );
    results.compare_with(&optimum, &problems(&scenario.nodes));
    match (
        results.status,
        results.optimum.map_or(f64::NAN, |optimum| optimum.distance),
    ) {
        (Status::Converged, distance) if distance <= 1e-5 => {
            Ok(is_solved.then_some(results.rounds))
        }
        (Status::RoundLimit | Status::Failed, _) => Ok(None),
        (status, distance) => Err(format!(
            "{status} at distance {distance:e}: {:?}",
            results.reason
        )),
    }
}

/// The runs are seeded, so a seed that newly gives up is a regression, and one that no longer does is a stale entry.
/// The lists cover the usual seeds, so a longer run fails with those that it has found beyond them.
#[track_caller]
pub fn assert_gave_up_on(gave_up: &[u64], listed: &[u64], cases: u64) {
    let listed: Vec<u64> = listed
        .iter()
        .copied()
        .filter(|&seed| seed < cases)
        .collect();
    assert_eq!(gave_up, listed, "other seeds gave up than are listed");
}
