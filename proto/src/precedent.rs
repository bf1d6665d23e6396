//! What a node remembers of its last settlement, beyond the ledger's promises.

use std::collections::BTreeMap;

use mdo_model::Problem;
use serde::{Deserialize, Serialize};

use crate::identity::Name;
use crate::names::NameSet;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fingerprints {
    pub problem: u64,
    /// Of only what can make a network infeasible, other than a smaller supply.
    pub demands: u64,
}

impl Fingerprints {
    pub fn of(problem: &Problem) -> Fingerprints {
        Fingerprints {
            problem: problem.fingerprint(),
            demands: problem.demands_fingerprint(),
        }
    }
}

/// A node's use of a pool.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct PoolUse {
    /// With all its variables at zero.
    pub idle: f64,
    pub total: f64,
}

/// The node's own side of a settlement.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Footing {
    /// Of the last file that had an answer. Format 1 did not keep them.
    pub fingerprints: Option<Fingerprints>,
    pub uses: BTreeMap<Name, PoolUse>,
    /// The amounts of the variables in those uses.
    pub amounts: BTreeMap<Name, f64>,
    /// Those of that file on single variables.
    pub floors: BTreeMap<Name, f64>,
    /// Floors were cut, so the network has no answer even before the next change.
    pub is_cut: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Precedent {
    footing: Footing,
    /// Every variable name in the network.
    names: NameSet,
    /// By hash, the nodes with a debt to a counterpart that their files do not list. No neighbour
    /// could remind them of it.
    custodians: Vec<u64>,
}

impl Default for Precedent {
    fn default() -> Precedent {
        // Any file differs from none.
        let footing = Footing {
            fingerprints: Some(Fingerprints::default()),
            ..Footing::default()
        };
        Precedent {
            footing,
            names: NameSet::default(),
            custodians: Vec::new(),
        }
    }
}

impl Precedent {
    /// For a member whose state is of format 1.
    pub fn unknown() -> Precedent {
        Precedent {
            footing: Footing::default(),
            names: NameSet::Unknown,
            custodians: Vec::new(),
        }
    }

    pub fn footing(&self) -> &Footing {
        &self.footing
    }

    pub fn names(&self) -> &NameSet {
        &self.names
    }

    pub fn custodians(&self) -> &[u64] {
        &self.custodians
    }

    /// Until it is known which solve stands, what is so in either must be remembered.
    pub fn lower(&mut self, names: &NameSet, custodians: &[u64]) {
        self.names.add_all(names);
        self.custodians.extend(custodians);
        self.custodians.sort_unstable();
        self.custodians.dedup();
    }

    pub fn raise(&mut self, footing: Footing) {
        self.footing = footing;
    }

    /// No account with an absent node is left.
    pub fn forget_custodians(&mut self) {
        self.custodians.clear();
    }

    /// These are all the names, since nobody was absent.
    pub fn set_names(&mut self, names: &NameSet) {
        self.names = names.clone();
    }
}
