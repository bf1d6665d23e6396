//! Random networks, and random edits of their files.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use super::network::{Hosts, Network};
use super::optimum::shortages;
use super::script::Script;
use super::tally::Tally;
use super::terms::{Capacity, POOLS, Slip, Supply, Terms, User};
use super::world::World;
use crate::common::networks::topology;

/// Small networks meet the same corners as large ones, in less time.
const MEMBERS: RangeInclusive<usize> = 2..=8;
const SPARE_HOSTS: usize = 2;
/// Wide enough that an edit moves the shares far.
const WEIGHTS: Range<f64> = 0.2..10.0;
const AMOUNTS: Range<f64> = 2.0..12.0;
/// The floors of all hosts together fit the least of `AMOUNTS`.
const FLOORS: Range<f64> = 0.05..0.19;
/// Around the pools' prices, so that some variable supplies reach their caps and some do not.
const COSTS: Range<f64> = 0.1..2.0;
const CAPACITY_USERS: RangeInclusive<usize> = 2..=3;
/// From the shortest that a node takes, which most faults outlast, to one that few do.
const LEASE_SECONDS: [u64; 3] = [12, 20, 40];
const LATENCIES_MS: [u64; 3] = [0, 1, 10];
/// The chance of each feature, low enough that plain networks are drawn too.
const SOMETIMES: f64 = 0.3;

pub const FEATURES: [&str; 7] = [
    "relay",
    "two pools",
    "several providers",
    "variable supply",
    "floor",
    "shared capacity",
    "lease",
];
pub const EDITS: [&str; 18] = [
    "utility",
    "change supply",
    "add supply",
    "drop supply",
    "change capacity",
    "add capacity",
    "drop capacity",
    "change users",
    "start using",
    "stop using",
    "become a relay",
    "capacity to zero",
    "capacity below floors",
    "slip: idle",
    "slip: floor",
    "slip: misspelt pool",
    "slip: no pool",
    "undo slip",
];

/// Two decimals keep a printed script readable.
fn number(rng: &mut ChaCha8Rng, range: Range<f64>) -> f64 {
    (rng.random_range(range) * 100.0).round() / 100.0
}

pub fn user(rng: &mut ChaCha8Rng, pools: &[usize]) -> User {
    let count = if rng.random_bool(SOMETIMES) { POOLS } else { 1 };
    User {
        weight: number(rng, WEIGHTS),
        pools: pools.choose_multiple(rng, count).copied().collect(),
        floor: rng.random_bool(SOMETIMES).then(|| number(rng, FLOORS)),
        slip: None,
    }
}

fn supply(rng: &mut ChaCha8Rng, pool: usize) -> Supply {
    Supply {
        pool,
        amount: number(rng, AMOUNTS),
        cost: rng.random_bool(SOMETIMES).then(|| number(rng, COSTS)),
    }
}

fn capacity(rng: &mut ChaCha8Rng, candidates: impl Iterator<Item = usize>) -> Option<Capacity> {
    let count = rng.random_range(CAPACITY_USERS);
    let users: Hosts = candidates.choose_multiple(rng, count).into_iter().collect();
    CAPACITY_USERS.contains(&users.len()).then(|| Capacity {
        users,
        amount: number(rng, AMOUNTS),
    })
}

/// A script with no turns yet.
pub fn network(rng: &mut ChaCha8Rng, seed: u64) -> Script {
    let members = rng.random_range(MEMBERS);
    let hosts = members + SPARE_HOSTS;
    let pools: Vec<usize> = (0..if rng.random_bool(SOMETIMES) { POOLS } else { 1 }).collect();
    let mut terms = vec![Terms::default(); members];
    let surely_a_user = rng.random_range(0..members);
    for (host, terms) in terms.iter_mut().enumerate() {
        terms.user =
            (host == surely_a_user || !rng.random_bool(SOMETIMES)).then(|| user(rng, &pools));
    }
    for &pool in &pools {
        let count = if rng.random_bool(SOMETIMES) {
            rng.random_range(2..=3)
        } else {
            1
        };
        for host in (0..members).choose_multiple(rng, count) {
            terms[host].supplies.push(supply(rng, pool));
        }
    }
    let owners = rng.random_range(0..=2);
    for owner in (0..members).choose_multiple(rng, owners) {
        let is_user = terms[owner].user.is_some();
        terms[owner].capacity = capacity(rng, (0..hosts).filter(|&host| host != owner || is_user));
    }
    Script {
        seed,
        latency_ms: *LATENCIES_MS.choose(rng).unwrap(),
        lease_seconds: rng
            .random_bool(SOMETIMES)
            .then(|| *LEASE_SECONDS.choose(rng).unwrap()),
        hosts,
        edges: topology(rng, members),
        terms,
        turns: Vec::new(),
    }
}

