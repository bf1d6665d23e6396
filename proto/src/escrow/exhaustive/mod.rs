//! Every interleaving of solves, crashes, cuts, leases and lost disks on small networks, with the real
//! escrow and a method that proposes anything. Seeded walks go deeper on larger ones.
//!
//! `MDO_TEST_SOLVES` sets how many solves a search may begin, and `MDO_TEST_CASES` the number of walks.

mod layout;
mod machine;
mod model;
mod state;

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;
use stateright::{Checker, Expectation, HasDiscoveries, Model};

use self::layout::Layout;
use self::machine::{Machine, Mutation, Step};
use self::model::WITHIN_THE_POOL;
use self::state::Budget;

/// One solve to interrupt, and one that overlaps it or counts on what it left.
const TWO_SOLVES: Budget = Budget {
    solves: 2,
    ticks: 0,
    lost_disks: 0,
};
/// Time for one lease to run out.
const TICKS_IN_A_LEASE: u8 = 3;
const EVERY_FAULT: Budget = Budget {
    solves: 1,
    ticks: TICKS_IN_A_LEASE,
    lost_disks: 1,
};
const WALK: Budget = Budget {
    solves: 14,
    ticks: 8,
    lost_disks: 2,
};
const USUAL_WALKS: u64 = 1000;
/// Enough to spend a walk's budget.
const STEPS_IN_A_WALK: usize = 150;

fn setting<T: std::str::FromStr>(name: &str) -> Option<T> {
    std::env::var(name).ok()?.parse().ok()
}

fn search(layout: Layout, mut budget: Budget) {
    budget.solves = setting("MDO_TEST_SOLVES").unwrap_or(budget.solves);
    let checker = Machine::new(layout, budget, None)
        .checker()
        .finish_when(HasDiscoveries::AnyFailures);
    let checker = checker.spawn_dfs().join();
    println!(
        "{}, {budget:?}: {} states",
        layout.name,
        checker.unique_state_count()
    );
    checker.assert_properties();
}

#[test]
fn a_pair_is_safe_through_a_lease() {
    search(
        layout::PAIR,
        Budget {
            ticks: TICKS_IN_A_LEASE,
            ..TWO_SOLVES
        },
    );
}

#[test]
fn a_pair_is_safe_through_lost_disks() {
    search(
        layout::PAIR,
        Budget {
            lost_disks: 2,
            ..TWO_SOLVES
        },
    );
}

#[test]
fn a_line_is_safe_through_overlapping_solves() {
    search(layout::LINE, TWO_SOLVES);
}

#[test]
fn a_line_is_safe_through_a_lease_and_a_lost_disk() {
    search(layout::LINE, EVERY_FAULT);
}

#[test]
fn a_triangle_is_safe_through_a_lost_disk() {
    search(
        layout::TRIANGLE,
        Budget {
            ticks: 0,
            ..EVERY_FAULT
        },
    );
}

/// How likely a step is in a walk, beside one plan. There are dozens of plans to choose from, and most
/// solves should get somewhere.
fn weight(step: &Step) -> u32 {
    match step {
        Step::Plan(_) | Step::LoseDisk(_) => 1,
        Step::Rerun(_) => 5,
        Step::Tick | Step::RollCall(_) => 25,
        Step::Lower { .. } => 50,
        Step::Raise(_) => 100,
    }
}

fn walk(machine: &Machine, seed: u64) {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut properties = machine.properties();
    properties.retain(|property| property.expectation == Expectation::Always);
    let mut state = machine.init_states().choose(&mut rng).unwrap().clone();
    let mut taken = Vec::new();
    for _ in 0..STEPS_IN_A_WALK {
        let mut steps = Vec::new();
        machine.actions(&state, &mut steps);
        let Ok(&step) = steps.choose_weighted(&mut rng, weight) else {
            break;
        };
        taken.push(step);
        state = machine.next_state(&state, step).unwrap();
        for property in &properties {
            assert!(
                (property.condition)(machine, &state),
                "seed {seed} breaks \"{}\" by {taken:?}",
                property.name
            );
        }
    }
}

#[test]
fn long_walks_on_larger_networks_are_safe() {
    let machines = [layout::LINE_OF_FOUR, layout::RING_OF_FIVE].map(|layout| {
        [WALK, Budget { ticks: 0, ..WALK }].map(|budget| Machine::new(layout, budget, None))
    });
    let seeds = 0..setting("MDO_TEST_CASES").unwrap_or(USUAL_WALKS);
    for (seed, machine) in seeds.zip(machines.iter().flatten().cycle()) {
        walk(machine, seed);
    }
}

#[test]
fn faults_in_the_driver_are_found() {
    for mutation in [
        Mutation::ReleasesEarly,
        Mutation::RenewsBorrowers,
        Mutation::TrustsAnEmptyDisk,
    ] {
        let checker = Machine::new(
            layout::PAIR,
            Budget {
                solves: 2,
                ..EVERY_FAULT
            },
            Some(mutation),
        )
        .checker();
        let checker = checker.finish_when(HasDiscoveries::AnyOf([WITHIN_THE_POOL].into()));
        checker
            .spawn_bfs()
            .join()
            .assert_any_discovery(WITHIN_THE_POOL);
    }
}
