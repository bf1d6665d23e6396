//! Every interleaving of surveys, partitions, leases, lost disks, goodbyes and late lists on three addresses,
//! with the real rule. Seeded walks go deeper on five.
//!
//! Any set of running hosts may survey together, and any step may never come, so partitions need no step of their own.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;
use stateright::{Checker, HasDiscoveries, Model, Property};

use super::knowledge::Knowledge;
use super::list::Listing;
use super::quorum::Supply;
use super::voter::Voter;
use crate::identity::{Epoch, Identity};

const TICK: Duration = Duration::from_secs(1);
const LEASE: Duration = Duration::from_secs(1);
const ONE_HOLDER: &str = "no lease outlasts the supply that it has a share of";
const TAKEN_OVER: &str = "a group takes the supply over from a running host";

/// A set of addresses, one bit each.
type Set = u8;

fn each(set: Set) -> impl Iterator<Item = usize> {
    (0..Set::BITS as usize).filter(move |place| set >> place & 1 == 1)
}

fn address(place: usize) -> SocketAddr {
    ([10, 0, 0, place as u8], 7400).into()
}

/// How many of each step may still be taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct Budget {
    surveys: u8,
    ticks: u8,
    /// Of starts, stops and changes of the list.
    changes: u8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Mutation {
    /// A member that a list lacks is taken to be off it.
    TrustsLateLists,
    /// A host keeps a plan's members to itself until it hears that all have them.
    AdoptsOnlyOnCommit,
    /// A host does not note the roll calls that it answers.
    ForgetsCalls,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct Process {
    id: Identity,
    voter: Voter,
    /// The version of the list that it has read.
    version: usize,
    /// The plan that it was last surveyed for, and whether it has adopted that.
    plan: Option<usize>,
    has_adopted: bool,
    lease_end: Option<Duration>,
    /// Which dividing of the whole supply its share comes from.
    share_of: Option<u8>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct Plan {
    group: Set,
    knowledge: Knowledge,
    is_whole: bool,
    has_divided: bool,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct State {
    now: Duration,
    lists: Vec<Set>,
    processes: Vec<Option<Process>>,
    starts: u64,
    /// Those that hold the supply.
    plans: Vec<Plan>,
    dividings: u8,
    has_taken_over: bool,
    budget: Budget,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Step {
    Tick,
    /// With an empty disk, after a kill if it runs. An address that is not on the list is put there first.
    Start(usize),
    /// A kill, and then the address is taken off the list.
    Remove(usize),
    /// Only these hear the goodbye.
    Leave(usize, Set),
    ReadList(usize),
    Survey(Set),
    Adopt(usize),
    /// A roll call that all of the plan answer, and whose confirmation reaches these.
    Call(usize, Set),
}

struct Hosts {
    addresses: usize,
    /// These have founded the fleet when the search begins.
    founders: Set,
    budget: Budget,
    mutation: Option<Mutation>,
}

impl State {
    fn running(&self) -> Set {
        let places = self.processes.iter().enumerate();
        places
            .map(|(place, p)| Set::from(p.is_some()) << place)
            .sum()
    }

    fn list(&self) -> Set {
        *self.lists.last().unwrap()
    }

    fn process(&mut self, place: usize) -> &mut Process {
        self.processes[place].as_mut().unwrap()
    }

    fn read_list(&mut self, place: usize, version: usize) {
        let listing = Listing {
            addresses: Arc::new(each(self.lists[version]).map(address).collect()),
            own: Some(address(place)),
            is_partial: false,
        };
        self.process(place).version = version;
        self.process(place).voter.read_list(listing, LEASE);
    }

    fn start(&mut self, place: usize) {
        if self.list() >> place & 1 == 0 {
            self.lists.push(self.list() | 1 << place);
        }
        self.starts += 1;
        let mut voter = Voter::default();
        voter.advance(self.now);
        self.processes[place] = Some(Process {
            id: Identity {
                name: "host".into(),
                incarnation: self.starts,
            },
            voter,
            version: 0,
            plan: None,
            has_adopted: false,
            lease_end: None,
            share_of: None,
        });
        self.read_list(place, self.lists.len() - 1);
    }

    fn tick(&mut self) {
        self.now += TICK;
        for process in self.processes.iter_mut().flatten() {
            process.voter.advance(self.now);
            if process.lease_end.take_if(|end| *end <= self.now).is_some() {
                process.share_of = None;
                process.plan = None;
            }
        }
    }

    fn is_adopted(&self, plan: usize) -> bool {
        let has_adopted = |p: &Process| p.plan == Some(plan) && p.has_adopted;
        each(self.plans[plan].group).all(|at| self.processes[at].as_ref().is_some_and(has_adopted))
    }

    /// A host that is more than a lease behind may take the end of an address's former holder for that of its next.
    fn may_list_again(&self, place: usize) -> bool {
        let is_listed = |list: &Set| list >> place & 1 == 1;
        let has_seen_it_go =
            |process: &Process| !self.lists[process.version..].iter().any(is_listed);
        is_listed(&self.list()) || self.processes.iter().flatten().all(has_seen_it_go)
    }
}

fn epoch(plan: usize) -> Epoch {
    Epoch {
        counter: plan as u64,
        origin: 0,
    }
}

impl Hosts {
    fn survey(&self, state: &mut State, group: Set) {
        let plan = state.plans.len();
        let summaries = each(group).map(|place| {
            let process = state.processes[place].as_ref().unwrap();
            let id = process.id.clone();
            process.voter.summary(id, LEASE, Supply::new()).unwrap()
        });
        let merged = summaries.reduce(|mut all, next| {
            all.merge(&next);
            all
        });
        let mut summary = merged.unwrap();
        if self.mutation == Some(Mutation::TrustsLateLists) {
            let members = summary.knowledge.members(|_| true);
            summary.dropped = members.into_iter().map(|member| member.id).collect();
        }
        let decision = summary.decide(epoch(plan));
        for place in each(group) {
            state.process(place).plan = decision.holds_supply().then_some(plan);
            state.process(place).has_adopted = false;
        }
        if let Some(knowledge) = decision.knowledge {
            state.plans.push(Plan {
                group,
                knowledge,
                is_whole: decision.held.is_empty(),
                has_divided: false,
            });
        }
    }

    fn adopt(&self, state: &mut State, place: usize) {
        let plan = state.process(place).plan.unwrap();
        let knowledge = state.plans[plan].knowledge.clone();
        state.process(place).has_adopted = true;
        if self.mutation != Some(Mutation::AdoptsOnlyOnCommit) {
            state.process(place).voter.learn(&knowledge);
        }
    }

    fn call(&self, state: &mut State, plan: usize, confirmed: Set) {
        let Plan {
            group,
            knowledge,
            is_whole,
            has_divided,
        } = state.plans[plan].clone();
        let mut share_of = each(group)
            .filter_map(|at| state.process(at).share_of)
            .min();
        if is_whole && !has_divided {
            state.has_taken_over |= state.dividings > 0 && state.running() & !group != 0;
            state.plans[plan].has_divided = true;
            state.dividings += 1;
            share_of = Some(state.dividings);
        }
        let lease_end = Some(state.now + LEASE);
        for place in each(group) {
            let process = state.process(place);
            if self.mutation != Some(Mutation::ForgetsCalls) {
                process.voter.note_call(epoch(plan));
            }
            if confirmed >> place & 1 == 1 {
                if self.mutation == Some(Mutation::AdoptsOnlyOnCommit) {
                    process.voter.learn(&knowledge);
                }
                process.voter.commit(epoch(plan));
                process.lease_end = lease_end;
            }
            process.share_of = share_of.filter(|_| process.lease_end.is_some());
        }
    }

    fn apply(&self, state: &mut State, step: Step) {
        match step {
            Step::Tick => state.tick(),
            Step::Start(place) => state.start(place),
            Step::Remove(place) => {
                state.processes[place] = None;
                state.lists.push(state.list() & !(1 << place));
            }
            Step::Leave(place, told) => {
                let mut leaver = state.processes[place].take().unwrap();
                let knowledge = leaver.voter.leave(leaver.id);
                each(told).for_each(|other| state.process(other).voter.learn(&knowledge));
            }
            Step::ReadList(place) => {
                let next = state.process(place).version + 1;
                state.read_list(place, next);
            }
            Step::Survey(group) => self.survey(state, group),
            Step::Adopt(place) => self.adopt(state, place),
            Step::Call(plan, confirmed) => self.call(state, plan, confirmed),
        }
    }
}

/// Those that are not empty.
fn subsets(set: Set) -> impl Iterator<Item = Set> {
    (1..=set).filter(move |subset| subset & !set == 0)
}

impl Model for Hosts {
    type State = State;
    type Action = Step;

    fn init_states(&self) -> Vec<State> {
        let mut state = State {
            now: Duration::ZERO,
            lists: vec![self.founders],
            processes: vec![None; self.addresses],
            starts: 0,
            plans: Vec::new(),
            dividings: 0,
            has_taken_over: false,
            budget: self.budget,
        };
        each(self.founders).for_each(|place| state.start(place));
        state.tick();
        self.survey(&mut state, self.founders);
        each(self.founders).for_each(|place| self.adopt(&mut state, place));
        self.call(&mut state, 0, self.founders);
        vec![state]
    }

    fn actions(&self, state: &State, steps: &mut Vec<Step>) {
        let (running, budget) = (state.running(), state.budget);
        steps.extend((budget.ticks > 0).then_some(Step::Tick));
        if budget.changes > 0 {
            let startable = (0..self.addresses).filter(|&place| state.may_list_again(place));
            steps.extend(startable.map(Step::Start));
            steps.extend(each(state.list()).map(Step::Remove));
            for place in each(running) {
                let told = subsets(running & !(1 << place));
                steps.extend(told.map(|told| Step::Leave(place, told)));
            }
        }
        if budget.surveys > 0 {
            steps.extend(subsets(running).map(Step::Survey));
        }
        for (place, process) in state.processes.iter().enumerate() {
            let Some(process) = process else { continue };
            steps
                .extend((process.version + 1 < state.lists.len()).then_some(Step::ReadList(place)));
            steps.extend(
                (process.plan.is_some() && !process.has_adopted).then_some(Step::Adopt(place)),
            );
        }
        for plan in (0..state.plans.len()).filter(|&plan| state.is_adopted(plan)) {
            steps.extend(subsets(state.plans[plan].group).map(|set| Step::Call(plan, set)));
        }
    }

    fn next_state(&self, state: &State, step: Step) -> Option<State> {
        let mut next = state.clone();
        match step {
            Step::Tick => next.budget.ticks -= 1,
            Step::Survey(_) => next.budget.surveys -= 1,
            Step::Start(_) | Step::Remove(_) | Step::Leave(..) => next.budget.changes -= 1,
            Step::ReadList(_) | Step::Adopt(_) | Step::Call(..) => {}
        }
        self.apply(&mut next, step);
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Hosts>> {
        vec![
            Property::always(ONE_HOLDER, |_, state| has_one_holder(state)),
            Property::sometimes(TAKEN_OVER, |_, state: &State| state.has_taken_over),
        ]
    }
}

fn has_one_holder(state: &State) -> bool {
    let mut shares = state.processes.iter().flatten().filter_map(|p| p.share_of);
    shares.all(|dividing| dividing == state.dividings)
}

/// One founder that two join, and three founders.
fn searches(mutation: Option<Mutation>) -> [Hosts; 2] {
    let hosts = |founders, changes| Hosts {
        addresses: 3,
        founders,
        budget: Budget {
            surveys: 2,
            ticks: 2,
            changes,
        },
        mutation,
    };
    let mut growing = hosts(0b001, 2);
    growing.budget.surveys = 3;
    [growing, hosts(0b111, 2)]
}

fn search(hosts: Hosts) -> impl Checker<Hosts> {
    let checker = hosts.checker().finish_when(HasDiscoveries::AnyFailures);
    checker.spawn_dfs().join()
}

#[test]
fn two_groups_never_both_hold_the_supply() {
    for mut hosts in searches(None) {
        // The whole search takes two minutes.
        if std::env::var_os("MDO_TEST_DEEP").is_none() {
            hosts.budget.surveys -= 1;
        }
        let checker = search(hosts);
        println!("{} states", checker.unique_state_count());
        checker.assert_properties();
    }
}

#[test]
fn the_search_finds_faults_that_are_put_in() {
    for mutation in [
        Mutation::TrustsLateLists,
        Mutation::AdoptsOnlyOnCommit,
        Mutation::ForgetsCalls,
    ] {
        let finds_it = |hosts| search(hosts).discovery(ONE_HOLDER).is_some();
        let is_found = searches(Some(mutation)).into_iter().any(finds_it);
        assert!(is_found, "{mutation:?}");
    }
}

#[test]
fn long_walks_among_five_hosts_keep_one_holder() {
    let walks = std::env::var("MDO_TEST_CASES").map_or(2000, |count| count.parse().unwrap());
    let mut takeovers = 0;
    for seed in 0..walks {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let hosts = Hosts {
            addresses: 5,
            founders: rng.random_range(1..32),
            budget: Budget {
                surveys: 40,
                ticks: 20,
                changes: 12,
            },
            mutation: None,
        };
        let mut state = hosts.init_states().remove(0);
        let mut taken = Vec::new();
        for _ in 0..200 {
            let mut steps = Vec::new();
            hosts.actions(&state, &mut steps);
            // Steps that name a set are many, and would crowd the others out.
            let weight = |step: &Step| match step {
                Step::Leave(..) => 1,
                Step::Start(_) | Step::Remove(_) | Step::Survey(_) => 4,
                Step::Call(..) => 16,
                Step::Tick | Step::ReadList(_) => 32,
                Step::Adopt(_) => 128,
            };
            let Ok(&step) = steps.choose_weighted(&mut rng, weight) else {
                break;
            };
            taken.push(step);
            state = hosts.next_state(&state, step).unwrap();
            assert!(has_one_holder(&state), "seed {seed}: {taken:?}");
        }
        takeovers += u64::from(state.has_taken_over);
    }
    assert!(takeovers > walks / 10, "{takeovers}");
}
