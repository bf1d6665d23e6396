//! What a whole network must have published once it has settled: the optimum, or what the manual
//! promises when there is none.

use std::collections::BTreeMap;

use mdo_model::Problem;
use mdo_proto::Status;

use super::history::History;
use super::network::{Hosts, Network, host_name};
use super::safety::Safety;
use super::terms::{POOLS, Slip, supply_variable, use_variable};

/// An amount may be this far from the optimum, relatively.
const TOLERANCE: f64 = 1e-5;
/// Smaller amounts are judged as if they were this large.
const SMALL: f64 = 1e-2;
/// A floor that is cut may be this far from the least cut.
const CUT_TOLERANCE: f64 = 1e-4;

/// A pool or capacity that leaves its users no more than their floors.
pub struct Shortage {
    /// Without those that have slipped.
    pub users: Hosts,
    /// The part of each floor that fits.
    fraction: f64,
}

/// The shortages, if the hosts in `fixed` take those amounts.
pub fn shortages(network: &Network, fixed: &BTreeMap<usize, f64>) -> Vec<Shortage> {
    let terms = &network.terms;
    let shortage = |users: Hosts, amount: f64| {
        let room = amount - users.iter().filter_map(|user| fixed.get(user)).sum::<f64>();
        let is_free = |user: &usize| terms[*user].user.is_some() && !fixed.contains_key(user);
        let users: Hosts = users.into_iter().filter(is_free).collect();
        let floors: f64 = users.iter().map(|&user| terms[user].floor()).sum();
        let fraction = if floors > 0.0 { room / floors } else { 0.0 };
        // A cut leaves a margin in proportion to the supply.
        (room <= floors + CUT_TOLERANCE * amount.max(1.0)).then_some(Shortage { users, fraction })
    };
    let pools = (0..POOLS)
        .filter(|&pool| !network.providers(pool).is_empty())
        .filter_map(|pool| {
            let supply = terms
                .iter()
                .filter_map(|terms| terms.supply(pool))
                .map(|supply| supply.amount);
            shortage(
                network
                    .hosts()
                    .filter(|&host| terms[host].uses(pool))
                    .collect(),
                supply.sum(),
            )
        });
    let capacities = terms.iter().flat_map(|terms| &terms.capacity);
    pools
        .chain(capacities.filter_map(|capacity| shortage(capacity.users.clone(), capacity.amount)))
        .collect()
}

pub fn check(
    network: &Network,
    safety: &Safety,
    history: &History,
    held: &Hosts,
) -> Result<(), String> {
    let is_hopeless = |&host: &usize| network.terms[host].is_hopeless();
    let blanks: Hosts = safety.blanks().collect();
    let is_first_start = network.members.is_subset(&blanks)
        && !network
            .members
            .iter()
            .any(|&host| network.has_settled(host));
    let is_short = || !shortages(network, &BTreeMap::new()).is_empty();
    if is_first_start && (held.iter().any(is_hopeless) || is_short()) {
        return check_first_start(network);
    }
    let mut fixed = check_slips(network, safety, history)?;
    if !held.iter().all(is_hopeless) {
        // Such a host goes by an earlier file, so only the fit can be judged.
        return Ok(());
    }
    let shortages = shortages(network, &fixed);
    match &shortages[..] {
        [] => check_statuses(network, held)?,
        [shortage] if held.is_empty() => {
            check_cuts(network, safety, shortage)?;
            fixed.extend(shortage.users.iter().map(|&user| (user, safety.used(user))));
        }
        // The manual does not say who gives way among held shares and floors. They must only fit.
        _ => return Ok(()),
    }
    check_amounts(network, safety, &fixed)
}

/// A first start that has no answer says so everywhere.
fn check_first_start(network: &Network) -> Result<(), String> {
    for &host in &network.members {
        let status = network.status(host);
        if !matches!(status, Some(Status::Infeasible | Status::Unbounded)) {
            return Err(format!(
                "status: n{host} shows {status:?} at a first start with no answer"
            ));
        }
    }
    Ok(())
}

