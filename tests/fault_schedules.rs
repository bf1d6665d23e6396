//! Seeded schedules of crashes, partitions, reloads, joins and leaves in the simulator. The safety rule is checked
//! after every write of any node, and the optimum once the faults end.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;
use std::time::Duration;

use mdo_model::{PoolText, Problem, ProblemText};
use mdo_node::impairment::Impairment;
use mdo_node::lab::simulator::{Notice, Simulator};
use mdo_proto::{Neighbor, NodeConfig, Settings, Status};
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use crate::common::networks::topology;

/// Always run: a removal beside a newcomer, and pools whose variables are all shared.
const HARD_SEEDS: [u64; 5] = [3152, 5859, 6808, 2488, 9011];
const FAULTS_EACH: usize = 12;
/// Long enough for every timeout and a solve.
const CALM: Duration = Duration::from_secs(40);

/// The pool, which all use, or a constraint that names some users' variables.
struct Capacity {
    owner: usize,
    users: Option<Vec<usize>>,
    amount: f64,
    /// The most that it has been since the network last converged.
    allowed: f64,
}

#[derive(Default)]
struct Tally {
    faults: BTreeMap<&'static str, u64>,
    checks: u64,
}

struct World<'a> {
    rng: ChaCha8Rng,
    simulator: Simulator,
    weights: Vec<f64>,
    capacities: Vec<Capacity>,
    /// Each host's file lists these.
    listed: Vec<BTreeSet<usize>>,
    members: BTreeSet<usize>,
    latency: Duration,
    story: Vec<String>,
    tally: &'a mut Tally,
}

