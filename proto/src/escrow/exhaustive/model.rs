//! Which steps a network can take, and what must hold after each.

use std::collections::BTreeMap;

use stateright::{Model, Property};

use super::machine::{Machine, Step, empty_host, time};
use super::state::{Budget, Job, Phase, State};
use crate::escrow::{Escrow, Rights};

pub const WITHIN_THE_POOL: &str = "the pool is not exceeded";

impl Model for Machine {
    type State = State;
    type Action = Step;

    /// Empty disks, and a first solve that gives the whole pool to any one node.
    fn init_states(&self) -> Vec<State> {
        let size = self.layout.size();
        let empty = State {
            hosts: (0..size)
                .map(|node| empty_host(node as u64, size, 0))
                .collect(),
            now: 0,
            plans: 0,
            budget: self.budget,
        };
        let whole = self
            .trees
            .iter()
            .position(|tree| tree.len() == size)
            .unwrap();
        let settled = |user: usize| {
            let lower = |node: usize| Step::Lower {
                node,
                target: self.layout.supply() * u8::from(node == user),
            };
            let members: Vec<usize> = self.members(whole).collect();
            let lowerings = members.iter().rev().copied().map(lower);
            let steps = [Step::Plan(whole)]
                .into_iter()
                .chain(lowerings)
                .chain(members[1..].iter().copied().map(Step::Raise));
            let state = steps.fold(empty.clone(), |state, step| {
                self.next_state(&state, step).unwrap()
            });
            State {
                budget: self.budget,
                ..state
            }
        };
        (0..size).map(settled).chain([empty.clone()]).collect()
    }

    fn actions(&self, state: &State, steps: &mut Vec<Step>) {
        let Budget {
            solves,
            ticks,
            lost_disks,
        } = state.budget;
        for node in 0..self.layout.size() {
            self.publishing_steps(node, state, steps);
            // A lost disk only withdraws amounts, so it can do harm only through a later solve.
            steps.extend((lost_disks > 0 && solves > 0).then_some(Step::LoseDisk(node)));
            if let Some(jobs) = self.jobs_under(node, state) {
                let have_ended = jobs.iter().all(|job| job.phase == Phase::Ended);
                steps.extend((solves > 0 && have_ended).then_some(Step::Rerun(node)));
                steps.extend((self.budget.ticks > 0).then_some(Step::RollCall(node)));
            }
        }
        steps.extend((ticks > 0).then_some(Step::Tick));
        steps.extend((0..self.trees.len()).filter(|_| solves > 0).map(Step::Plan));
    }

    fn next_state(&self, before: &State, step: Step) -> Option<State> {
        let mut state = before.clone();
        let job = |node: usize| before.hosts[node].job.clone().unwrap();
        match step {
            Step::Plan(tree) => {
                state.budget.solves -= 1;
                self.plan(tree, before, &mut state);
            }
            Step::Rerun(root) => {
                state.budget.solves -= 1;
                for node in self.members(job(root).tree) {
                    state.hosts[node].job = Some(Job {
                        phase: Phase::Solving(BTreeMap::new()),
                        ..job(node)
                    });
                }
            }
            Step::Lower { node, target } => self.lower(node, target, job(node), &mut state),
            Step::Raise(node) => self.raise(node, &mut state),
            Step::RollCall(root) => self.roll_call(job(root).tree, &mut state),
            Step::Tick => {
                state.budget.ticks -= 1;
                state.now += 1;
            }
            Step::LoseDisk(node) => {
                state.budget.lost_disks -= 1;
                let size = self.layout.size();
                let incarnation = size + usize::from(state.budget.lost_disks);
                state.hosts[node] = empty_host(incarnation as u64, size, state.now);
            }
        }
        // Every reader of a share checks its lease.
        for host in &mut state.hosts {
            let has_expired = host
                .escrow
                .lease_at(time(state.now))
                .is_some_and(|lease| lease.has_expired());
            if has_expired && !host.escrow.is_withdrawn() {
                host.escrow.change(Escrow::withdraw);
            }
        }
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Machine>> {
        vec![
            Property::always(WITHIN_THE_POOL, |machine: &Machine, state: &State| {
                state.published() <= machine.layout.supply().into()
            }),
            Property::always(
                "a whole network has exactly the pool",
                |machine: &Machine, state: &State| {
                    let balances = state.hosts.iter().map(|host| &host.escrow.balance);
                    !machine.is_whole_and_settled(state) || balances.sum::<Rights>().is_zero()
                },
            ),
            Property::sometimes(
                "the pool is used again after every kind of step",
                |machine: &Machine, state: &State| {
                    let is_spent = state.budget
                        == Budget {
                            solves: 0,
                            ticks: 0,
                            lost_disks: 0,
                        };
                    is_spent && state.published() == f64::from(machine.layout.supply())
                },
            ),
        ]
    }
}
