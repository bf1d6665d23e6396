//! The steps that a network can take, and what must hold after each.

use std::sync::{Mutex, MutexGuard};

use fnv::FnvHashMap;
use stateright::{Model, Property};

use super::layout::{Branch, Group, Layout, MOST_NODES, Tree, variable};
use super::planner::{Answer, Planner};
use super::shelf::{Id, Shelf};
use super::state::{Above, EMPTY_LEDGER, Job, Jobs, Phase, State};
use crate::identity::Name;
use crate::ledger::account::Credit;
use crate::ledger::{Ledger, Settlement};

pub const WITHIN_THE_POOL: &str = "the pool is not exceeded";

/// A fault put into this driver, to show that the search would find it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mutation {
    /// A node that drops the pool still reports its old loan after lowering.
    KeepsDroppedLoan,
    /// A node with an empty disk counts as complete before it has raised.
    CompleteOnceLowered,
}

/// A crash or a cut needs no step of its own. It leaves a node with only its ledger, taking no step
/// until its next solve, and the search tries that for every node after every step.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Step {
    /// The members abandon what they were doing. Links to all others may be cut.
    Begin(Id),
    Lower(usize),
    Raise(usize),

    LoseDisk(usize),
}

/// A solve, up to its answer.
#[derive(Debug)]
struct Solve {
    members: Group,
    jobs: Jobs,
}

/// A group, with its members' reported ledgers.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Survey {
    members: Group,
    ledgers: [Id; MOST_NODES],
}

/// Millions of states share a few hundred ledgers, so each result is worked out once.
#[derive(Default)]
struct Memo {
    ledgers: Shelf<Ledger>,
    settlements: Shelf<Settlement>,
    solves: Shelf<Solve>,
    /// By ledger, settlement and the phase that the step ends.
    successors: FnvHashMap<(Id, Id, Phase), Id>,
    budgets: FnvHashMap<Survey, f64>,
    options: FnvHashMap<Survey, Vec<Id>>,
}

pub struct Machine {
    layout: Layout,
    groups: Vec<Group>,
    variables: Vec<Name>,
    solves: Option<u8>,
    mutation: Option<Mutation>,
    memo: Mutex<Memo>,
}

impl Survey {
    fn of(members: Group, state: &State) -> Survey {
        let ledger = |node: usize| {
            if members.has(node) {
                state.reported[node]
            } else {
                EMPTY_LEDGER
            }
        };
        Survey {
            members,
            ledgers: std::array::from_fn(ledger),
        }
    }

    fn planner<'a>(&self, layout: &'a Layout, ledgers: &'a Shelf<Ledger>) -> Planner<'a> {
        Planner::new(
            layout,
            self.members,
            self.ledgers.iter().map(|&id| &ledgers[id]).collect(),
        )
    }
}

impl Memo {
    fn successor(&mut self, ledger: Id, job: &Job) -> Id {
        *self
            .successors
            .entry((ledger, job.settlement, job.phase))
            .or_insert_with(|| {
                let mut ledger = self.ledgers[ledger].clone();
                let settlement = &self.settlements[job.settlement];
                match job.phase {
                    Phase::Solved => ledger.lower(settlement),
                    Phase::Lowered | Phase::Committed => ledger.raise(settlement.clone()),
                }
                self.ledgers.put(ledger)
            })
    }

    fn budget(&mut self, layout: &Layout, survey: Survey) -> f64 {
        *self
            .budgets
            .entry(survey)
            .or_insert_with(|| survey.planner(layout, &self.ledgers).budget())
    }

    fn options(&mut self, layout: &Layout, survey: Survey) -> &[Id] {
        self.options.entry(survey).or_insert_with(|| {
            let planner = survey.planner(layout, &self.ledgers);
            let trees = layout.trees(survey.members);
            let mut options = Vec::new();
            for answer in planner.answers() {
                for tree in &trees {
                    let jobs = jobs(&planner, &answer, tree, &mut self.settlements);
                    options.push(self.solves.put(Solve {
                        members: survey.members,
                        jobs,
                    }));
                }
            }
            options
        })
    }
}

