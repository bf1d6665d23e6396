//! The simulated network against the centralised optimum, on random problems and graphs.

use mdo_node::files::Scenario;
use mdo_node::lab::simulate::simulate;
use mdo_node::results::{Results, problems};
use mdo_proto::{Method, Status};
use rand::Rng;
use rayon::prelude::*;

use crate::common::networks::{
    Draft, assert_gave_up_on, market, rounds_to_optimum, scenario_text, topology,
};
use crate::common::planted::Garden;

/// Every form of the language, dealt out among the nodes. Returns the optimum that was planted too.
fn planted_network(seed: u64) -> (String, Vec<f64>) {
    network_of(Garden::new(seed, 8))
}

fn typed_network(seed: u64) -> (String, Vec<f64>) {
    network_of(Garden {
        has_typed_forms: true,
        ..Garden::new(seed, 8)
    })
}

fn network_of(mut garden: Garden) -> (String, Vec<f64>) {
    let count = garden.rng.random_range(2..=12);
    let mut nodes = vec![Draft::default(); count];
    let depth = garden.rng.random_range(0..=2);
    for _ in 0..garden.rng.random_range(0..4) {
        let form = garden.concave(depth);
        nodes[garden.rng.random_range(0..count)]
            .utility
            .push(garden.utility(form));
    }
    for _ in 0..garden.rng.random_range(0..5) {
        nodes[garden.rng.random_range(0..count)]
            .constraints
            .push(garden.constraint(depth));
    }
    if garden.rng.random_bool(0.4) {
        let (price, mut supply) = (garden.rng.random_range(0.3..2.0), 0.0);
        for _ in 0..garden.rng.random_range(1..5) {
            let uses = garden.convex(depth.min(1));
            garden.press(&uses, price);
            supply += uses.value;
            nodes[garden.rng.random_range(0..count)].pools.push(format!(
                "{{ name = \"p\", uses = {:?} }}",
                uses.times(garden.units[0]).text
            ));
        }
        nodes[garden.rng.random_range(0..count)].pools.push(format!(
            "{{ name = \"p\", provides = {:e} }}",
            supply * garden.units[0]
        ));
    }
    for v in 0..garden.point.len() {
        let form = garden.strictly_concave(v);
        nodes[garden.rng.random_range(0..count)]
            .utility
            .extend([garden.utility(form), garden.balance(v)]);
    }
    for node in &mut nodes {
        node.free = garden.free_in(
            &[
                node.utility.join(" "),
                node.constraints.join(" "),
                node.pools.join(" "),
            ]
            .join(" "),
        );
    }
    (
        scenario_text(&topology(&mut garden.rng, count), &nodes),
        (0..garden.point.len()).map(|v| garden.optimum(v)).collect(),
    )
}

/// Writes a scenario in the form of `tests/cases/regressions`, and returns its path.
fn store_case(name: &str, (text, optimum): (String, Vec<f64>)) -> String {
    let path = format!(
        "{}/{}.toml",
        env!("CARGO_TARGET_TMPDIR"),
        name.replace(' ', "-")
    );
    std::fs::write(&path, format!("#: optimum = {optimum:?}\n{text}")).unwrap();
    path
}

/// Exactly the seeds in `gives_up` end without an answer.
fn assert_never_wrong(
    kind: &str,
    method: Method,
    gives_up: &[u64],
    make: impl Fn(u64) -> (String, Vec<f64>) + Sync,
) {
    let cases = crate::common::cases(300);
    let (mut rounds, mut gave_up, mut wrong) = (Vec::new(), Vec::new(), Vec::new());
    let play = |seed| {
        let (text, planted) = make(seed);
        rounds_to_optimum(&text, &planted, method)
    };
    let results: Vec<_> = (0..cases).into_par_iter().map(play).collect();
    for (seed, result) in (0..cases).zip(results) {
        match result {
            Ok(Some(count)) => rounds.push((count, seed)),
            Ok(None) => gave_up.push(seed),
            Err(fault) => {
                let file = store_case(&format!("{kind}-{method}-{seed}"), make(seed));
                wrong.push(format!("seed {seed}: {fault}; see {file}"));
            }
        }
    }
    rounds.sort_unstable();
    let at = |share: f64| rounds[(share * (rounds.len() - 1) as f64) as usize];
    println!(
        "{kind} under {method}: {} of {cases} converged; rounds: median {}, 90% {}, 99% {}, worst (and its seed) {:?}; gave up on {gave_up:?}",
        rounds.len(),
        at(0.5).0,
        at(0.9).0,
        at(0.99).0,
        at(1.0)
    );
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    assert_gave_up_on(&gave_up, gives_up, cases);
}

#[test]
fn every_form_of_the_language() {
    assert_never_wrong("all forms", Method::Auto, &[], planted_network);
}

#[test]
fn typed_forms() {
    assert_never_wrong("typed forms", Method::Auto, &[], typed_network);
}

#[test]
fn admm_on_typed_forms() {
    assert_never_wrong("typed forms", Method::Admm, &[116], typed_network);
}

#[test]
fn admm_on_every_form() {
    assert_never_wrong("all forms", Method::Admm, &[31], planted_network);
}

#[test]
fn admm_on_capacities_and_pools() {
    assert_never_wrong("markets", Method::Admm, &[], |seed| {
        (market(seed, None), Vec::new())
    });
}

#[test]
fn capacities_and_pools() {
    assert_never_wrong("markets", Method::Auto, &[], |seed| {
        (market(seed, None), Vec::new())
    });
}

#[test]
fn a_floor_above_a_capacity_is_found_infeasible() {
    for seed in 0..crate::common::cases(100) {
        let excess = [1.01, 1.2, 2.0, 10.0, 1000.0][seed as usize % 5];
        let scenario = Scenario::parse(&market(seed, Some(excess))).unwrap();
        let ending = simulate(&scenario, &mut ());
        let results = Results::of_run(scenario.settings.method, &problems(&scenario.nodes), ending);
        assert_eq!(
            results.status,
            Status::Infeasible,
            "seed {seed}: {:?}",
            results.reason
        );
        assert_eq!(
            Results::central(&scenario.nodes).status,
            Status::Infeasible,
            "seed {seed}"
        );
    }
}
