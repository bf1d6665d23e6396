//! A simulated network that suffers faults. The safety rule is checked after every write of any node, and the
//! optimum once the faults end.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;
use std::time::Duration;

use mdo_model::{PoolText, Problem, ProblemText};
use mdo_node::impairment::Impairment;
use mdo_node::lab::simulator::{Notice, Simulator};
use mdo_proto::{Neighbor, NodeConfig, Settings, Status};
use serde::{Deserialize, Serialize};

/// Long enough for every timeout and a solve.
const CALM: Duration = Duration::from_secs(40);

/// A network and all that happens to it. Hosts are numbered, and host i's variable is `xi`.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FaultScript {
    /// For the simulator, which draws the nodes' lives from it.
    pub seed: u64,
    pub latency_ms: u64,
    /// This many hosts run at first. The others may join.
    pub members: usize,
    pub edges: Vec<(usize, usize)>,
    /// The factor on each host's utility.
    pub weights: Vec<f64>,
    pub capacities: Vec<Capacity>,
    pub turns: Vec<Turn>,
}

/// The pool, which all use, or a constraint that names some users' variables.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Capacity {
    pub owner: usize,
    pub users: Option<Vec<usize>>,
    pub amount: f64,
}

/// The network runs for `nanoseconds`, or until there have been `writes`. Then `host` suffers the fault, if any.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Turn {
    pub nanoseconds: u64,
    pub writes: Option<u32>,
    pub host: usize,
    pub fault: Option<Disturbance>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Disturbance {
    Kill,
    Stop,
    Restart,
    Freeze,
    Thaw,
    LoseState,
    Cut {
        neighbor: usize,
    },
    CutOneWay {
        neighbor: usize,
    },
    Reconnect {
        neighbor: usize,
    },
    /// Mends every link.
    Heal,
    Utility {
        weight: f64,
    },
    /// Changes the host's first capacity.
    Capacity {
        amount: f64,
    },
    Join {
        joiner: usize,
        neighbors: BTreeSet<usize>,
    },
    Leave,
    Evict,
}

pub struct World {
    simulator: Simulator,
    weights: Vec<f64>,
    capacities: Vec<Capacity>,
    /// The most that each capacity has been since the network last converged.
    allowed: Vec<f64>,
    /// Each host's file lists these.
    listed: Vec<BTreeSet<usize>>,
    members: BTreeSet<usize>,
    latency: Duration,
    checks: u64,
}

impl FaultScript {
    pub fn play(&self) -> Result<(), String> {
        let mut world = World::new(self);
        for turn in &self.turns {
            world.run(Duration::from_nanos(turn.nanoseconds), turn.writes)?;
            if let Some(fault) = &turn.fault {
                world.disturb(turn.host, fault)?;
            }
        }
        world.recover()
    }
}

impl World {
    /// Starts the script's network, and takes none of its turns.
    pub fn new(script: &FaultScript) -> World {
        let hosts = script.weights.len();
        let mut listed = vec![BTreeSet::new(); hosts];
        for &(a, b) in &script.edges {
            listed[a].insert(b);
            listed[b].insert(a);
        }
        let mut world = World {
            simulator: Simulator::new(script.seed),
            weights: script.weights.clone(),
            capacities: script.capacities.clone(),
            allowed: script.capacities.iter().map(|c| c.amount).collect(),
            listed,
            members: (0..script.members).collect(),
            latency: Duration::from_millis(script.latency_ms),
            checks: 0,
        };
        (0..hosts).for_each(|host| _ = world.simulator.add_host(world.config(host)));
        world.mend_links();
        (0..script.members).for_each(|host| world.simulator.start(host));
        world
    }

    pub fn members(&self) -> &BTreeSet<usize> {
        &self.members
    }

    pub fn neighbors(&self, host: usize) -> &BTreeSet<usize> {
        &self.listed[host]
    }

    pub fn is_running(&self, host: usize) -> bool {
        self.simulator.node(host).is_some()
    }

    pub fn owns_capacity(&self, host: usize) -> bool {
        self.capacities.iter().any(|c| c.owner == host)
    }

