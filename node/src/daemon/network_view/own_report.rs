//! Makes this node's report from its status, and leaves out what the audience may not see.

use std::collections::BTreeMap;
use std::time::Duration;

use mdo_proto::Name;

use super::report::{LinkReport, PoolReport, Report, Undisclosed};
use crate::daemon::handle::StatusSnapshot;
use crate::daemon::snapshot::LimiterSnapshot;
use crate::net::SideLink;
use crate::results::Values;

/// Of each, a report holds only the first so many.
const MOST_AMOUNTS: usize = 64;
const MOST_POOLS: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Audience {
    /// Whoever asks this very node, and could read its amounts anyway.
    Local,
    OtherNodes,
}

pub(super) struct OwnReport {
    pub(super) report: Report,
    pub(super) undisclosed: Undisclosed,
    pub(super) links: Vec<SideLink>,
    pub(super) timeout: Duration,
}

pub(in crate::daemon) fn first_amounts<'a>(
    amounts: impl Iterator<Item = (&'a Name, &'a f64)>,
) -> Values {
    let finite = amounts
        .take(MOST_AMOUNTS)
        .filter(|(_, amount)| amount.is_finite());
    finite
        .map(|(name, &amount)| (name.clone(), amount))
        .collect()
}

impl StatusSnapshot {
    pub(super) fn into_report(self, audience: Audience) -> OwnReport {
        let is_open = audience == Audience::Local || self.share_amounts;
        let (pools, undisclosed) = self.pool_reports(is_open);
        let amounts = is_open.then(|| self.shown_amounts());
        let snapshot = self.snapshot;
        let links = snapshot.neighbors.into_iter().map(|neighbor| LinkReport {
            peer: neighbor.name,
            state: neighbor.state,
            round_trip_seconds: neighbor.round_trip_seconds,
            trouble: neighbor.trouble,
        });
        let shown = snapshot
            .limiters
            .into_iter()
            .filter(|_| is_open)
            .take(MOST_AMOUNTS);
        let limiters = shown.map(|(name, limiter)| {
            (
                name,
                LimiterSnapshot {
                    demand: None,
                    ..limiter
                },
            )
        });
        let report = Report {
            name: snapshot.name,
            status: snapshot.status,
            reason: snapshot.reason,
            withdrawn: snapshot.withdrawn,
            method: self.method,
            round: snapshot.round,
            residual: snapshot.residual.filter(|residual| residual.is_finite()),
            missing: snapshot.missing,
            parent: self.parent,
            links: links.collect(),
            pools,
            held: snapshot.held,
            amounts,
            warnings: snapshot.warnings,
            fleet: snapshot.fleet,
            limiters: limiters.collect(),
        };
        OwnReport {
            report,
            undisclosed,
            links: self.links,
            timeout: self.timeout,
        }
    }

    /// The published amounts of the variables that the node values. Under multicast, its present copy of every variable.
    fn shown_amounts(&self) -> Values {
        let published = &self.snapshot.allocation;
        if self.method.keeps_promises() {
            let valued = self.problem.valued().iter();
            return first_amounts(valued.filter_map(|name| published.get_key_value(name.as_str())));
        }
        self.estimates
            .clone()
            .unwrap_or_else(|| first_amounts(published.iter()))
    }

    fn pool_reports(&self, is_open: bool) -> (BTreeMap<Name, PoolReport>, Undisclosed) {
        let (problem, published) = (&self.problem, &self.snapshot.allocation);
        let amount = |name: &String| published.get(name.as_str()).copied().unwrap_or(0.0);
        let amounts: Vec<f64> = problem.variables().iter().map(amount).collect();
        let (mut pools, mut undisclosed) = (BTreeMap::new(), Undisclosed::default());
        for (pool, name) in problem.pools().enumerate().take(MOST_POOLS) {
            let name = Name::from(name);
            let finite = |value: f64| if value.is_finite() { value } else { 0.0 };
            let (used, supply) = problem.pool_balance(pool, &amounts);
            let (used, supply) = (finite(used), finite(supply));
            let fixed_supply = problem.fixed_supply(pool);
            if !is_open {
                undisclosed.used.insert(name.clone(), used);
                undisclosed
                    .supply
                    .extend(fixed_supply.is_none().then(|| (name.clone(), supply)));
            }
            let report = PoolReport {
                is_provider: fixed_supply != Some(0.0),
                supply: fixed_supply.or(is_open.then_some(supply)),
                used: is_open.then_some(used),
                price: self.snapshot.prices.get(&name).copied(),
            };
            pools.insert(name, report);
        }
        (pools, undisclosed)
    }
}
