//! Random problems with huge bounds, no utility, symmetric free variables, zero prices and repeated
//! rows. Each is one pool, so its answer comes from a bisection on the price here, and from no solver.

use mdo_node::files::Scenario;
use mdo_node::lab::simulate::simulate;
use mdo_node::results::{Results, Values, problems};
use mdo_proto::Status;
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use crate::common::networks::{Draft, assert_gave_up_on, scenario_text, topology};

/// Relative to an amount, or to a thousandth of the largest.
const TOLERANCE: f64 = 1e-5;
const SOMETIMES: f64 = 0.3;

/// In the network's units.
#[derive(Clone, Copy)]
enum Utility {
    Nothing,
    /// `weight * log(x)`
    Log,
    /// `weight * sqrt(x)`
    Root,
    /// `-weight * (x - target)^2`
    Near {
        target: f64,
    },
}

struct User {
    utility: Utility,
    weight: f64,
    lower: f64,
    upper: f64,
    is_in_pool: bool,
}

impl User {
    fn draw(rng: &mut ChaCha8Rng, has_utility: bool) -> User {
        let utility = match rng.random_range(0..4) {
            _ if !has_utility => Utility::Nothing,
            0 => Utility::Log,
            1 => Utility::Root,
            2 => Utility::Near {
                target: rng.random_range(0.2..2.0),
            },
            _ => Utility::Near {
                target: f64::from(rng.random_range(-1..=1)),
            },
        };
        let huge = 10f64.powi(rng.random_range(9..=20));
        let upper = *[rng.random_range(0.5..3.0), huge, f64::INFINITY]
            .choose(rng)
            .unwrap();
        let lower = match utility {
            Utility::Near { .. } | Utility::Nothing if rng.random_bool(SOMETIMES) => -upper,
            _ if rng.random_bool(SOMETIMES) => rng.random_range(0.05..0.4),
            _ => 0.0,
        };
        // Outside the pool a huge bound would be the answer, and hide every other amount.
        let is_in_pool = upper == huge || rng.random_bool(0.95);
        User {
            utility,
            weight: rng.random_range(0.2..5.0),
            lower,
            upper,
            is_in_pool,
        }
    }

    fn demand(&self, price: f64) -> f64 {
        let price = if self.is_in_pool { price } else { 0.0 };
        let wanted = match self.utility {
            Utility::Nothing => self.lower,
            Utility::Log => self.weight / price,
            Utility::Root => (self.weight / (2.0 * price)).powi(2),
            Utility::Near { target } => target - price / (2.0 * self.weight),
        };
        wanted.clamp(self.lower, self.upper)
    }
}

struct Case {
    users: Vec<User>,
    supply: f64,
    unit: f64,
    text: String,
}

impl Case {
    fn draw(seed: u64) -> Case {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let has_utility = rng.random_bool(0.85);
        let users: Vec<User> = (0..rng.random_range(2..=8))
            .map(|_| User::draw(&mut rng, has_utility))
            .collect();
        let floors: f64 = users
            .iter()
            .filter(|user| user.is_in_pool)
            .map(|user| user.lower.max(0.0))
            .sum();
        let supply = match rng.random_range(0..8) {
            0 if floors > 0.0 => floors * [0.5, 0.99, 0.9999].choose(&mut rng).unwrap(),
            1 | 2 => 30.0,
            _ => floors + rng.random_range(0.1..6.0),
        };
        let unit = 10f64.powi(rng.random_range(-3..=6));
        let mut case = Case {
            users,
            supply,
            unit,
            text: String::new(),
        };
        case.text = case.write(&mut rng);
        case
    }

    fn write(&self, rng: &mut ChaCha8Rng) -> String {
        let count = self.users.len();
        let worth = 10f64.powi(rng.random_range(-4..=6));
        let mut nodes = vec![Draft::default(); count];
        for (i, user) in self.users.iter().enumerate() {
            let x = format!("(x{i} / {:e})", self.unit);
            let form = match user.utility {
                Utility::Nothing => None,
                Utility::Log => Some(format!("log({x})")),
                Utility::Root => Some(format!("sqrt({x})")),
                Utility::Near { target } => Some(format!("-({x} - {target})^2")),
            };
            nodes[i]
                .utility
                .extend(form.map(|form| format!("{:e} * ({form})", worth * user.weight)));
            if user.is_in_pool {
                nodes[i]
                    .pools
                    .push(format!("{{ name = 'p', uses = 'x{i}' }}"));
            }
            // Other nodes may state the bounds again, in other multiples.
            let copies = if rng.random_bool(SOMETIMES) { 3 } else { 1 };
            for (copy, node) in [i, rng.random_range(0..count), rng.random_range(0..count)]
                .into_iter()
                .take(copies)
                .enumerate()
            {
                let times = (copy + 1) as f64;
                let bounds = [(">=", user.lower), ("<=", user.upper)]
                    .into_iter()
                    .filter(|(_, limit)| limit.is_finite());
                nodes[node].constraints.extend(bounds.map(|(sign, limit)| {
                    format!("{times} * x{i} {sign} {:e}", times * limit * self.unit)
                }));
                let is_named = user.lower.is_finite()
                    || node == i && (user.is_in_pool || !matches!(user.utility, Utility::Nothing));
                if user.lower < 0.0 && is_named && !nodes[node].free.contains(&format!("x{i}")) {
                    nodes[node].free.push(format!("x{i}"));
                }
            }
        }
        let supply = self.supply * self.unit;
        nodes[rng.random_range(0..count)]
            .pools
            .push(format!("{{ name = 'p', provides = {supply:e} }}"));
        self.repeat_the_pool(rng, &mut nodes);
        scenario_text(&topology(rng, count), &nodes)
    }

