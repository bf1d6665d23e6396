//! Every interleaving of solves, crashes, cuts and lost disks on small networks, with the real ledger.
//!
//! `MDO_TEST_SOLVES` sets how many solves may begin after the first, from 2. With `unbounded`, the search
//! goes on until it finds no new state.

mod layout;
mod machine;
mod planner;
mod shelf;
mod state;

use stateright::{Checker, HasDiscoveries, Model};

use self::layout::Layout;
use self::machine::{Machine, Mutation, WITHIN_THE_POOL};

/// One solve to interrupt, and one that overlaps it or counts on what it left.
const USUAL_SOLVES: Option<u8> = Some(2);

fn check(layout: Layout, usual_solves: Option<u8>) {
    let solves = match std::env::var("MDO_TEST_SOLVES").as_deref() {
        Ok("unbounded") => None,
        Ok(count) => Some(count.parse().unwrap()),
        Err(_) => usual_solves,
    };
    let checker = Machine::new(layout, solves, None)
        .checker()
        .finish_when(HasDiscoveries::AnyFailures)
        .spawn_dfs()
        .join();
    println!(
        "{}, solves {solves:?}: {} states",
        layout.name,
        checker.unique_state_count()
    );
    checker.assert_properties();
}

#[test]
fn a_pair_is_safe_and_conserves_for_ever() {
    check(layout::PAIR, None);
}

#[test]
fn a_line_of_three_is_safe_and_conserves() {
    check(layout::LINE, USUAL_SOLVES);
}

#[test]
fn two_providers_are_safe_and_conserve() {
    check(layout::TWO_PROVIDERS, USUAL_SOLVES);
}

#[test]
fn a_capacity_is_never_exceeded() {
    check(layout::CAPACITY, USUAL_SOLVES);
}

#[test]
fn a_triangle_is_safe_and_conserves() {
    check(layout::TRIANGLE, USUAL_SOLVES);
}

#[test]
fn a_line_of_four_is_safe_and_conserves() {
    check(layout::LINE_OF_FOUR, USUAL_SOLVES);
}

fn assert_found(mutation: Mutation) {
    let machine = Machine::new(layout::PAIR, USUAL_SOLVES, Some(mutation));
    let checker = machine
        .checker()
        .finish_when(HasDiscoveries::AnyOf([WITHIN_THE_POOL].into()))
        .spawn_bfs()
        .join();
    let steps = checker.assert_any_discovery(WITHIN_THE_POOL).into_actions();
    println!(
        "{mutation:?} is found after {} states: {steps:?}",
        checker.unique_state_count()
    );
}

#[test]
fn counting_on_the_loan_of_a_dropped_pool_is_found() {
    assert_found(Mutation::KeepsDroppedLoan);
}

#[test]
fn counting_as_complete_before_raising_is_found() {
    assert_found(Mutation::CompleteOnceLowered);
}
