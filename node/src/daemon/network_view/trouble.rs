//! What is wrong with the network, in words that say what to do.

use std::collections::{BTreeMap, BTreeSet};

use mdo_proto::{LinkState, Name, Status};

use super::report::{Report, Sighting};
use super::view::{MemberState, NetworkView, Severity, Trouble};
use crate::daemon::fleet_status::FleetTrouble;
use crate::units::short;

/// Further names are only counted.
const MOST_NAMED: usize = 6;

impl Trouble {
    fn new(
        severity: Severity,
        nodes: Vec<Name>,
        text: String,
        advice: impl Into<String>,
    ) -> Trouble {
        Trouble {
            severity,
            nodes,
            text,
            advice: Some(advice.into()).filter(|advice| !advice.is_empty()),
        }
    }
}

fn listed(names: &[Name]) -> String {
    match names {
        [] => "its neighbours".to_owned(),
        [only] => only.to_string(),
        [first @ .., last] if names.len() <= MOST_NAMED => {
            format!("{} and {last}", first.join(", "))
        }
        _ => format!(
            "{} and {} more",
            names[..MOST_NAMED - 1].join(", "),
            names.len() - MOST_NAMED + 1
        ),
    }
}

/// The gravest come first.
pub(super) fn find(view: &NetworkView, sightings: &[Sighting]) -> Vec<Trouble> {
    let fresh = sightings.iter().filter(|sighting| !sighting.is_stale);
    let reports: Vec<&Report> = fresh.map(|sighting| sighting.report).collect();
    let mut troubles = absences(view, &reports);
    troubles.extend(broken_links(view));
    troubles.extend(outcomes(&reports));
    // In a fleet every host has the same lines.
    if reports.iter().all(|report| report.fleet.is_none()) {
        troubles.extend(copied_supplies(view));
    }
    troubles.extend(of_fleet(&reports));
    troubles.extend(warnings(&reports));
    troubles.sort_by_key(|trouble| trouble.severity);
    troubles
}

fn absences(view: &NetworkView, reports: &[&Report]) -> Vec<Trouble> {
    let kinds = [
        (
            MemberState::Held,
            Severity::Fault,
            "Out of reach: NODES. Nobody else may use what is held there.",
            "Start mdo-node there, or mend the link to NEIGHBOURS. If a node is gone for good, take it out of its neighbours' files and reload them.",
        ),
        (
            MemberState::Absent,
            Severity::Fault,
            "Not connected, and without a share: NODES.",
            "Start mdo-node there, and check that UDP passes between it and NEIGHBOURS, and that each file lists the other's key.",
        ),
        (
            MemberState::Silent,
            Severity::Warning,
            "No answer just now from NODES.",
            "A node that stays silent for `timeout` has its share held.",
        ),
        (
            MemberState::Reported(Status::Left),
            Severity::Warning,
            "Left for good: NODES.",
            "Take that out of the file at NEIGHBOURS, and reload.",
        ),
    ];
    let trouble = |(state, severity, text, advice): (_, _, &str, &str)| {
        let members = view.members.iter().filter(|member| member.state == state);
        let nodes: Vec<Name> = members.map(|member| member.name.clone()).collect();
        let is_beside = |report: &&&Report| {
            report
                .links
                .iter()
                .any(|link| nodes.binary_search(&link.peer).is_ok())
        };
        let neighbors: Vec<Name> = reports
            .iter()
            .filter(is_beside)
            .map(|report| report.name.clone())
            .collect();
        let text = text.replace("NODES", &listed(&nodes));
        let advice = match state {
            _ if reports.iter().all(|report| report.fleet.is_none()) => advice,
            MemberState::Held => "The others divide it once its lease has ended.",
            _ => "If a host should be running, check that UDP passes between it and NEIGHBOURS.",
        };
        let advice = advice.replace("NEIGHBOURS", &listed(&neighbors));
        (!nodes.is_empty()).then(|| Trouble::new(severity, nodes, text, advice))
    };
    kinds.into_iter().filter_map(trouble).collect()
}

/// A link to an absent node is mentioned only if an end knows what is wrong with it.
fn broken_links(view: &NetworkView) -> Vec<Trouble> {
    let answered = view.members.iter().filter(|member| !member.is_stale);
    let answered: BTreeSet<&Name> = answered.map(|member| &member.name).collect();
    let broken = view.links.iter().filter(|link| {
        let is_down =
            matches!(link.state, LinkState::Lost | LinkState::Refused) || link.trouble.is_some();
        let is_between_present = link.between.iter().all(|end| answered.contains(end));
        is_down
            && !link.is_stale
            && (is_between_present || link.trouble.is_some() && link.state != LinkState::Lost)
    });
    let trouble = |link: &super::view::LinkView| {
        let text = format!("The link between {} is down.", listed(&link.between));
        let advice = link
            .trouble
            .clone()
            .unwrap_or("Check its address, and that both firewalls pass UDP.".to_owned());
        Trouble::new(Severity::Warning, link.between.to_vec(), text, advice)
    };
    broken.map(trouble).collect()
}

