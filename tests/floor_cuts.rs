//! The three solves that cut the floors, under admm in the simulator, on networks whose exact cut is known.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use mdo_model::{PoolText, Problem, ProblemText};
use mdo_node::lab::simulator::{Notice, Simulator};
use mdo_proto::{Neighbor, NodeConfig, Outcome, Settings, Status};
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use crate::common::networks::topology;

/// How far a cut floor may be from the exact fraction, and an amount from its optimum in its unit.
const ACCURACY: f64 = 1e-4;
/// The share of networks in which a solve may give up.
const GIVE_UPS: f64 = 0.005;
/// The most that the median solve of each of the three kinds may take.
const USUAL_ROUNDS: u64 = 500;
/// Far beyond any solve, in simulated time.
const PATIENCE: Duration = Duration::from_secs(600);

#[derive(Debug)]
struct Network {
    edges: Vec<(usize, usize)>,
    nodes: Vec<ProblemText>,
}

struct Cut {
    fraction: f64,
    amounts: BTreeMap<String, f64>,
    rounds: [u64; 3],
}

fn name(node: usize) -> String {
    format!("n{node}")
}

fn read(outcome: &Outcome) -> impl Fn(&str) -> Option<f64> {
    |name| outcome.allocation.get(name).copied()
}

impl Network {
    fn new(nodes: usize, edges: Vec<(usize, usize)>) -> Network {
        Network {
            edges,
            nodes: vec![ProblemText::default(); nodes],
        }
    }

    fn add_utility(&mut self, node: usize, term: &str) {
        let utility = self.nodes[node].maximize.get_or_insert_with(|| "0".into());
        *utility += &format!(" + {term}");
    }

    fn add_to_pool(&mut self, node: usize, pool: &str, uses: &str, provides: &str) {
        self.nodes[node].pools.push(PoolText {
            range: None,
            name: pool.into(),
            uses: Some(uses.into()),
            provides: Some(provides.into()),
        });
    }

    fn problems(&self) -> Vec<Problem> {
        self.nodes
            .iter()
            .map(|text| Problem::parse(text).unwrap())
            .collect()
    }

    fn config(&self, node: usize, problem: Problem) -> NodeConfig {
        let is_linked = |other: &usize| {
            self.edges.contains(&(node, *other)) || self.edges.contains(&(*other, node))
        };
        let neighbor = |other| Neighbor {
            name: name(other).into(),
            weight: None,
        };
        NodeConfig {
            name: name(node).into(),
            fingerprint: problem.fingerprint(),
            problem: Arc::new(problem),
            settings: Settings::default(),
            neighbors: (0..self.nodes.len())
                .filter(is_linked)
                .map(neighbor)
                .collect(),
            timeout: PATIENCE,
            release_after: None,
            wait_for_all: true,
        }
    }

    /// Each node's outcome when it derives its problem in this way.
    fn solve(&self, derive: impl Fn(usize, &Problem) -> Problem) -> Result<Vec<Outcome>, String> {
        let mut simulator = Simulator::new(0);
        for (node, problem) in self.problems().iter().enumerate() {
            simulator.add_host(self.config(node, derive(node, problem)));
        }
        (0..self.nodes.len()).for_each(|node| simulator.start(node));
        let mut outcomes = BTreeMap::new();
        while outcomes.len() < self.nodes.len() {
            let has_stepped = simulator.step(PATIENCE, &mut |_, host, node, notice| {
                if let (Notice::Outcome, Some(outcome)) = (notice, node.outcome()) {
                    outcomes.insert(host, outcome.clone());
                }
            });
            assert!(has_stepped, "no outcome in {self:?}");
        }
        match outcomes[&0].status {
            Status::Converged => Ok(outcomes.into_values().collect()),
            status => Err(status.to_string()),
        }
    }

    fn cut(&self) -> Result<Cut, String> {
        let at = |solve| move |status| format!("the {solve} solve ended as {status}");
        let least = self
            .solve(|_, problem| problem.least_cut_probe())
            .map_err(at("first"))?;
        let fraction = |node: usize| Problem::least_cut(&read(&least[node])).unwrap_or(1.0);
        let restored = self
            .solve(|node, problem| problem.restoring_probe(fraction(node), &name(node)))
            .map_err(at("second"))?;
        let published = self
            .solve(|node, problem| problem.with_floors_cut(&name(node), &read(&restored[node])))
            .map_err(at("third"))?;
        let amounts = published.iter().flat_map(|outcome| &outcome.allocation);
        Ok(Cut {
            fraction: (0..self.nodes.len()).map(fraction).fold(1.0, f64::min),
            amounts: amounts
                .map(|(name, amount)| (name.to_string(), *amount))
                .collect(),
            rounds: [least[0].rounds, restored[0].rounds, published[0].rounds],
        })
    }
}

#[derive(Clone)]
struct User {
    node: usize,
    variable: String,
    /// Zero for none.
    floor: f64,
    /// What one unit takes of a pool or capacity.
    cost: f64,
}

impl User {
    fn uses(&self) -> String {
        format!("{} * {}", self.cost, self.variable)
    }
}

