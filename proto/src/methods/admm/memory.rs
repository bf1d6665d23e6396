//! What one solve hands to the next.

use std::collections::HashMap;
use std::fmt;

use super::coupling::CouplingState;
use crate::identity::Name;

/// Where the last converged solve left off. Any state is a valid start, so this only saves rounds.
#[derive(Debug, Default)]
pub(crate) struct Memory {
    pub(super) values: HashMap<Name, f64>,
    pub(super) couplings: HashMap<CouplingKey, CouplingState>,
}

/// What identifies a coupling from one solve to the next.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct CouplingKey {
    pub neighbor: Name,
    pub subject: Coupled,
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) enum Coupled {
    Variable(Name),
    /// The amount of this pool that crosses the link.
    Pool(Name),
}

impl fmt::Display for Coupled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Coupled::Variable(name) => write!(f, "{name}"),
            Coupled::Pool(name) => write!(f, "the pool {name}"),
        }
    }
}