/// Nodes that say the same are named together.
fn grouped<'a, K: Ord>(sayings: impl Iterator<Item = (&'a Report, K)>) -> BTreeMap<K, Vec<Name>> {
    let mut groups: BTreeMap<K, Vec<Name>> = BTreeMap::new();
    for (report, saying) in sayings {
        groups.entry(saying).or_default().push(report.name.clone());
    }
    groups
}

fn outcomes(reports: &[&Report]) -> Vec<Trouble> {
    let saying = |report: &Report| {
        let (what, advice) = match (report.status, &report.withdrawn) {
            (_, Some(reason)) => {
                return Some((
                    format!("no amounts are published, since {reason}"),
                    match report.fleet {
                        Some(_) => "It joins again by itself.",
                        None => "Restore its links, or list it again in its neighbours' files.",
                    },
                ));
            }
            (Status::Infeasible, _) => (
                "the constraints cannot all be met",
                "Lower the floor that is in the way, or raise the supply, and reload.",
            ),
            (Status::Unbounded, _) => (
                "something may grow without limit",
                "Give that variable a bound or a pool, and reload.",
            ),
            (Status::Failed | Status::RoundLimit, _) => (
                "the last solve gave up, and the amounts before it stand",
                "The node's log says more.",
            ),
            _ => return None,
        };
        Some((
            format!(
                "{what}: {}",
                report.reason.as_deref().unwrap_or("no reason is known")
            ),
            advice,
        ))
    };
    let groups = grouped(
        reports
            .iter()
            .filter_map(|&report| Some((report, saying(report)?))),
    );
    let trouble = |((what, advice), nodes): ((String, &str), Vec<Name>)| {
        let text = format!("At {}, {what}.", listed(&nodes));
        Trouble::new(Severity::Fault, nodes, text, advice)
    };
    groups.into_iter().map(trouble).collect()
}

fn copied_supplies(view: &NetworkView) -> Vec<Trouble> {
    let mut troubles = Vec::new();
    for pool in &view.pools {
        let mut by_supply: BTreeMap<u64, Vec<Name>> = BTreeMap::new();
        for (provider, supply) in &pool.providers {
            if let Some(supply) = supply.filter(|&supply| supply > 0.0) {
                by_supply
                    .entry(supply.to_bits())
                    .or_default()
                    .push(provider.clone());
            }
        }
        for (supply, nodes) in by_supply.into_iter().filter(|(_, nodes)| nodes.len() > 1) {
            let each = f64::from_bits(supply);
            let text = format!(
                "{} each provide {} of {}, which counts as {}.",
                listed(&nodes),
                short(each),
                pool.name,
                short(each * nodes.len() as f64)
            );
            troubles.push(Trouble::new(
                Severity::Warning,
                nodes,
                text,
                "If that is one supply whose line was copied, keep `provides` in one file only.",
            ));
        }
    }
    troubles
}

fn of_fleet(reports: &[&Report]) -> Vec<Trouble> {
    let sayings = reports.iter().flat_map(|&report| {
        let troubles = report.fleet.iter().flat_map(|fleet| &fleet.troubles);
        troubles.map(move |trouble| (report, trouble))
    });
    let trouble = |((kind, text), nodes): ((&FleetTrouble, &String), Vec<Name>)| {
        let severity = if kind.is_fault() {
            Severity::Fault
        } else {
            Severity::Warning
        };
        let text = format!("At {}: {text}.", listed(&nodes));
        Trouble::new(severity, nodes, text, "")
    };
    grouped(sayings).into_iter().map(trouble).collect()
}

fn warnings(reports: &[&Report]) -> Vec<Trouble> {
    let sayings = reports
        .iter()
        .flat_map(|&report| report.warnings.iter().map(move |warning| (report, warning)));
    let trouble = |(warning, nodes): (&String, Vec<Name>)| {
        let text = format!("At {}: {warning}", listed(&nodes));
        Trouble::new(Severity::Warning, nodes, text, "")
    };
    grouped(sayings).into_iter().map(trouble).collect()
}
