//! What a group that has settled must have published while others are absent.

use super::history::History;
use super::network::{Hosts, Network};
use super::safety::{Safety, exceeds};
use super::terms::{OWN_CAP, POOLS};

/// A limit is used up when no more than this part of it is left.
const UNUSED: f64 = 1e-4;

pub struct Group<'a> {
    pub present: &'a Hosts,
    /// Those of them that go by earlier files.
    pub held: &'a Hosts,
    pub network: &'a Network,
    pub safety: &'a Safety,
    pub history: &'a History,
}

impl Group<'_> {
    /// What the host supplies under its present file.
    fn supply(&self, host: usize, pool: usize) -> f64 {
        match self.network.terms[host].supply(pool) {
            Some(supply) if supply.cost.is_none() => supply.amount,
            Some(supply) => self.safety.published[host].supplied[pool]
                .unwrap_or(0.0)
                .min(supply.amount),
            None => 0.0,
        }
    }

    fn pool_users(&self, pool: usize) -> Hosts {
        let counts = |host: &usize| {
            let is_new = self.network.terms[*host].uses(pool) && !self.held.contains(host);
            is_new || self.safety.pool_users(pool).contains(host)
        };
        self.present.iter().copied().filter(counts).collect()
    }

    /// Those present fit what their own files leave, beside what the absent publish.
    pub fn check_obedience(&self) -> Result<(), String> {
        let now = self.network.now();
        let fits = |what: String, present: Hosts, counted: &Hosts, limit: f64| {
            let used = self.safety.total(&present, now);
            let absent = self.safety.total(&(counted - self.present), now);
            if exceeds(used, limit - absent, limit) {
                return Err(format!(
                    "disobeyed: {present:?} publish {used} and the absent {absent}, of {limit} under {what}"
                ));
            }
            Ok(())
        };
        for pool in 0..POOLS {
            let is_known =
                |host: &usize| self.network.is_whole() || !self.history.evicted.contains(host);
            let supply = |host: usize| match self.present.contains(&host) && is_known(&host) {
                true => self.supply(host, pool),
                false => self.safety.supply(host, pool),
            };
            let limit = self.network.hosts().map(supply).sum();
            fits(
                format!("pool p{pool}"),
                self.pool_users(pool),
                self.safety.pool_users(pool),
                limit,
            )?;
        }
        for &owner in self.present {
            if let Some(capacity) = &self.network.terms[owner].capacity {
                // An owner that has lost its disk does not know the absent users' amounts.
                let mut counted = self.safety.capacity_users(owner);
                counted.retain(|_| !self.history.wiped.contains(&owner));
                fits(
                    format!("the capacity of n{owner}"),
                    &capacity.users & self.present,
                    &counted,
                    capacity.amount,
                )?;
            }
        }
        Ok(())
    }

    /// Every utility wants more, so each user must be up against some limit. Returns how many were judged.
    pub fn check_full_use(&self) -> Result<u64, String> {
        let calm = self.history.calm.as_ref();
        let calm = calm.filter(|calm| calm.was_cut_cleanly(self.present, self.network));
        // Under a lease the absent end up with nothing, however they went.
        let calm = match self.network.lease {
            Some(_) => None,
            None if calm.is_none() => return Ok(0),
            None => calm,
        };
        // The files cannot tell in which pools such a host is held.
        if !self.held.is_disjoint(&self.history.reshaped) {
            return Ok(0);
        }
        let amount = |host: usize| match self.present.contains(&host) {
            true => self.safety.used(host),
            false => calm.map_or(0.0, |calm| calm.used[host]),
        };
        let is_used_up = |used: f64, limit: f64| used >= limit - UNUSED * limit.max(1.0);
        let is_pool_used_up = |&pool: &usize| {
            let uses = |&host: &usize| match calm {
                Some(calm) if !self.present.contains(&host) => calm.terms[host].uses(pool),
                _ => self.network.terms[host].uses(pool),
            };
            let supply = self
                .present
                .iter()
                .map(|&host| self.supply(host, pool))
                .sum();
            is_used_up(self.network.hosts().filter(uses).map(amount).sum(), supply)
        };
        let mut judged = 0;
        // One that is held keeps the share that it had, whatever is free.
        for &host in self.present.difference(self.held) {
            let terms = &self.network.terms[host];
            let Some(user) = terms.user.as_ref().filter(|user| user.slip.is_none()) else {
                continue;
            };
            // A newcomer cannot tell who limits its variable, which may be an absent node.
            let is_new =
                self.history.wiped.contains(&host) || self.history.reshaped.contains(&host);
            if is_new && !self.history.limited_by[host].is_empty() && amount(host) == 0.0 {
                continue;
            }
            let mut grantors = user
                .pools
                .iter()
                .map(|&pool| &self.history.providers[pool])
                .chain([&self.history.limited_by[host]]);
            if !grantors.all(|grantors| grantors.is_subset(self.present)) {
                continue;
            }
            let mut capacities = self
                .network
                .terms
                .iter()
                .filter(|terms| terms.limits(host))
                .flat_map(|terms| &terms.capacity);
            let is_limited = user.pools.iter().any(is_pool_used_up)
                || user.pools.is_empty() && is_used_up(amount(host), OWN_CAP)
                || capacities.any(|capacity| {
                    is_used_up(
                        capacity.users.iter().copied().map(amount).sum(),
                        capacity.amount,
                    )
                });
            if !is_limited {
                return Err(format!(
                    "leaked: n{host} of {:?} could have more than {}",
                    self.present,
                    amount(host)
                ));
            }
            judged += 1;
        }
        Ok(judged)
    }
}