fn jobs(planner: &Planner, answer: &Answer, tree: &Tree, shelf: &mut Shelf<Settlement>) -> Jobs {
    let mut settlements = planner.settlements(answer, tree);
    let mut jobs = Jobs::default();
    for &Branch { node, parent } in tree {
        jobs[node] = Some(Job {
            settlement: shelf.put(settlements.remove(&node).unwrap()),
            members: tree.iter().map(|branch| branch.node).collect(),
            above: parent.map_or(Above::Nobody, |parent| Above::Parent(parent as u8)),
            awaited: tree
                .iter()
                .filter(|branch| branch.parent == Some(node))
                .map(|branch| branch.node)
                .collect(),
            phase: Phase::Solved,
        });
    }
    jobs
}

fn progress(state: &State, node: usize) -> Option<Step> {
    let job = state.jobs[node]?;
    match job.phase {
        Phase::Solved if job.awaited.is_empty() => Some(Step::Lower(node)),
        Phase::Committed => Some(Step::Raise(node)),
        Phase::Solved | Phase::Lowered => None,
    }
}

impl Machine {
    pub fn new(layout: Layout, solves: Option<u8>, mutation: Option<Mutation>) -> Machine {
        let mut memo = Memo::default();
        assert_eq!(memo.ledgers.put(Ledger::default()), EMPTY_LEDGER);
        Machine {
            layout,
            groups: layout.connected_groups(),
            variables: layout.everyone().nodes().map(variable).collect(),
            solves,
            mutation,
            memo: Mutex::new(memo),
        }
    }

    fn memo(&self) -> MutexGuard<'_, Memo> {
        self.memo.lock().unwrap()
    }

    fn may_solve(&self, members: Group, state: &State) -> bool {
        let is_complete = |node: usize| match self.mutation {
            Some(Mutation::CompleteOnceLowered) => state.ledgers[node] != EMPTY_LEDGER,
            _ => self.memo().ledgers[state.ledgers[node]].is_complete(),
        };
        members
            .nodes()
            .all(|node| members.includes(self.layout.neighbors(node)) || is_complete(node))
    }

    fn published(&self, ledger: Id, node: usize) -> Option<f64> {
        self.memo().ledgers[ledger]
            .promise(&self.variables[node])?
            .published
    }

    fn total(&self, state: &State, users: &[usize]) -> f64 {
        users
            .iter()
            .filter_map(|&user| self.published(state.ledgers[user], user))
            .sum()
    }

    fn budget(&self, members: Group, state: &State) -> f64 {
        self.memo().budget(&self.layout, Survey::of(members, state))
    }

    /// Whether a group that includes `within` may use less after a step than before.
    fn leaks(&self, within: Group, before: &State, after: &State) -> bool {
        let mut groups = self.groups.iter().filter(|group| group.includes(within));
        groups.any(|&group| self.budget(group, after) < self.budget(group, before))
    }

    /// Whether every node knows what it is lent.
    fn is_certain(&self, state: &State) -> bool {
        let memo = self.memo();
        let is_certain = |ledger: &Ledger| {
            let is_exact = |credit: &Credit| credit.low == credit.high;
            ledger.is_complete()
                && ledger
                    .accounts_beyond(&[])
                    .iter()
                    .all(|account| account.credits.values().all(is_exact))
        };
        state.jobs == Jobs::default()
            && self
                .layout
                .everyone()
                .nodes()
                .all(|node| is_certain(&memo.ledgers[state.ledgers[node]]))
    }

    fn advance(&self, node: usize, before: &State) -> State {
        let mut state = *before;
        let job = before.jobs[node].unwrap();
        let ledger = self.memo().successor(before.ledgers[node], &job);
        state.store(node, ledger);
        if job.phase == Phase::Committed {
            state.note_raised(node);
        } else {
            state.note_lowered(node);
            let drops = || {
                self.published(before.ledgers[node], node).is_some()
                    && self.published(ledger, node).is_none()
            };
            if self.mutation == Some(Mutation::KeepsDroppedLoan) && drops() {
                state.reported[node] = before.reported[node];
            }
        }
        state.has_leaked = self.leaks(job.members, before, &state);
        state
    }
}

