//! What a node says of itself to whoever looks at the network. It holds no expression and no parameter's value.

use std::collections::BTreeMap;
use std::time::Duration;

use mdo_proto::{LinkState, Method, Name, Status};
use serde::{Deserialize, Serialize};

use crate::daemon::fleet_status::FleetSnapshot;
use crate::daemon::snapshot::LimiterSnapshot;
use crate::results::Values;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Report {
    pub name: Name,
    pub status: Status,
    pub reason: Option<String>,
    pub withdrawn: Option<String>,
    pub method: Method,
    pub round: u64,
    pub residual: Option<f64>,
    pub missing: Vec<Name>,
    /// In the spanning tree.
    pub parent: Option<Name>,
    pub links: Vec<LinkReport>,
    pub pools: BTreeMap<Name, PoolReport>,
    /// For each pool, how much is out of reach with absent nodes.
    pub held: Values,
    /// Nothing if the node keeps its amounts to itself.
    pub amounts: Option<Values>,
    pub warnings: Vec<String>,
    #[serde(default)]
    pub fleet: Option<FleetSnapshot>,
    /// Like its amounts, only if it shares them. They are without their `demand`, which is a parameter.
    #[serde(default)]
    pub limiters: BTreeMap<Name, LimiterSnapshot>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct LinkReport {
    pub peer: Name,
    pub state: LinkState,
    pub round_trip_seconds: Option<f64>,
    pub trouble: Option<String>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct PoolReport {
    pub is_provider: bool,
    /// Each is nothing if it would give the node's amounts away. A fixed supply does not.
    pub supply: Option<f64>,
    pub used: Option<f64>,
    pub price: Option<f64>,
}

/// The sums over the nodes that keep their amounts to themselves, by pool.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Undisclosed {
    pub used: Values,
    pub supply: Values,
}

impl Undisclosed {
    pub fn add(&mut self, other: &Undisclosed) {
        for (sums, parts) in [
            (&mut self.used, &other.used),
            (&mut self.supply, &other.supply),
        ] {
            for (pool, part) in parts {
                *sums.entry(pool.clone()).or_default() += part;
            }
        }
    }
}

/// A report as the view takes it.
#[derive(Clone, Copy)]
pub(super) struct Sighting<'a> {
    pub report: &'a Report,
    pub age: Duration,
    /// The node did not answer the last query.
    pub is_stale: bool,
}