fn need(users: &[User]) -> f64 {
    users.iter().map(|user| user.cost * user.floor).sum()
}

/// Draws the parts of a network.
struct Draw {
    rng: ChaCha8Rng,
    network: Network,
    /// The nodes that are not relays.
    active: Vec<usize>,
}

impl Draw {
    fn new(seed: u64) -> Draw {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let nodes = rng.random_range(2..=10);
        let network = Network::new(nodes, topology(&mut rng, nodes));
        let active = (0..nodes)
            .filter(|&node| node < 2 || rng.random_bool(0.8))
            .collect();
        Draw {
            rng,
            network,
            active,
        }
    }

    fn power_of_ten(&mut self, from: f64, to: f64) -> f64 {
        10_f64.powf(self.rng.random_range(from..to))
    }

    /// The first always has a floor.
    fn users(&mut self, prefix: &str, unit: f64) -> Vec<User> {
        let count = self
            .rng
            .random_range(self.active.len() / 2..=self.active.len());
        let nodes: Vec<usize> = self
            .active
            .choose_multiple(&mut self.rng, count)
            .copied()
            .collect();
        let user = |(place, node)| {
            let has_floor = place == 0 || self.rng.random_bool(0.7);
            self.user(node, format!("{prefix}{node}"), unit, has_floor)
        };
        nodes.into_iter().enumerate().map(user).collect()
    }

    fn user(&mut self, node: usize, variable: String, unit: f64, has_floor: bool) -> User {
        let form = match self.rng.random_range(0..4) {
            0 => format!("log({variable})"),
            1 => format!("sqrt({variable} / {unit})"),
            2 => format!("log(1 + {variable} / {unit})"),
            _ => format!(
                "min({variable} / {unit}, {})",
                self.rng.random_range(0.5..5.0)
            ),
        };
        let weight = self.rng.random_range(1.0..5.0);
        self.network
            .add_utility(node, &format!("{weight} * {form}"));
        let floor = if has_floor {
            unit * self.power_of_ten(-1.0, 1.0)
        } else {
            0.0
        };
        let rules = &mut self.network.nodes[node].subject_to;
        if has_floor {
            rules.push(format!("{variable} >= {floor}"));
        }
        if self.rng.random_bool(0.3) {
            let cap = floor.max(unit) * self.rng.random_range(1.0..4.0);
            rules.push(format!("{variable} <= {cap}"));
        }
        let cost = if self.rng.random_bool(0.3) {
            self.rng.random_range(0.5..3.0)
        } else {
            1.0
        };
        User {
            node,
            variable,
            floor,
            cost,
        }
    }

    /// Up to three providers, some of whose supplies are variables with a cap and a cost.
    fn pool(&mut self, pool: &str, users: &[User], fraction: f64) {
        for user in users {
            self.network.add_to_pool(user.node, pool, &user.uses(), "0");
        }
        let count = self.rng.random_range(1..=3).min(self.active.len());
        let supply = fraction * need(users) / count as f64;
        for &node in self.active.choose_multiple(&mut self.rng, count) {
            let mut provides = supply.to_string();
            if self.rng.random_bool(0.3) {
                provides = format!("{pool}_supply{node}");
                let (price, power) = (
                    self.rng.random_range(0.1..3.0),
                    self.rng.random_range(1..=2),
                );
                self.network
                    .add_utility(node, &format!("-{price} * ({provides} / {supply})^{power}"));
                self.network.nodes[node]
                    .subject_to
                    .push(format!("{provides} <= {supply}"));
            }
            self.network.add_to_pool(node, pool, "0", &provides);
        }
    }

    fn capacity(&mut self, users: &[User], fraction: f64) {
        let terms: Vec<String> = users.iter().map(User::uses).collect();
        let owner = *self.active.choose(&mut self.rng).unwrap();
        let rule = format!("{} <= {}", terms.join(" + "), fraction * need(users));
        self.network.nodes[owner].subject_to.push(rule);
    }

    /// A pool, a capacity or both, of which one meets only `fraction` of its floors. Returns that one's users.
    fn shortage(&mut self, users: &[User], fraction: f64) -> Vec<User> {
        let ample = self.rng.random_range(1.1..3.0);
        let some = &users[..self.rng.random_range(1..=users.len())];
        match self.rng.random_range(0..5) {
            0 | 1 => self.pool("p", users, fraction),
            2 => self.capacity(users, fraction),
            3 => {
                self.pool("p", users, fraction);
                self.capacity(some, ample);
            }
            _ => {
                self.pool("p", users, ample);
                self.capacity(some, fraction);
                return some.to_vec();
            }
        }
        users.to_vec()
    }
}

/// A network with one shortage, and perhaps a second pool that is not short.
struct Case {
    network: Network,
    fraction: f64,
    users: Vec<User>,
    /// Those that the shortage limits.
    short: Vec<User>,
    /// The second pool on its own.
    ample: Network,
}

