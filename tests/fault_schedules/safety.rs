//! The safety rule, judged from the files and the published amounts alone.

use std::time::Duration;

use super::excuses::Excuses;
use super::network::{Hosts, Network};
use super::published::Published;
use super::script::Action;
use super::terms::{POOLS, Terms};

/// The manual's rounding error, relative to the limit.
const ROUNDING: f64 = 1e-12;

/// A variable supply can be a mere trace, beside loans whose rounding is that of ordinary amounts.
const TRACE: f64 = 1e-3;

/// A pool, as far as the network can be held to it.
#[derive(Clone)]
struct Pool {
    /// Its users, but for those that brought a published amount and have yet to settle.
    counted: Hosts,
    /// All that have used or supplied it since the network was last whole, and so may hold a loan.
    concerned: Hosts,
    /// By host, the most that its supply has been since the pool's users last settled.
    most_supplied: Vec<f64>,
    /// Hosts whose variable supply was wiped, capped or taken away, so that it counts at its highest.
    vanishing: Hosts,
}

/// A capacity, likewise.
#[derive(Clone)]
struct Limit {
    counted: Hosts,
    most: f64,
}

/// A host that has published nothing since its disk was empty.
#[derive(Clone)]
struct Blank {
    since: Duration,
    /// Those that have been out of its reach meanwhile.
    strangers: Hosts,
}

/// What a host cannot have heard of since its disk was empty.
#[derive(Clone)]
struct Amnesia {
    since: Duration,
    /// Those that have been in its reach meanwhile.
    met: Hosts,
}

#[derive(Clone)]
pub struct Safety {
    pub published: Vec<Published>,
    pub excuses: Excuses,
    terms: Vec<Terms>,
    pools: Vec<Pool>,
    /// By owner.
    limits: Vec<Option<Limit>>,
    /// Hosts that have an amount, or may be about to publish one.
    active: Hosts,
    blanks: Vec<Option<Blank>>,
    /// By host. Unlike a blank, it lasts until the network is whole.
    amnesias: Vec<Option<Amnesia>>,
    groups: Vec<Hosts>,
}

pub fn exceeds(used: f64, room: f64, limit: f64) -> bool {
    used > room.max(0.0) + limit.max(TRACE) * ROUNDING
}

impl Safety {
    pub fn new(network: &Network) -> Safety {
        let count = network.hosts().len();
        let pool = Pool {
            counted: Hosts::new(),
            concerned: Hosts::new(),
            most_supplied: vec![0.0; count],
            vanishing: Hosts::new(),
        };
        let mut safety = Safety {
            published: vec![Published::default(); count],
            excuses: Excuses::new(network),
            terms: vec![Terms::default(); count],
            pools: vec![pool; POOLS],
            limits: vec![None; count],
            active: Hosts::new(),
            blanks: vec![None; count],
            amnesias: vec![None; count],
            groups: Vec::new(),
        };
        for &host in &network.members {
            safety.wipe(host, network.now());
            safety.edit(host, &network.terms[host]);
            safety.tighten_limit(host);
        }
        safety
    }

    /// Call after the action.
    pub fn follow(&mut self, host: usize, action: &Action, network: &Network) {
        self.excuses.follow(host, action, network);
        if matches!(
            action,
            Action::LoseState | Action::Evict | Action::Join { .. }
        ) {
            self.wipe(host, network.now());
        }
        self.edit(host, &network.terms[host]);
        let groups = network.groups(&Hosts::new());
        for (host, blank) in self.blanks.iter_mut().enumerate() {
            let Some(blank) = blank else { continue };
            let group = groups.iter().find(|group| group.contains(&host));
            let is_stranger = |other: &&usize| group.is_none_or(|group| !group.contains(other));
            blank
                .strangers
                .extend(network.members.iter().filter(is_stranger));
        }
        for group in &groups {
            for &host in group {
                if let Some(amnesia) = &mut self.amnesias[host] {
                    amnesia.met.extend(group);
                }
            }
        }
        self.groups = groups;
    }

    /// Whether all in the host's reach have lost their disks since they met the owner, and one has waited for
    /// the lease. They cannot tell that from a first start.
    fn has_forgotten(&self, host: usize, owner: usize, now: Duration) -> bool {
        let group = self.groups.iter().filter(|group| group.contains(&host));
        let mut amnesias = group
            .flatten()
            .map(|&member| self.amnesias[member].as_ref());
        amnesias
            .clone()
            .all(|amnesia| amnesia.is_some_and(|amnesia| !amnesia.met.contains(&owner)))
            && amnesias.any(|amnesia| {
                amnesia.is_some_and(|amnesia| self.excuses.may_have_run_out(amnesia.since, now))
            })
    }

    fn wipe(&mut self, host: usize, now: Duration) {
        for pool in 0..POOLS {
            self.let_vanish(host, pool);
        }
        self.published[host] = Published::default();
        self.active.remove(&host);
        self.amnesias[host] = Some(Amnesia {
            since: now,
            met: Hosts::new(),
        });
        self.blanks[host] = Some(Blank {
            since: now,
            strangers: Hosts::new(),
        });
    }

    fn let_vanish(&mut self, host: usize, pool: usize) {
        if self.terms[host]
            .supply(pool)
            .is_some_and(|supply| supply.cost.is_some())
        {
            self.pools[pool].most_supplied[host] = self.supply(host, pool);
            self.pools[pool].vanishing.insert(host);
        }
    }