    /// A host that is no member, and is in nobody's file.
    pub fn outsider(&self) -> Option<usize> {
        let is_listed = |host: &usize| self.listed.iter().any(|listed| listed.contains(host));
        (0..self.listed.len()).find(|host| !self.members.contains(host) && !is_listed(host))
    }

    /// How often the safety rule has been checked.
    pub fn checks(&self) -> u64 {
        self.checks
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
        self.checks += 1;
        for (capacity, allowed) in self.capacities.iter().zip(&self.allowed) {
            let users = capacity
                .users
                .clone()
                .unwrap_or_else(|| (0..self.listed.len()).collect());
            let amounts: Vec<_> = users
                .iter()
                .map(|&user| (user, self.published(user).unwrap_or(0.0)))
                .collect();
            if amounts.iter().map(|amount| amount.1).sum::<f64>() > allowed * (1.0 + 1e-12) {
                return Err(format!(
                    "{amounts:?} exceed {allowed} at {:?}",
                    self.simulator.now()
                ));
            }
        }
        Ok(())
    }

    /// Runs for this long, or until there have been this many writes.
    pub fn run(&mut self, length: Duration, writes: Option<u32>) -> Result<(), String> {
        let mut writes = writes.unwrap_or(u32::MAX);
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

    /// Whether the others stay connected, and keep every capacity, without this host.
    pub fn may_go(&self, host: usize) -> bool {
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
        reached == rest && !self.owns_capacity(host)
    }

    pub fn disturb(&mut self, host: usize, fault: &Disturbance) -> Result<(), String> {
        let cut = Impairment {
            loss: Some(1.0),
            ..Impairment::default()
        };
        match *fault {
            Disturbance::Kill => self.simulator.kill(host),
            Disturbance::Stop => self.simulator.stop(host),
            Disturbance::Restart => self.simulator.start(host),
            Disturbance::Freeze => self.simulator.freeze(host),
            Disturbance::Thaw => self.simulator.thaw(host),
            Disturbance::LoseState => {
                self.simulator.wipe(host);
                self.simulator.start(host);
            }
            Disturbance::Cut { neighbor } => {
                self.simulator.impair(neighbor, host, cut.clone());
                self.simulator.impair(host, neighbor, cut);
            }
            Disturbance::CutOneWay { neighbor } => self.simulator.impair(host, neighbor, cut),
            Disturbance::Reconnect { neighbor } => self.simulator.break_connection(host, neighbor),
            Disturbance::Heal => self.mend_links(),
            Disturbance::Utility { weight } => {
                self.weights[host] = weight;
                self.reload(host);
            }
            Disturbance::Capacity { amount } => {
                let owned = self.capacities.iter().position(|c| c.owner == host);
                let owned = owned.ok_or("the host has no capacity to change")?;
                self.capacities[owned].amount = amount;
                self.allowed[owned] = self.allowed[owned].max(amount);
                self.reload(host);
            }
            Disturbance::Join {
                joiner,
                ref neighbors,
            } => {
                self.listed[joiner] = neighbors.clone();
                self.members.insert(joiner);
                self.reload(joiner);
                self.simulator.start(joiner);
                for &neighbor in neighbors {
                    self.listed[neighbor].insert(joiner);
                    self.reload(neighbor);
                }
            }
            Disturbance::Leave => {
                self.simulator.leave(host);
                self.members.remove(&host);
            }
            Disturbance::Evict => {
                self.members.remove(&host);
                self.remove(host);
            }
        }
        self.check_safety()
    }

    /// Switches the host off for good, and takes it out of its neighbours' files.
    fn remove(&mut self, host: usize) {
        self.simulator.wipe(host);
        for neighbor in std::mem::take(&mut self.listed[host]) {
            self.listed[neighbor].remove(&host);
            self.reload(neighbor);
        }
    }

    /// Ends every fault, and checks that the members reach the optimum.
    pub fn recover(&mut self) -> Result<(), String> {
        self.mend_links();
        for host in 0..self.listed.len() {
            self.simulator.thaw(host);
            if !self.members.contains(&host) {
                self.remove(host);
            } else if self.simulator.node(host).is_none() {
                self.simulator.start(host);
            }
        }
        self.run(CALM, None)?;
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
        self.allowed = self.capacities.iter().map(|c| c.amount).collect();
        self.check_safety()
    }
}
