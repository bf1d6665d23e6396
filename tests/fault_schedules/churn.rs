//! Changes and restarts that come faster than a solve must not keep changes from being published.

use std::time::Duration;

use mdo_model::{PoolText, ProblemText};
use mdo_node::impairment::Impairment;
use mdo_node::lab::simulator::{Notice, Simulator};
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use super::network::{Hosts, TIMEOUT, config};
use super::published::Published;
use super::terms::use_variable;

const LATENCY: Duration = Duration::from_millis(20);
const SUPPLY: f64 = 1000.0;
/// Far longer than any solve here.
const PATIENCE: Duration = Duration::from_secs(300);
/// Host 0 provides the pool and keeps a weight of 1, so each other amount over its own is a weight.
const YARDSTICK: usize = 0;
/// A change multiplies a weight by this. Weights only rise, so an amount shows which change it reflects.
const GROWTH: f64 = 1.05;
/// Well below one step of `GROWTH`, and well above the solver's error.
const TOLERANCE: f64 = 1e-3;

struct Change {
    host: usize,
    weight: f64,
    at: Duration,
}

/// Users of one pool under `weight * log(x)`, on two random rings.
struct Rings {
    simulator: Simulator,
    listed: Vec<Hosts>,
    weights: Vec<f64>,
    amounts: Vec<f64>,
    pending: Vec<Change>,
    /// How long each change took to be published.
    delays: Vec<Duration>,
    /// When the yardstick published each solve.
    publications: Vec<Duration>,
    rng: ChaCha8Rng,
}

impl Rings {
    fn start(count: usize) -> Rings {
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        let mut listed = vec![Hosts::new(); count];
        let mut order: Vec<usize> = (0..count).collect();
        for _ in 0..2 {
            order.shuffle(&mut rng);
            for (&a, &b) in order.iter().zip(order.iter().cycle().skip(1)) {
                listed[a].insert(b);
                listed[b].insert(a);
            }
        }
        let mut rings = Rings {
            simulator: Simulator::new(0),
            listed,
            weights: vec![1.0; count],
            amounts: vec![0.0; count],
            pending: Vec::new(),
            delays: Vec::new(),
            publications: Vec::new(),
            rng,
        };
        for host in 0..count {
            rings.simulator.add_host(rings.config(host));
        }
        for host in 0..count {
            for &other in &rings.listed[host] {
                rings.simulator.impair(
                    host,
                    other,
                    Impairment {
                        latency: Some(LATENCY),
                        ..Impairment::default()
                    },
                );
            }
        }
        (0..count).for_each(|host| rings.simulator.start(host));
        rings.change(1);
        rings.finish();
        rings.run(TIMEOUT);
        rings.delays.clear();
        rings
    }

    fn config(&self, host: usize) -> mdo_proto::NodeConfig {
        let x = use_variable(host);
        let text = ProblemText {
            maximize: Some(format!("{} * log({x})", self.weights[host])),
            pools: vec![PoolText {
                range: None,
                name: "p".into(),
                uses: Some(x),
                provides: (host == YARDSTICK).then(|| SUPPLY.to_string()),
            }],
            ..ProblemText::default()
        };
        config(host, &text, &self.listed[host], None)
    }

    fn change(&mut self, host: usize) {
        self.weights[host] *= GROWTH;
        self.simulator.reload(host, self.config(host));
        self.pending.push(Change {
            host,
            weight: self.weights[host],
            at: self.simulator.now(),
        });
    }

    fn run(&mut self, length: Duration) {
        let Rings {
            simulator,
            amounts,
            pending,
            delays,
            publications,
            ..
        } = self;
        let until = simulator.now() + length;
        while simulator.step(until, &mut |now, host, node, notice| match notice {
            Notice::Saved => {
                amounts[host] = Published::read(host, &node.saved().published())
                    .used
                    .unwrap_or(0.0);
                assert!(!super::safety::exceeds(
                    amounts.iter().sum(),
                    SUPPLY,
                    SUPPLY
                ));
                let yardstick = amounts[YARDSTICK];
                let is_published = |change: &mut Change| {
                    yardstick > 0.0
                        && amounts[change.host] >= yardstick * change.weight * (1.0 - TOLERANCE)
                };
                delays.extend(
                    pending
                        .extract_if(.., is_published)
                        .map(|change| now - change.at),
                );
            }
            Notice::Outcome if host == YARDSTICK => publications.push(now),
            _ => {}
        }) {}
    }

    fn finish(&mut self) {
        let deadline = self.simulator.now() + PATIENCE;
        while !self.pending.is_empty() {
            assert!(
                self.simulator.now() < deadline,
                "a change was never published"
            );
            self.run(LATENCY);
        }
    }

    /// The time from one change in a quiet network to its publication.
    fn time_a_solve(&mut self) -> Duration {
        self.change(1);
        self.finish();
        self.run(TIMEOUT);
        self.delays.pop().unwrap()
    }
}

#[test]
fn every_change_is_published_within_two_solves() {
    const NODES: usize = 50;
    const PERIOD: Duration = Duration::from_millis(200);
    /// The changes go on for this many solves, so that starting afresh at each would miss the bound.
    const SOLVES: u32 = 6;
    let mut rings = Rings::start(NODES);
    let alone = rings.time_a_solve();
    let began = rings.simulator.now();
    rings.publications = vec![began];
    while rings.simulator.now() < began + SOLVES * alone {
        let host = rings.rng.random_range(1..NODES);
        rings.change(host);
        rings.run(PERIOD);
    }
    let published_meanwhile = rings.publications.len() - 1;
    rings.finish();
    rings.run(TIMEOUT);
    // Solves follow each other without a pause, so the gaps between publications are their times.
    let gaps = rings.publications.windows(2).map(|pair| pair[1] - pair[0]);
    let solve = gaps.max().unwrap().max(alone);
    let slowest = *rings.delays.iter().max().unwrap();
    println!(
        "{} changes; a solve takes {alone:.2?} alone and at most {solve:.2?} among them; the slowest change took {slowest:.2?}",
        rings.delays.len()
    );
    assert!(
        published_meanwhile >= SOLVES as usize / 2,
        "only {published_meanwhile} solves were published while changes came"
    );
    assert!(slowest <= 2 * solve);
}

#[test]
fn the_others_follow_changes_while_a_node_keeps_restarting() {
    const NODES: usize = 12;
    const FLAPPER: usize = NODES - 1;
    const RESTARTS_IN_A_SOLVE: u32 = 3;
    const CHANGES: usize = 8;
    /// Time to notice the flapping, or to give the node another chance, beside the solves.
    const GRACE: Duration = Duration::from_secs(2 * TIMEOUT.as_secs());
    let mut rings = Rings::start(NODES);
    let solve = rings.time_a_solve();
    let bound = GRACE + 2 * solve;
    for _ in 0..CHANGES {
        let host = rings.rng.random_range(1..FLAPPER);
        rings.change(host);
        let deadline = rings.simulator.now() + bound;
        while rings.simulator.now() < deadline {
            rings.simulator.start(FLAPPER);
            rings.run(solve / RESTARTS_IN_A_SOLVE);
        }
        assert!(
            rings.pending.is_empty(),
            "a change waited for more than {bound:.2?}"
        );
    }
    println!(
        "a solve takes {solve:.2?}; beside a flapping node changes took {:.2?}",
        rings.delays
    );
    rings.change(FLAPPER);
    rings.finish();
}
