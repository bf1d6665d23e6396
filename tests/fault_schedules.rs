//! Random schedules of crashes, partitions, reloads, joins and leaves in the simulator.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use crate::common::faults::{Capacity, Disturbance, FaultScript, Turn, World};
use crate::common::networks::topology;

const FAULTS_EACH: usize = 12;
const WHILE_RUNNING: [&str; 14] = [
    "kill",
    "stop",
    "restart",
    "freeze",
    "lose state",
    "cut",
    "cut one way",
    "reconnect",
    "heal",
    "utility",
    "capacity",
    "join",
    "leave",
    "evict",
];
const WHILE_DOWN: [&str; 2] = ["restart", "thaw"];

/// A script with no turns yet.
fn draw_network(rng: &mut ChaCha8Rng, seed: u64) -> FaultScript {
    let members = rng.random_range(2..=8);
    let edges = topology(rng, members);
    let hosts: Vec<usize> = (0..members + 2).collect();
    let capacities = (0..rng.random_range(1..=3)).map(|number| Capacity {
        users: (number > 0).then(|| hosts.choose_multiple(rng, 3).copied().collect()),
        amount: rng.random_range(2.0..12.0),
        owner: rng.random_range(0..members),
    });
    FaultScript {
        seed,
        members,
        edges,
        capacities: capacities.collect(),
        weights: hosts.iter().map(|_| rng.random_range(1.0..5.0)).collect(),
        latency_ms: *[0, 1, 10].choose(rng).unwrap(),
        turns: Vec::new(),
    }
}

/// A fault and the name of its kind, unless the kind drawn is impossible for this host.
fn draw_fault(
    rng: &mut ChaCha8Rng,
    world: &World,
    host: usize,
) -> Option<(&'static str, Disturbance)> {
    let neighbor = world.neighbors(host).iter().copied().choose(rng);
    let kind = if world.is_running(host) {
        *WHILE_RUNNING.choose(rng)?
    } else {
        *WHILE_DOWN.choose(rng)?
    };
    let fault = match kind {
        "kill" => Disturbance::Kill,
        "stop" => Disturbance::Stop,
        "restart" => Disturbance::Restart,
        "freeze" => Disturbance::Freeze,
        "thaw" => Disturbance::Thaw,
        "lose state" => Disturbance::LoseState,
        "cut" => Disturbance::Cut {
            neighbor: neighbor?,
        },
        "cut one way" => Disturbance::CutOneWay {
            neighbor: neighbor?,
        },
        "reconnect" => Disturbance::Reconnect {
            neighbor: neighbor?,
        },
        "heal" => Disturbance::Heal,
        "utility" => Disturbance::Utility {
            weight: rng.random_range(0.2..10.0),
        },
        "capacity" if world.owns_capacity(host) => Disturbance::Capacity {
            amount: rng.random_range(2.0..12.0),
        },
        "join" => {
            let joiner = world.outsider()?;
            let members = world.members().iter().copied();
            let neighbors = members.choose_multiple(rng, 2).into_iter().collect();
            Disturbance::Join { joiner, neighbors }
        }
        "leave" if world.may_go(host) => Disturbance::Leave,
        "evict" if world.may_go(host) => Disturbance::Evict,
        _ => return None,
    };
    Some((kind, fault))
}

/// Draws each turn from how the world then stands, and adds it to `script`.
fn play(
    rng: &mut ChaCha8Rng,
    world: &mut World,
    script: &mut FaultScript,
    tally: &mut BTreeMap<&str, u64>,
) -> Result<(), String> {
    for _ in 0..FAULTS_EACH {
        // Counting writes lands a fault between the two steps of a publication.
        let most_writes = 2 * world.members().len() as u32;
        let (longest, writes) = match rng.random_range(0..4) {
            0 => (0.05, None),
            1 => (8.0, None),
            _ => (8.0, Some(rng.random_range(1..=most_writes))),
        };
        let length = Duration::from_secs_f64(rng.random_range(0.0..longest));
        let host = *world.members().iter().choose(rng).unwrap();
        let turn = script.turns.len();
        script.turns.push(Turn {
            nanoseconds: length.as_nanos() as u64,
            writes,
            host,
            fault: None,
        });
        world.run(length, writes)?;
        if let Some((kind, fault)) = draw_fault(rng, world, host) {
            *tally.entry(kind).or_default() += 1;
            script.turns[turn].fault = Some(fault.clone());
            world.disturb(host, &fault)?;
        }
    }
    world.recover()
}

/// A failure prints its script, which can be stored in `tests/cases/regressions/faults`.
#[test]
fn no_schedule_breaks_the_safety_rule_or_misses_the_optimum() {
    let cases = crate::common::cases(400);
    let mut tally = BTreeMap::new();
    let mut checks = 0;
    let mut failures = Vec::new();
    for seed in 0..cases {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut script = draw_network(&mut rng, seed);
        let mut world = World::new(&script);
        if let Err(failure) = play(&mut rng, &mut world, &mut script, &mut tally) {
            let script = toml::to_string(&script).unwrap();
            failures.push(format!("seed {seed}: {failure}\n{script}"));
        }
        checks += world.checks();
    }
    println!("{cases} schedules, {checks} safety checks, faults: {tally:?}");
    assert!(
        failures.is_empty(),
        "{} failed:\n{}",
        failures.len(),
        failures.join("\n")
    );
}
