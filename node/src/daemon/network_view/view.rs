//! The members, links and pools that the reports describe: the JSON of `/network`.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use mdo_proto::{LinkState, Method, Name, Status};
use serde::{Deserialize, Serialize};

use super::report::{Sighting, Undisclosed};
use crate::daemon::snapshot::LimiterSnapshot;
use crate::results::Values;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct NetworkView {
    pub(super) viewer: Name,
    pub(super) troubles: Vec<Trouble>,
    pub(super) members: Vec<MemberView>,
    pub(super) links: Vec<LinkView>,
    pub(super) pools: Vec<PoolView>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum MemberState {
    /// Out of reach, and the others keep its share for it.
    Held,
    /// Out of reach, and with no share: it has never joined, or its lease has ended.
    Absent,
    /// It did not answer, and its neighbours have not given it up.
    Silent,
    #[serde(untagged)]
    Reported(Status),
}

impl fmt::Display for MemberState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            MemberState::Held => f.pad("held"),
            MemberState::Absent => f.pad("absent"),
            MemberState::Silent => f.pad("silent"),
            MemberState::Reported(status) => status.fmt(f),
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct MemberView {
    pub name: Name,
    pub state: MemberState,
    /// The fields below are then as the node last gave them, if it ever did.
    pub is_stale: bool,
    pub age_seconds: Option<f64>,
    pub reason: Option<String>,
    pub method: Option<Method>,
    pub round: Option<u64>,
    pub residual: Option<f64>,
    pub amounts: Option<Values>,
    pub warnings: Vec<String>,
    #[serde(default)]
    pub limiters: BTreeMap<Name, LimiterSnapshot>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct LinkView {
    pub between: [Name; 2],
    pub state: LinkState,
    pub round_trip_seconds: Option<f64>,
    pub is_in_tree: bool,
    pub trouble: Option<String>,
    /// Neither end answered.
    pub is_stale: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct PoolView {
    pub name: Name,
    /// What each provides, unless it keeps that to itself.
    pub providers: BTreeMap<Name, Option<f64>>,
    /// Nothing if no provider has been heard from.
    pub supply: Option<f64>,
    /// By the nodes that answered.
    #[serde(rename = "use")]
    pub used: f64,
    pub held: f64,
    pub price: Option<f64>,
    /// The parts of `use`: those that are shown, and the sum of the others.
    pub users: Values,
    pub undisclosed_use: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Severity {
    /// The allocation is not the optimum of the files.
    Fault,
    Warning,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Trouble {
    pub severity: Severity,
    pub nodes: Vec<Name>,
    /// It names the nodes.
    pub text: String,
    pub advice: Option<String>,
}

impl NetworkView {
    /// Its troubles are still to be found.
    pub(super) fn new(
        viewer: &Name,
        sightings: &[Sighting],
        undisclosed: &Undisclosed,
    ) -> NetworkView {
        NetworkView {
            viewer: viewer.clone(),
            troubles: Vec::new(),
            members: members(sightings),
            links: links(sightings),
            pools: pools(sightings, undisclosed),
        }
    }
}

/// What those who answered say of the others.
#[derive(Default)]
struct Hearsay<'a> {
    held: BTreeSet<&'a Name>,
    links: BTreeMap<&'a Name, Vec<LinkState>>,
}

impl<'a> Hearsay<'a> {
    fn new(sightings: &[Sighting<'a>]) -> Hearsay<'a> {
        let mut hearsay = Hearsay::default();
        for &Sighting { report, .. } in sightings.iter().filter(|sighting| !sighting.is_stale) {
            if report.status != Status::Waiting {
                hearsay.held.extend(&report.missing);
            }
            for link in &report.links {
                hearsay
                    .links
                    .entry(&link.peer)
                    .or_default()
                    .push(link.state);
            }
        }
        hearsay
    }

    fn state(&self, name: &Name) -> MemberState {
        let links = self.links.get(name).map_or(&[][..], Vec::as_slice);
        let is_up =
            |state: &LinkState| matches!(state, LinkState::Connected | LinkState::Reconnecting);
        if links.contains(&LinkState::Left) {
            MemberState::Reported(Status::Left)
        } else if self.held.contains(name) || links.is_empty() && !self.held.is_empty() {
            MemberState::Held
        } else if links.is_empty() || links.iter().any(is_up) {
            MemberState::Silent
        } else {
            MemberState::Absent
        }
    }
}

fn members(sightings: &[Sighting]) -> Vec<MemberView> {
    let hearsay = Hearsay::new(sightings);
    let mut known: BTreeMap<&Name, Option<&Sighting>> = BTreeMap::new();
    for sighting in sightings {
        known.insert(&sighting.report.name, Some(sighting));
        for link in &sighting.report.links {
            known.entry(&link.peer).or_default();
        }
    }
    // One that lay behind a node that has left is on nobody's links.
    for name in &hearsay.held {
        known.entry(name).or_default();
    }
    let member = |(name, sighting): (&Name, Option<&Sighting>)| {
        let report = sighting.map(|sighting| sighting.report);
        let fresh = sighting.filter(|sighting| !sighting.is_stale);
        MemberView {
            name: name.clone(),
            state: fresh.map_or_else(
                || hearsay.state(name),
                |fresh| MemberState::Reported(fresh.report.status),
            ),
            is_stale: fresh.is_none(),
            age_seconds: sighting.map(|sighting| sighting.age.as_secs_f64()),
            reason: report.and_then(|report| report.reason.clone()),
            method: report.map(|report| report.method),
            round: report.map(|report| report.round),
            residual: report.and_then(|report| report.residual),
            amounts: report.and_then(|report| report.amounts.clone()),
            limiters: report
                .map(|report| report.limiters.clone())
                .unwrap_or_default(),
            warnings: report
                .map(|report| report.warnings.clone())
                .unwrap_or_default(),
        }
    };
    known.into_iter().map(member).collect()
}

fn links(sightings: &[Sighting]) -> Vec<LinkView> {
    let mut links: BTreeMap<[Name; 2], LinkView> = BTreeMap::new();
    for &Sighting {
        report, is_stale, ..
    } in sightings
    {
        for link in &report.links {
            let mut between = [report.name.clone(), link.peer.clone()];
            between.sort();
            let seen = LinkView {
                between: between.clone(),
                state: link.state,
                round_trip_seconds: link.round_trip_seconds,
                is_in_tree: !is_stale && report.parent.as_ref() == Some(&link.peer),
                trouble: link
                    .trouble
                    .as_ref()
                    .map(|trouble| format!("at {}: {trouble}", report.name)),
                is_stale,
            };
            let known = links.entry(between).or_insert_with(|| seen.clone());
            // A fresh word beats a stale one, and then bad news beats good.
            let weight = |link: &LinkView| {
                (
                    !link.is_stale,
                    link.state != LinkState::Connected,
                    link.trouble.is_some(),
                )
            };
            let is_in_tree = known.is_in_tree || seen.is_in_tree;
            if weight(&seen) > weight(known) {
                *known = seen;
            }
            known.is_in_tree = is_in_tree && known.state == LinkState::Connected;
        }
    }
    links.into_values().collect()
}

fn pools(sightings: &[Sighting], undisclosed: &Undisclosed) -> Vec<PoolView> {
    let mut pools: BTreeMap<&Name, PoolView> = BTreeMap::new();
    let mut absent_supplies = Values::new();
    let has_left = |report: &Name| {
        let links = sightings.iter().flat_map(|sighting| &sighting.report.links);
        links
            .filter(|link| link.state == LinkState::Left)
            .any(|link| link.peer == *report)
    };
    for &Sighting {
        report, is_stale, ..
    } in sightings
    {
        for (name, part) in &report.pools {
            let pool = pools.entry(name).or_default();
            if part.is_provider && !(is_stale && has_left(&report.name)) {
                pool.providers.insert(report.name.clone(), part.supply);
                *absent_supplies.entry(name.clone()).or_default() +=
                    part.supply.filter(|_| is_stale).unwrap_or(0.0);
            }
            if !is_stale {
                let used = part.used.filter(|&used| used != 0.0);
                pool.users
                    .extend(used.map(|used| (report.name.clone(), used)));
                pool.price = pool.price.or(part.price);
            }
        }
        for (name, &held) in report.held.iter().filter(|_| !is_stale) {
            let pool = pools.entry(name).or_default();
            pool.held = pool.held.max(held);
        }
    }
    for (&name, pool) in &mut pools {
        let of_pool = |sums: &Values| sums.get(name).copied().unwrap_or(0.0);
        let fresh = sightings.iter().filter(|sighting| !sighting.is_stale);
        let stated = fresh.filter_map(|s| s.report.fleet.as_ref()?.standing.supply.get(name));
        let of_fleet = stated.copied().reduce(f64::min);
        let supply = pool.providers.values().flatten().sum::<f64>()
            + of_pool(&undisclosed.supply)
            + of_fleet.unwrap_or(0.0);
        pool.name = name.clone();
        pool.supply = (!pool.providers.is_empty() || of_fleet.is_some()).then_some(supply);
        pool.undisclosed_use = of_pool(&undisclosed.used);
        pool.used = pool.users.values().sum::<f64>() + pool.undisclosed_use;
        // What an absent provider has not lent is out of reach too, though nobody present has an account of it.
        pool.held = pool
            .held
            .max((supply - pool.used).min(of_pool(&absent_supplies)));
    }
    pools.into_values().collect()
}

#[cfg(test)]
pub(super) mod tests {
    use std::time::Duration;

    use super::super::report::{LinkReport, PoolReport, Report};
    use super::*;

    pub fn report(name: &str, peers: &[&str]) -> Report {
        let link = |&peer: &&str| LinkReport {
            peer: peer.into(),
            state: LinkState::Connected,
            round_trip_seconds: None,
            trouble: None,
        };
        Report {
            name: name.into(),
            status: Status::Converged,
            reason: None,
            withdrawn: None,
            method: Method::Newton,
            round: 0,
            residual: None,
            missing: Vec::new(),
            parent: None,
            links: peers.iter().map(link).collect(),
            pools: BTreeMap::new(),
            held: Values::new(),
            amounts: None,
            warnings: Vec::new(),
            fleet: None,
            limiters: BTreeMap::new(),
        }
    }

    fn in_pool(mut report: Report, supply: f64, used: f64) -> Report {
        let part = PoolReport {
            is_provider: supply > 0.0,
            supply: Some(supply),
            used: Some(used),
            price: None,
        };
        report.pools.insert("api".into(), part);
        report
    }

    fn view(reports: &[(Report, bool)]) -> NetworkView {
        let sightings = reports.iter().map(|(report, is_stale)| Sighting {
            report,
            age: Duration::ZERO,
            is_stale: *is_stale,
        });
        let sightings: Vec<_> = sightings.collect();
        let mut view = NetworkView::new(&"a".into(), &sightings, &Undisclosed::default());
        view.troubles = super::super::trouble::find(&view, &sightings);
        view
    }

    #[test]
    fn a_lost_provider_is_held_with_all_behind_it_and_all_that_it_has_not_lent() {
        let mut a = in_pool(report("a", &["b"]), 0.0, 300.0);
        a.status = Status::Holding;
        a.missing = vec!["b".into()];
        a.links[0].state = LinkState::Lost;
        let b = in_pool(report("b", &["a", "c"]), 1000.0, 700.0);
        let view = view(&[(a, false), (b, true)]);
        let states: Vec<String> = view
            .members
            .iter()
            .map(|member| member.state.to_string())
            .collect();
        assert_eq!(states, ["holding", "held", "held"]);
        assert_eq!(view.links[0].state, LinkState::Lost);
        let pool = &view.pools[0];
        assert_eq!(
            (pool.supply, pool.used, pool.held),
            (Some(1000.0), 300.0, 700.0)
        );
        assert_eq!(view.troubles[0].nodes, ["b".into(), "c".into()]);
    }

    #[test]
    fn a_copied_supply_is_pointed_out() {
        let troubles = |second: f64| {
            let a = in_pool(report("a", &["b"]), 1000.0, 1.0);
            view(&[
                (a, false),
                (in_pool(report("b", &["a"]), second, 1.0), false),
            ])
            .troubles
        };
        assert!(troubles(1000.0)[0].text.contains("2000"));
        assert!(troubles(400.0).is_empty());
    }
}