impl Model for Machine {
    type State = State;
    type Action = Step;

    /// Empty disks, and whatever a first solve can leave if nothing interrupts it.
    fn init_states(&self) -> Vec<State> {
        let empty = State::default();
        let options = self
            .memo()
            .options(&self.layout, Survey::of(self.layout.everyone(), &empty))
            .to_vec();
        let mut states = vec![empty];
        for solve in options {
            let mut state = self.next_state(&empty, Step::Begin(solve)).unwrap();
            while let Some(step) = (0..MOST_NODES).find_map(|node| progress(&state, node)) {
                state = self.next_state(&state, step).unwrap();
            }
            if !states.contains(&state) {
                states.push(state);
            }
        }
        states
            .into_iter()
            .map(|state| State {
                solves_left: self.solves,
                ..state
            })
            .collect()
    }

    fn actions(&self, state: &State, steps: &mut Vec<Step>) {
        for node in self.layout.everyone().nodes() {
            steps.extend(progress(state, node));
        }
        // A lost disk only withdraws amounts, so it can do harm only through a later solve.
        if state.solves_left == Some(0) {
            return;
        }
        steps.extend(self.layout.everyone().nodes().map(Step::LoseDisk));
        for &members in self
            .groups
            .iter()
            .filter(|&&members| self.may_solve(members, state))
        {
            steps.extend(
                self.memo()
                    .options(&self.layout, Survey::of(members, state))
                    .iter()
                    .copied()
                    .map(Step::Begin),
            );
        }
    }

    fn next_state(&self, before: &State, step: Step) -> Option<State> {
        let mut state = State {
            has_leaked: false,
            ..*before
        };
        match step {
            Step::Begin(solve) => {
                let Solve { members, jobs } = self.memo().solves[solve];
                members.nodes().for_each(|node| state.abandon(node));
                members
                    .nodes()
                    .for_each(|node| state.jobs[node] = jobs[node]);
                state.solves_left = state.solves_left.map(|left| left - 1);
            }
            Step::Lower(node) | Step::Raise(node) => state = self.advance(node, &state),

            Step::LoseDisk(node) => {
                state.abandon(node);
                state.store(node, EMPTY_LEDGER);
                let within = self.layout.neighbors(node).nodes().chain([node]).collect();
                state.has_leaked = self.leaks(within, before, &state);
            }
        }
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Machine>> {
        vec![
            Property::always(WITHIN_THE_POOL, |machine: &Machine, state| {
                let layout = &machine.layout;
                machine.total(state, layout.users) <= layout.supply(layout.everyone())
            }),
            Property::always(
                "the capacity is not exceeded",
                |machine: &Machine, state| {
                    machine.layout.capacity.is_none_or(|capacity| {
                        machine.total(state, capacity.users) <= capacity.amount
                    })
                },
            ),
            Property::always(
                "the whole network may use everything",
                |machine: &Machine, state| {
                    let everyone = machine.layout.everyone();
                    machine.may_solve(everyone, state)
                        && machine.budget(everyone, state) == machine.layout.supply(everyone)
                },
            ),
            Property::always(
                "nothing within a group diminishes its allowance",
                |_, state: &State| !state.has_leaked,
            ),
            Property::always(
                "with nothing on its way, the nodes' own allowances add up to the supply",
                |machine: &Machine, state| {
                    let everyone = machine.layout.everyone();
                    let alone = everyone
                        .nodes()
                        .map(|node| machine.budget([node].into_iter().collect(), state));
                    !machine.is_certain(state)
                        || alone.sum::<f64>() == machine.layout.supply(everyone)
                },
            ),
            Property::sometimes(
                "a solve begins while another still raises",
                |_, state: &State| {
                    let mut jobs = state.jobs.iter().flatten();
                    let raising = jobs.clone().find(|job| job.phase == Phase::Committed);
                    raising.is_some_and(|raising| {
                        jobs.any(|job| job.phase == Phase::Solved && job.members != raising.members)
                    })
                },
            ),
        ]
    }
}
