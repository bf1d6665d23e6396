//! How a host stands in its fleet, for `status`, the log, the live page and the metrics.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;

use mdo_proto::FleetStanding;
use serde::{Deserialize, Serialize};

use super::host_list::Reading;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FleetTrouble {
    /// The list cannot be read or resolved.
    List,
    /// The host is not on it.
    Unlisted,
    /// Some host has another secret.
    Secret,
    /// The host's group does not hold the supply.
    Majority,
}

impl FleetTrouble {
    pub const ALL: [FleetTrouble; 4] = [Self::List, Self::Unlisted, Self::Secret, Self::Majority];

    /// Whether it leaves the host without a share.
    pub(super) fn is_fault(self) -> bool {
        matches!(self, FleetTrouble::Unlisted | FleetTrouble::Majority)
    }
}

impl fmt::Display for FleetTrouble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FleetSnapshot {
    #[serde(flatten)]
    pub standing: FleetStanding,
    pub troubles: BTreeMap<FleetTrouble, String>,
}

impl FleetSnapshot {
    /// `other_secret` is a host that has one.
    pub(super) fn new(
        standing: FleetStanding,
        reading: &Reading,
        other_secret: Option<SocketAddr>,
        listen: SocketAddr,
    ) -> FleetSnapshot {
        let mut troubles = BTreeMap::new();
        if let Some(trouble) = &reading.trouble {
            let consequence = match reading.listing {
                Some(_) => "the list stays as it was last read",
                None => "there is no list yet",
            };
            troubles.insert(FleetTrouble::List, format!("{consequence}: {trouble}"));
        }
        if standing.address.is_none() && standing.listed > 0 {
            let text = format!(
                "this host is not on the list, and waits; add the address at which others reach its `listen`, {listen}"
            );
            troubles.insert(FleetTrouble::Unlisted, text);
        }
        if let Some(address) = other_secret {
            let text = format!(
                "the host at {address} has another secret than this one; give both files a line in common, and reload"
            );
            troubles.insert(FleetTrouble::Secret, text);
        }
        if let Some(shortfall) = &standing.shortfall {
            troubles.insert(FleetTrouble::Majority, shortfall.clone());
        }
        FleetSnapshot { standing, troubles }
    }
}