pub fn count_features(network: &Network, tally: &mut Tally) {
    let any = |has: fn(&Terms) -> bool| {
        network
            .members
            .iter()
            .any(|&host| has(&network.terms[host]))
    };
    let found = [
        any(|terms| *terms == Terms::default()),
        supplied_pools(network).len() > 1,
        (0..POOLS).any(|pool| network.providers(pool).len() > 1),
        any(|terms| terms.supplies.iter().any(|supply| supply.cost.is_some())),
        any(|terms| terms.floor() > 0.0),
        any(|terms| terms.capacity.is_some()),
        network.lease.is_some(),
    ];
    for (feature, is_found) in FEATURES.into_iter().zip(found) {
        tally.add(feature, is_found.into());
    }
}

pub fn supplied_pools(network: &Network) -> Vec<usize> {
    (0..POOLS)
        .filter(|&pool| !network.providers(pool).is_empty())
        .collect()
}

/// Draws edits whose outcome the manual settles. A change of structure that meets a shortage could
/// be taken for a slip or not, so the two are kept apart, as are two shortages.
#[derive(Default)]
pub struct Editor {
    /// A capacity over one of these would give its slip an answer.
    ever_unbounded: Hosts,
}

pub fn is_short(network: &Network) -> bool {
    !shortages(network, &BTreeMap::new()).is_empty()
}

pub fn may_become_short(world: &World) -> bool {
    !is_short(&world.network) && world.history.reshaped.is_empty()
}

/// An amount at which only a part of these hosts' floors fits, if they have any.
pub fn below_floors(
    rng: &mut ChaCha8Rng,
    network: &Network,
    users: impl Iterator<Item = usize>,
) -> Option<f64> {
    /// Clear of both zero and enough.
    const FRACTIONS: Range<f64> = 0.1..0.9;
    let floors: f64 = users.map(|user| network.terms[user].floor()).sum();
    (floors > 0.0).then(|| floors * number(rng, FRACTIONS))
}

impl Editor {
    /// The host's new file, unless this kind of edit is impossible there.
    pub fn draw(
        &mut self,
        rng: &mut ChaCha8Rng,
        world: &World,
        host: usize,
        kind: &str,
    ) -> Option<Terms> {
        let network = &world.network;
        let mut terms = network.terms[host].clone();
        let pools = supplied_pools(network);
        let pool = *pools.choose(rng)?;
        let may_reshape = !is_short(network) && terms.slip().is_none();
        let may_slip = may_reshape
            && terms
                .user
                .as_ref()
                .is_some_and(|user| !user.pools.is_empty())
            && !world.history.reshaped.contains(&host);
        let is_user = terms.user.is_some();
        let candidates = network
            .hosts()
            .filter(|user| !self.ever_unbounded.contains(user) && (*user != host || is_user));
        match kind {
            "utility" => terms.user.as_mut()?.weight = number(rng, WEIGHTS),
            "change supply" => terms.supplies.choose_mut(rng)?.amount = number(rng, AMOUNTS),
            "add supply" if may_reshape && terms.supply(pool).is_none() => {
                terms.supplies.push(supply(rng, pool))
            }
            "drop supply" if may_reshape && has_other_provider(network, host, pool) => {
                terms.supply(pool)?;
                terms.supplies.retain(|supply| supply.pool != pool);
            }
            "change capacity" => terms.capacity.as_mut()?.amount = number(rng, AMOUNTS),
            "add capacity" if may_reshape && terms.capacity.is_none() => {
                terms.capacity = Some(capacity(rng, candidates)?)
            }
            "drop capacity" => _ = terms.capacity.take()?,
            "change users" if may_reshape => {
                terms.capacity.as_mut()?.users = capacity(rng, candidates)?.users
            }
            "start using" if may_reshape && !terms.uses(pool) => {
                _ = terms
                    .user
                    .get_or_insert_with(|| user(rng, &[]))
                    .pools
                    .insert(pool)
            }
            "stop using" if may_reshape && terms.uses(pool) => {
                _ = terms.user.as_mut()?.pools.remove(&pool)
            }
            "become a relay" if may_reshape && !terms.limits(host) => _ = terms.user.take()?,
            "capacity to zero" if may_become_short(world) => terms.capacity.as_mut()?.amount = 0.0,
            "capacity below floors" if may_become_short(world) => {
                let capacity = terms.capacity.as_mut()?;
                capacity.amount = below_floors(rng, network, capacity.users.iter().copied())?;
            }
            "slip: idle" if may_slip => terms.user.as_mut()?.slip = Some(Slip::Idle),
            "slip: floor" if may_slip => terms.user.as_mut()?.slip = Some(Slip::FloorBeyondPool),
            "slip: misspelt pool" if may_slip => {
                terms.user.as_mut()?.slip = Some(Slip::MisspeltPool)
            }
            "slip: no pool" if may_slip && world.history.limited_by[host].is_empty() => {
                terms.user.as_mut()?.slip = Some(Slip::NoPool);
                self.ever_unbounded.insert(host);
            }
            "undo slip" if !is_short(network) => _ = terms.user.as_mut()?.slip.take()?,
            _ => return None,
        }
        Some(terms)
    }
}

/// Whether the pool would still have room for every floor without this host.
pub fn has_other_provider(network: &Network, host: usize, pool: usize) -> bool {
    let others = network.hosts().filter(|&other| other != host);
    others
        .filter_map(|other| network.terms[other].supply(pool))
        .any(|supply| supply.amount >= AMOUNTS.start)
}