impl Case {
    fn draw(seed: u64) -> Case {
        let mut draw = Draw::new(seed);
        let unit = draw.power_of_ten(-3.0, 9.0);
        let mut users = Vec::new();
        if draw.rng.random_bool(0.5) {
            let unit = if draw.rng.random() {
                unit
            } else {
                draw.power_of_ten(-3.0, 9.0)
            };
            users = draw.users("y", unit);
            let fraction = draw.rng.random_range(1.1..3.0);
            draw.pool("q", &users, fraction);
        }
        let ample = Network {
            edges: Vec::new(),
            nodes: draw.network.nodes.clone(),
        };
        let fraction = if draw.rng.random_bool(0.7) {
            draw.rng.random_range(0.05..0.99)
        } else {
            draw.power_of_ten(-3.0, -1.0)
        };
        let first = draw.users("x", unit);
        let short = draw.shortage(&first, fraction);
        users.extend(first);
        Case {
            network: draw.network,
            fraction,
            users,
            short,
            ample,
        }
    }

    fn check(&self, cut: &Cut) -> Result<(), String> {
        let ensure =
            |holds: bool, what: &str| holds.then_some(()).ok_or(format!("{what} is wrong"));
        ensure(
            (cut.fraction / self.fraction - 1.0).abs() <= ACCURACY,
            "the fraction",
        )?;
        for user in &self.users {
            let amount = cut.amounts[&user.variable];
            let is_right = if self
                .short
                .iter()
                .any(|short| short.variable == user.variable)
            {
                // The utility hands out the margins, so one user may get a little of the supply on top.
                let floor = self.fraction * user.floor;
                let extra = ACCURACY * self.fraction * need(&self.short) / user.cost;
                (floor * (1.0 - ACCURACY)..=floor + extra).contains(&amount)
            } else {
                amount >= user.floor * (1.0 - 1e-8)
            };
            ensure(is_right, &user.variable)?;
        }
        // A utility with `min` has many optima, so it is their worth that is compared.
        let ample = self.ample.problems();
        let optimum = mdo_model::solve(&ample).unwrap().allocation;
        let worth = |amounts: &BTreeMap<String, f64>| -> f64 {
            let utility = |problem: &Problem| {
                let x: Vec<f64> = problem
                    .variables()
                    .iter()
                    .map(|name| amounts[name])
                    .collect();
                problem.utility(&x)
            };
            ample.iter().map(utility).sum()
        };
        ensure(
            (worth(&cut.amounts) - worth(&optimum)).abs() <= ACCURACY,
            "the second pool",
        )
    }
}

#[test]
fn a_pool_of_half_the_floors_halves_each() {
    let floors = [100.0, 200.0, 200.0, 300.0];
    let mut network = Network::new(4, vec![(0, 1), (1, 2), (2, 3), (3, 0)]);
    network.add_to_pool(0, "p", "0", "400");
    for (node, floor) in floors.iter().enumerate() {
        network.add_utility(node, &format!("log(r{node})"));
        network.nodes[node]
            .subject_to
            .push(format!("r{node} >= {floor}"));
        network.add_to_pool(node, "p", &format!("r{node}"), "0");
    }
    let amounts = network.cut().unwrap().amounts;
    for (amount, floor) in amounts.values().zip(floors) {
        assert!((amount - floor / 2.0).abs() < 0.01, "{amounts:?}");
    }
}

#[test]
fn an_idle_tenant_gets_zero_in_a_pool_and_in_a_capacity() {
    for utility in ["log(idle)", "sqrt(idle)", "-1 / idle"] {
        let mut network = Network::new(3, vec![(0, 1), (1, 2)]);
        network.add_utility(0, "log(busy)");
        network.add_to_pool(0, "p", "busy", "100");
        network.nodes[1].subject_to.push("busy + idle <= 80".into());
        network.add_utility(2, utility);
        network.nodes[2].subject_to.push("idle <= 0".into());
        network.add_to_pool(2, "p", "idle", "0");
        let outcomes = network.solve(|_, problem| problem.clone()).unwrap();
        assert_eq!(outcomes[2].allocation["idle"], 0.0);
        assert!((outcomes[0].allocation["busy"] - 80.0).abs() < 1e-3);
    }
}

#[test]
fn random_shortages_are_cut_by_the_exact_fraction() {
    let cases = crate::common::cases(60);
    let mut rounds = Vec::new();
    let (mut give_ups, mut errors) = (Vec::new(), Vec::new());
    for seed in 0..cases {
        let case = Case::draw(seed);
        match case.network.cut() {
            Ok(cut) => {
                rounds.push(cut.rounds);
                errors.extend(case.check(&cut).err().map(|error| (seed, error)));
            }
            Err(reason) => give_ups.push((seed, reason)),
        }
    }
    println!("gave up on {give_ups:?}");
    for solve in 0..3 {
        rounds.sort_unstable_by_key(|rounds| rounds[solve]);
        let [median, high] = [50, 99].map(|percent| rounds[rounds.len() * percent / 100][solve]);
        println!("solve {solve}: {median} rounds, and {high} at the 99th percentile");
        assert!(median <= USUAL_ROUNDS);
    }
    assert_eq!(errors, []);
    assert!(give_ups.len() as f64 <= GIVE_UPS * cases as f64);
}