    /// Some nodes state the pool's row again as a capacity.
    fn repeat_the_pool(&self, rng: &mut ChaCha8Rng, nodes: &mut [Draft]) {
        let pooled = || {
            self.users
                .iter()
                .enumerate()
                .filter(|(_, user)| user.is_in_pool)
        };
        let sum: Vec<String> = pooled().map(|(i, _)| format!("x{i}")).collect();
        for node in nodes
            .iter_mut()
            .filter(|_| !sum.is_empty() && rng.random_bool(0.1))
        {
            node.constraints.push(format!(
                "{} <= {:e}",
                sum.join(" + "),
                self.supply * self.unit
            ));
            node.free.extend(
                pooled()
                    .filter(|(_, user)| user.lower < 0.0)
                    .map(|(i, _)| format!("x{i}")),
            );
            node.free.sort();
            node.free.dedup();
        }
    }

    fn pool_use(&self, amount: impl Fn(usize, &User) -> f64) -> f64 {
        let pooled = self
            .users
            .iter()
            .enumerate()
            .filter(|(_, user)| user.is_in_pool);
        pooled.map(|(i, user)| amount(i, user)).sum()
    }

    fn price(&self) -> f64 {
        let (mut low, mut high) = (0.0, 1e9);
        for _ in 0..200 {
            let middle = 0.5 * (low + high);
            if self.pool_use(|_, user| user.demand(middle)) > self.supply {
                low = middle
            } else {
                high = middle
            }
        }
        high
    }

    fn status(&self) -> Status {
        if self.pool_use(|_, user| user.lower) > self.supply {
            Status::Infeasible
        } else if self
            .users
            .iter()
            .any(|user| user.demand(self.price()) == f64::INFINITY)
        {
            Status::Unbounded
        } else {
            Status::Converged
        }
    }

    fn check_amounts(&self, found: &Values) -> Result<(), String> {
        let amount = |i: usize| {
            found
                .get(&*format!("x{i}"))
                .map_or(0.0, |amount| amount / self.unit)
        };
        let price = self.price();
        let best = |i: usize, user: &User| match user.utility {
            Utility::Nothing => amount(i).clamp(user.lower, user.upper),
            _ => user.demand(price),
        };
        let best: Vec<f64> = self
            .users
            .iter()
            .enumerate()
            .map(|(i, user)| best(i, user))
            .collect();
        let largest = best
            .iter()
            .fold(0.0, |largest: f64, amount| largest.max(amount.abs()));
        let floor = if largest > 1e-9 { largest / 1e3 } else { 1.0 };
        for (i, best) in best.iter().enumerate() {
            if (amount(i) - best).abs() > TOLERANCE * best.abs().max(floor) {
                return Err(format!("x{i} is {}, not {best}", amount(i)));
            }
        }
        let used = self.pool_use(|i, _| amount(i));
        if used > self.supply + 1e-12 * (self.supply + self.pool_use(|i, _| amount(i).abs())) {
            return Err(format!("{used} of {} is used", self.supply));
        }
        Ok(())
    }

    /// Returns whether there is a verdict.
    fn check(&self, results: &Results) -> Result<bool, String> {
        match results.status {
            Status::Failed | Status::RoundLimit => Ok(false),
            status if status != self.status() => Err(format!("{status}, not {}", self.status())),
            Status::Converged => self.check_amounts(&results.allocation).map(|()| true),
            _ => Ok(true),
        }
    }
}

fn play(seed: u64) -> Result<bool, String> {
    let case = Case::draw(seed);
    let fault =
        |engine: &str, fault: String| format!("seed {seed}, {engine}: {fault}\n{}", case.text);
    let scenario =
        Scenario::parse(&case.text).map_err(|error| fault("parse", error.to_string()))?;
    let ending = simulate(&scenario, &mut ());
    let network = Results::of_run(scenario.settings.method, &problems(&scenario.nodes), ending);
    let by_network = case
        .check(&network)
        .map_err(|error| fault("simulate", error))?;
    let centrally = case
        .check(&Results::central(&scenario.nodes))
        .map_err(|error| fault("solve", error))?;
    Ok(by_network && centrally)
}

#[test]
fn no_verdict_on_an_awkward_problem_is_wrong() {
    let cases = crate::common::cases(500);
    let results: Vec<_> = (0..cases).into_par_iter().map(play).collect();
    let gave_up: Vec<u64> = (0..)
        .zip(&results)
        .filter(|(_, result)| **result == Ok(false))
        .map(|(seed, _)| seed)
        .collect();
    let wrong: Vec<String> = results.into_iter().filter_map(Result::err).collect();
    println!(
        "{cases} awkward problems; no verdict on {}: {gave_up:?}",
        gave_up.len()
    );
    assert!(
        wrong.is_empty(),
        "{} wrong\n{}",
        wrong.len(),
        wrong.join("\n")
    );
    assert_gave_up_on(&gave_up, &[], cases);
}