    fn edit(&mut self, host: usize, new: &Terms) {
        for number in 0..POOLS {
            let supply = new.supply(number);
            let cap = self.terms[host]
                .supply(number)
                .map_or(0.0, |old| old.amount);
            if supply.is_none_or(|supply| supply.cost.is_none() || supply.amount < cap) {
                self.let_vanish(host, number);
            }
            let pool = &mut self.pools[number];
            if let Some(fixed) = supply.filter(|supply| supply.cost.is_none()) {
                pool.most_supplied[host] = pool.most_supplied[host].max(fixed.amount);
            }
            if supply.is_some() || new.uses(number) {
                pool.concerned.insert(host);
            }
            // An amount that the file no longer names counts for as long as it is published.
            if new.user.is_some() && !new.uses(number) {
                pool.counted.remove(&host);
            } else if new.uses(number) && !self.active.contains(&host) {
                pool.counted.insert(host);
            }
        }
        if new.user.is_some() {
            self.active.insert(host);
        }
        let old = self.limits[host].take().zip(new.capacity.as_ref());
        self.limits[host] = old.map(|(limit, capacity)| Limit {
            counted: &limit.counted & &capacity.users,
            most: limit.most.max(capacity.amount),
        });
        self.terms[host] = new.clone();
    }

    pub fn record(&mut self, host: usize, published: Published, now: Duration) {
        self.published[host] = published;
        for pool in 0..POOLS {
            if self.pools[pool].vanishing.contains(&host) {
                self.pools[pool].most_supplied[host] = self.supply(host, pool);
            }
        }
        let blank = self.blanks[host].take_if(|_| published.used.is_some());
        // It may have gone ahead after the lease, without hearing of the strangers' capacities.
        if let Some(blank) = blank {
            let has_waited = self.excuses.may_have_run_out(blank.since, now);
            for &owner in blank.strangers.iter().filter(|&&owner| owner != host) {
                if (has_waited || self.has_forgotten(host, owner, now))
                    && let Some(limit) = &mut self.limits[owner]
                {
                    limit.counted.remove(&host);
                }
            }
        }
    }

    /// Hosts that may never have settled since their disks were empty.
    pub fn blanks(&self) -> impl Iterator<Item = usize> {
        (0..self.blanks.len()).filter(|&host| self.blanks[host].is_some())
    }

    pub fn used(&self, host: usize) -> f64 {
        self.published[host].used.unwrap_or(0.0)
    }

    /// What the host may be counted on for.
    pub fn supply(&self, host: usize, pool: usize) -> f64 {
        self.pools[pool].most_supplied[host].max(self.published[host].supplied[pool].unwrap_or(0.0))
    }

    pub fn pool_users(&self, pool: usize) -> &Hosts {
        &self.pools[pool].counted
    }

    pub fn capacity_users(&self, owner: usize) -> Hosts {
        self.limits[owner]
            .as_ref()
            .map(|limit| limit.counted.clone())
            .unwrap_or_default()
    }

    pub fn total(&self, users: &Hosts, now: Duration) -> f64 {
        users
            .iter()
            .filter(|&&user| !self.excuses.covers(user, now))
            .map(|&user| self.used(user))
            .sum()
    }

    pub fn check(&self, now: Duration) -> Result<(), String> {
        let fits = |kind: &str, number: usize, users: &Hosts, limit: f64| {
            let used = self.total(users, now);
            if exceeds(used, limit, limit) {
                return Err(format!(
                    "unsafe: {users:?} publish {used} of {limit} under {kind}{number}"
                ));
            }
            Ok(())
        };
        for (number, pool) in self.pools.iter().enumerate() {
            let supply = (0..self.terms.len())
                .map(|host| self.supply(host, number))
                .sum();
            fits("pool p", number, &pool.counted, supply)?;
        }
        for (owner, limit) in self.limits.iter().enumerate() {
            if let Some(limit) = limit {
                fits("the capacity of n", owner, &limit.counted, limit.most)?;
            }
        }
        match self.excuses.told(now).find(|&host| self.used(host) > 0.0) {
            Some(host) => Err(format!("unsafe: n{host} was removed, and still publishes")),
            None => Ok(()),
        }
    }

    /// The group has settled, so whatever concerns only its members counts as the files now say.
    /// Those that are `held` still go by earlier files.
    pub fn tighten(&mut self, group: &Hosts, held: &Hosts, network: &Network) {
        let is_whole = network.is_whole();
        for (number, pool) in self.pools.iter_mut().enumerate() {
            let has_part = |host: &usize| {
                self.terms[*host].uses(number) || self.terms[*host].supply(number).is_some()
            };
            if is_whole {
                pool.concerned.retain(has_part);
            }
            if !pool.concerned.is_subset(group) {
                continue;
            }
            pool.counted.extend(
                group
                    .difference(held)
                    .filter(|&&host| self.terms[host].uses(number)),
            );
            pool.vanishing.clear();
            for (most, terms) in pool.most_supplied.iter_mut().zip(&self.terms) {
                let fixed = terms.supply(number).filter(|supply| supply.cost.is_none());
                *most = fixed.map_or(0.0, |supply| supply.amount);
            }
        }
        for &host in group {
            let is_present = |user: &usize| is_whole || group.contains(user);
            if self.terms[host]
                .capacity
                .iter()
                .flat_map(|capacity| &capacity.users)
                .all(is_present)
            {
                self.tighten_limit(host);
            }
            if is_whole && self.terms[host].user.is_none() {
                self.active.remove(&host);
            }
        }
        if is_whole {
            self.blanks.fill(None);
            self.amnesias.fill(None);
            self.excuses.end_trouble(network);
        }
    }

    fn tighten_limit(&mut self, owner: usize) {
        let capacity = self.terms[owner].capacity.as_ref();
        self.limits[owner] = capacity.map(|capacity| Limit {
            counted: capacity.users.clone(),
            most: capacity.amount,
        });
    }
}