/// Returns the amounts of the hosts that have slipped.
fn check_slips(
    network: &Network,
    safety: &Safety,
    history: &History,
) -> Result<BTreeMap<usize, f64>, String> {
    let mut amounts = BTreeMap::new();
    for &host in &network.members {
        let Some(slip) = network.terms[host].slip() else {
            continue;
        };
        let (amount, status) = (safety.used(host), network.status(host));
        let due = if slip == Slip::Idle {
            Some(0.0)
        } else {
            history.kept.get(&host).copied()
        };
        if let Some(due) = due.filter(|&due| !is_near(amount, due)) {
            return Err(format!(
                "slip: n{host} has {amount} after {slip:?}, not {due}"
            ));
        }
        let is_right = match slip {
            Slip::Idle => true,
            Slip::NoPool => status == Some(Status::Unbounded),
            Slip::FloorBeyondPool | Slip::MisspeltPool => status == Some(Status::Infeasible),
        };
        if !is_right {
            return Err(format!("slip: n{host} shows {status:?} after {slip:?}"));
        }
        amounts.insert(host, amount);
    }
    Ok(amounts)
}

fn check_statuses(network: &Network, held: &Hosts) -> Result<(), String> {
    let due = if held.is_empty() {
        Status::Converged
    } else {
        Status::Holding
    };
    for &host in network.members.difference(held) {
        let standing = network.simulator.node(host).unwrap().standing();
        let reason = standing.reason.as_deref().unwrap_or_default();
        let is_named = |name| standing.missing.contains(&name) || reason.contains(&*name);
        if standing.status != due || !held.iter().copied().map(host_name).all(is_named) {
            return Err(format!("status: n{host} is not {due}, naming {held:?}"));
        }
    }
    Ok(())
}

fn check_cuts(network: &Network, safety: &Safety, shortage: &Shortage) -> Result<(), String> {
    for &host in &shortage.users {
        let floor = network.terms[host].floor();
        let (amount, due) = (safety.used(host), shortage.fraction * floor);
        if (amount - due).abs() > CUT_TOLERANCE {
            return Err(format!("floors: n{host} has {amount}, not {due}"));
        }
        let is_cut = floor > 0.0 && shortage.fraction < 1.0;
        if is_cut && network.status(host) != Some(Status::Infeasible) {
            return Err(format!(
                "floors: n{host} is below its floor, and does not say so"
            ));
        }
    }
    Ok(())
}

fn is_near(found: f64, best: f64) -> bool {
    (found - best).abs() <= TOLERANCE * best.max(SMALL)
}

fn check_amounts(
    network: &Network,
    safety: &Safety,
    fixed: &BTreeMap<usize, f64>,
) -> Result<(), String> {
    let is_free = |&host: &usize| network.terms[host].user.is_some() && !fixed.contains_key(&host);
    // A pool with no free user bears on nobody, and may leave the solver no interior.
    let is_open = |pool: usize| {
        network
            .hosts()
            .filter(is_free)
            .any(|host| network.terms[host].uses(pool))
    };
    let mut constants = fixed.clone();
    constants.extend(
        network
            .hosts()
            .filter(|&host| network.terms[host].user.is_none())
            .map(|host| (host, 0.0)),
    );
    let mut problems = Vec::new();
    let mut amounts = Vec::new();
    for &host in &network.members {
        let mut terms = network.terms[host].clone();
        terms.supplies.retain(|supply| is_open(supply.pool));
        terms
            .user
            .iter_mut()
            .for_each(|user| user.pools.retain(|&pool| is_open(pool)));
        problems.push(Problem::parse(&terms.text(host, &constants)).unwrap());
        let published = safety.published[host];
        amounts.extend(is_free(&host).then(|| (use_variable(host), published.used)));
        let variable = terms.supplies.iter().filter(|supply| supply.cost.is_some());
        amounts.extend(variable.map(|supply| {
            (
                supply_variable(host, supply.pool),
                published.supplied[supply.pool],
            )
        }));
    }
    if amounts.is_empty() {
        return Ok(());
    }
    let optimum = mdo_model::solve(&problems).map_err(|fault| format!("oracle: {fault}"))?;
    for (variable, found) in amounts {
        let best = optimum.allocation[&variable];
        if !found.is_some_and(|found| is_near(found, best)) {
            return Err(format!("optimum: {variable} ends at {found:?}, not {best}"));
        }
    }
    Ok(())
}