impl World<'_> {
    fn new(seed: u64, tally: &mut Tally) -> World<'_> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let count = rng.random_range(2..=8);
        let hosts = count + 2;
        let mut listed = vec![BTreeSet::new(); hosts];
        for (a, b) in topology(&mut rng, count) {
            listed[a].insert(b);
            listed[b].insert(a);
        }
        let everyone: Vec<usize> = (0..hosts).collect();
        let capacities = (0..rng.random_range(1..=3)).map(|number| {
            let users =
                (number > 0).then(|| everyone.choose_multiple(&mut rng, 3).copied().collect());
            let amount = rng.random_range(2.0..12.0);
            Capacity {
                owner: rng.random_range(0..count),
                users,
                amount,
                allowed: amount,
            }
        });
        let mut world = World {
            capacities: capacities.collect(),
            weights: everyone
                .iter()
                .map(|_| rng.random_range(1.0..5.0))
                .collect(),
            latency: Duration::from_millis(*[0, 1, 10].choose(&mut rng).unwrap()),
            simulator: Simulator::new(seed),
            members: (0..count).collect(),
            story: Vec::new(),
            listed,
            rng,
            tally,
        };
        (0..hosts).for_each(|host| _ = world.simulator.add_host(world.config(host)));
        world.mend_links();
        (0..count).for_each(|host| world.simulator.start(host));
        world
    }

    fn config(&self, host: usize) -> NodeConfig {
        let form = ["log(1 + x)", "sqrt(x)", "log(x)"][host % 3].replace('x', &format!("x{host}"));
        let mut text = ProblemText {
            maximize: Some(format!("{} * {form}", self.weights[host])),
            pools: vec![PoolText {
                name: "p".into(),
                uses: Some(format!("x{host}")),
                provides: None,
            }],
            ..ProblemText::default()
        };
        for capacity in self
            .capacities
            .iter()
            .filter(|capacity| capacity.owner == host)
        {
            let Some(users) = &capacity.users else {
                text.pools[0].provides = Some(capacity.amount.to_string());
                continue;
            };
            let sum: Vec<String> = users.iter().map(|user| format!("x{user}")).collect();
            text.subject_to
                .push(format!("{} <= {}", sum.join(" + "), capacity.amount));
        }
        let neighbor = |other: &usize| Neighbor {
            name: format!("n{other}").into(),
            weight: None,
        };
        NodeConfig {
            name: format!("n{host}").into(),
            problem: Arc::new(Problem::parse(&text).unwrap()),
            fingerprint: BuildHasherDefault::<DefaultHasher>::default()
                .hash_one((&text, &self.listed[host])),
            settings: Settings::default(),
            neighbors: self.listed[host].iter().map(neighbor).collect(),
            timeout: Duration::from_secs(4),
            release_after: None,
            wait_for_all: false,
        }
    }

    fn reload(&mut self, host: usize) {
        self.simulator.reload(host, self.config(host));
    }

    fn mend_links(&mut self) {
        let impairment = Impairment {
            latency: Some(self.latency),
            ..Impairment::default()
        };
        for from in 0..self.listed.len() {
            for to in (0..self.listed.len()).filter(|&to| to != from) {
                self.simulator.impair(from, to, impairment.clone());
            }
        }
    }

    fn published(&self, host: usize) -> Option<f64> {
        self.simulator
            .disk(host)?
            .published()
            .get(&*format!("x{host}"))
            .copied()
    }

    fn check_safety(&mut self) -> Result<(), String> {
        self.tally.checks += 1;
        for capacity in &self.capacities {
            let users = capacity
                .users
                .clone()
                .unwrap_or_else(|| (0..self.listed.len()).collect());
            let amounts: Vec<_> = users
                .iter()
                .map(|&user| (user, self.published(user).unwrap_or(0.0)))
                .collect();
            if amounts.iter().map(|amount| amount.1).sum::<f64>() > capacity.allowed * (1.0 + 1e-12)
            {
                return Err(format!(
                    "{amounts:?} exceed {} at {:?}",
                    capacity.allowed,
                    self.simulator.now()
                ));
            }
        }
        Ok(())
    }

    /// Runs for this long, or until there have been this many writes.
    fn run(&mut self, length: Duration, mut writes: u32) -> Result<(), String> {
        let until = self.simulator.now() + length;
        while writes > 0 {
            let mut wrote = false;
            if !self.simulator.step(until, &mut |_, _, _, notice| {
                wrote |= matches!(notice, Notice::Saved)
            }) {
                break;
            }
            if wrote {
                writes -= 1;
                self.check_safety()?;
            }
        }
        Ok(())
    }

    fn may_go(&self, host: usize) -> bool {
        let rest: BTreeSet<usize> = self
            .members
            .iter()
            .copied()
            .filter(|&other| other != host)
            .collect();
        let mut reached: BTreeSet<usize> = rest.first().copied().into_iter().collect();
        for _ in 0..rest.len() {
            reached.extend(
                reached
                    .clone()
                    .iter()
                    .flat_map(|&at| self.listed[at].intersection(&rest)),
            );
        }
        reached == rest
            && self
                .capacities
                .iter()
                .all(|capacity| capacity.owner != host)
    }

    /// Does one thing to the network. Returns its name, unless it was impossible.
    fn disturb(&mut self, host: usize) -> Option<&'static str> {
        let other = self.listed[host].iter().copied().choose(&mut self.rng);
        let cut = Impairment {
            loss: Some(1.0),
            ..Impairment::default()
        };
        let is_running = self.simulator.node(host).is_some();
        let kinds = [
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
        let kind = if is_running {
            *kinds.choose(&mut self.rng)?
        } else {
            ["restart", "thaw"].choose(&mut self.rng)?
        };
        match kind {
            "kill" => self.simulator.kill(host),
            "stop" => self.simulator.stop(host),
            "restart" => self.simulator.start(host),
            "freeze" => self.simulator.freeze(host),
            "thaw" => self.simulator.thaw(host),
            "lose state" => {
                self.simulator.wipe(host);
                self.simulator.start(host);
            }
            "cut" => {
                self.simulator.impair(other?, host, cut.clone());
                self.simulator.impair(host, other?, cut);
            }
            "cut one way" => self.simulator.impair(host, other?, cut),
            "reconnect" => self.simulator.break_connection(host, other?),
            "heal" => self.mend_links(),
            "utility" => {
                self.weights[host] = self.rng.random_range(0.2..10.0);
                self.reload(host);
            }
            "capacity" => {
                let capacity = self
                    .capacities
                    .iter_mut()
                    .find(|capacity| capacity.owner == host)?;
                capacity.amount = self.rng.random_range(2.0..12.0);
                capacity.allowed = capacity.allowed.max(capacity.amount);
                self.reload(host);
            }
            "join" => {
                let joiner = (0..self.listed.len())
                    .find(|&h| !self.members.contains(&h) && self.is_unlisted(h))?;
                self.listed[joiner] = self
                    .members
                    .iter()
                    .copied()
                    .choose_multiple(&mut self.rng, 2)
                    .into_iter()
                    .collect();
                self.members.insert(joiner);
                self.reload(joiner);
                self.simulator.start(joiner);
                for neighbor in self.listed[joiner].clone() {
                    self.listed[neighbor].insert(joiner);
                    self.reload(neighbor);
                }
            }
            _ if !self.may_go(host) => return None,
            "leave" => {
                self.simulator.leave(host);
                self.members.remove(&host);
            }
            _ => {
                self.members.remove(&host);
                self.remove(host);
            }
        }
        Some(kind)
    }

    fn is_unlisted(&self, host: usize) -> bool {
        self.listed.iter().all(|listed| !listed.contains(&host))
    }

    /// Switches the host off for good, and takes it out of its neighbours' files.
    fn remove(&mut self, host: usize) {
        self.simulator.wipe(host);
        for neighbor in std::mem::take(&mut self.listed[host]) {
            self.listed[neighbor].remove(&host);
            self.reload(neighbor);
        }
    }

    fn recover(&mut self) -> Result<(), String> {
        self.mend_links();
        for host in 0..self.listed.len() {
            self.simulator.thaw(host);
            if !self.members.contains(&host) {
                self.remove(host);
            } else if self.simulator.node(host).is_none() {
                self.simulator.start(host);
            }
        }
        self.run(CALM, u32::MAX)?;
        let problems: Vec<_> = self
            .members
            .iter()
            .map(|&host| self.config(host).problem)
            .collect();
        let optimum = mdo_model::solve(problems.iter().map(|problem| &**problem))
            .map_err(|fault| fault.to_string())?;
        for &host in &self.members {
            let (standing, best) = (
                self.simulator.node(host).unwrap().standing(),
                optimum.allocation[&format!("x{host}")],
            );
            let is_best = self
                .published(host)
                .is_some_and(|found| (found - best).abs() <= 1e-5 * best.max(1e-2));
            if standing.status != Status::Converged || !is_best {
                return Err(format!(
                    "n{host} ends at {:?}, not {best}: {standing:?}",
                    self.published(host)
                ));
            }
        }
        self.capacities
            .iter_mut()
            .for_each(|capacity| capacity.allowed = capacity.amount);
        self.check_safety()
    }

    fn play(&mut self) -> Result<(), String> {
        for _ in 0..FAULTS_EACH {
            // Counting writes lands a fault between the two steps of a publication.
            let (longest, writes) = match self.rng.random_range(0..4) {
                0 => (0.05, u32::MAX),
                1 => (8.0, u32::MAX),
                _ => (
                    8.0,
                    self.rng.random_range(1..=2 * self.members.len() as u32),
                ),
            };
            let length = Duration::from_secs_f64(self.rng.random_range(0.0..longest));
            self.run(length, writes)?;
            let host = *self.members.iter().choose(&mut self.rng).unwrap();
            if let Some(kind) = self.disturb(host) {
                self.story
                    .push(format!("{:.4?} {kind} n{host}", self.simulator.now()));
                *self.tally.faults.entry(kind).or_default() += 1;
                self.check_safety()?;
            }
        }
        self.recover()
    }
}

#[test]
fn no_schedule_breaks_the_safety_rule_or_misses_the_optimum() {
    let (cases, mut tally, mut failures) =
        (crate::common::cases(400), Tally::default(), Vec::new());
    for seed in (0..cases).chain(HARD_SEEDS.into_iter().filter(|&seed| seed >= cases)) {
        let mut world = World::new(seed, &mut tally);
        let setting = format!("{:?}", world.listed);
        if let Err(failure) = world.play() {
            let capacities: Vec<_> = world
                .capacities
                .iter()
                .map(|c| (c.owner, &c.users))
                .collect();
            failures.push(format!(
                "seed {seed}: {failure}\n  {setting} {capacities:?}\n  {}",
                world.story.join(", ")
            ));
        }
    }
    println!(
        "{cases} schedules, {} safety checks, faults: {:?}",
        tally.checks, tally.faults
    );
    assert!(
        failures.is_empty(),
        "{} failed:\n{}",
        failures.len(),
        failures.join("\n")
    );
}
