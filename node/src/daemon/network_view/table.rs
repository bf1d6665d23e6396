//! The view as `status --network` prints it.

use super::view::{LinkView, MemberView, NetworkView, PoolView, Severity};
use crate::daemon::phrases;
use crate::table::plain_table;
use crate::units::short;

/// Of one member. JSON has more.
const MOST_AMOUNTS: usize = 4;

impl NetworkView {
    pub fn to_table(&self) -> String {
        let mut parts = vec![format!("The network as {} sees it", self.viewer)];
        for trouble in &self.troubles {
            let label = match trouble.severity {
                Severity::Fault => "FAULT",
                Severity::Warning => "warning",
            };
            let advice = trouble.advice.iter().map(|advice| format!("\n  {advice}"));
            parts.push(format!(
                "{label}: {}{}",
                trouble.text,
                advice.collect::<String>()
            ));
        }
        parts.push(plain_table(
            ["node", "state", "amounts", ""],
            self.members.iter().map(member_row),
        ));
        if !self.pools.is_empty() {
            let header = ["pool", "supply", "use", "held", "price", "provided by"];
            parts.push(plain_table(header, self.pools.iter().map(pool_row)));
        }
        if !self.links.is_empty() {
            parts.push(plain_table(
                ["link", "state", "round trip", ""],
                self.links.iter().map(link_row),
            ));
        }
        parts.join("\n\n") + "\n"
    }
}

fn member_row(member: &MemberView) -> Vec<String> {
    let amounts = match &member.amounts {
        Some(amounts) => {
            let first = amounts
                .iter()
                .take(MOST_AMOUNTS)
                .map(|(name, &amount)| format!("{name} = {}", short(amount)));
            let more = (amounts.len() > MOST_AMOUNTS).then(|| "...".to_owned());
            first.chain(more).collect::<Vec<_>>().join(", ")
        }
        None if member.age_seconds.is_some() => "(not shared)".to_owned(),
        None => String::new(),
    };
    let age = match member.age_seconds {
        Some(age) if member.is_stale => format!("as of {} ago", phrases::whole_seconds(age)),
        Some(_) => String::new(),
        None => "not heard from".to_owned(),
    };
    vec![
        member.name.to_string(),
        member.state.to_string(),
        amounts,
        age,
    ]
}

fn pool_row(pool: &PoolView) -> Vec<String> {
    let providers = pool.providers.iter().map(|(name, supply)| match supply {
        Some(supply) => format!("{name} ({})", short(*supply)),
        None => name.to_string(),
    });
    vec![
        pool.name.to_string(),
        pool.supply.map_or("?".to_owned(), short),
        short(pool.used),
        short(pool.held),
        pool.price.map(short).unwrap_or_default(),
        providers
            .reduce(|list, next| list + ", " + &next)
            .unwrap_or("nobody in reach".to_owned()),
    ]
}

fn link_row(link: &LinkView) -> Vec<String> {
    let round_trip = link.round_trip_seconds.filter(|_| !link.is_stale);
    vec![
        link.between.join(" - "),
        if link.is_stale {
            "out of sight".to_owned()
        } else {
            link.state.to_string()
        },
        round_trip
            .map(|seconds| format!("{:.1} ms", 1e3 * seconds))
            .unwrap_or_default(),
        if link.is_in_tree { "in the tree" } else { "" }.to_owned(),
    ]
}
