//! What a node remembers of its last settlement, beyond the escrow's promises.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use mdo_model::Problem;
use serde::{Deserialize, Serialize};

use crate::identity::Name;
use crate::links::LinkSet;
use crate::names::NameSet;
use crate::patch::{MapPatch, SetPatch};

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

/// The node's own side of a settlement.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CommittedTerms {
    /// Of the last file that had an answer with its demands in force. Format 1 did not keep them.
    pub fingerprints: Option<Fingerprints>,
    /// Those of that file on single variables.
    pub floors: BTreeMap<Name, f64>,
    /// That file's [`Problem::demand_hashes`].
    pub demands: Arc<BTreeSet<u64>>,
    /// Floors were cut, so the network has no answer even before the next change.
    pub is_cut: bool,
    /// The node lacked a neighbour, so what it knows of the network may be news beyond that link.
    pub was_at_border: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LastCommit {
    committed: CommittedTerms,
    /// Every variable and provider in the network.
    names: NameSet,
    /// Every pool that is known to have had a supplier. Nodes may hold shares of one that no file names now.
    pools: NameSet,
    /// Every link that has been in a solve since the network was last whole.
    links: LinkSet,
}

impl Default for LastCommit {
    fn default() -> LastCommit {
        // Any file differs from none.
        let committed = CommittedTerms {
            fingerprints: Some(Fingerprints::default()),
            ..CommittedTerms::default()
        };
        LastCommit {
            committed,
            names: NameSet::default(),
            pools: NameSet::default(),
            links: LinkSet::default(),
        }
    }
}

impl LastCommit {
    pub fn new(committed: CommittedTerms, names: NameSet, links: LinkSet) -> LastCommit {
        LastCommit {
            committed,
            names,
            pools: NameSet::default(),
            links,
        }
    }

    pub fn committed(&self) -> &CommittedTerms {
        &self.committed
    }

    pub fn names(&self) -> &NameSet {
        &self.names
    }

    pub fn recalls_pool(&self, name: &str) -> bool {
        self.pools.may_be_named(name)
    }

    pub fn links(&self) -> &LinkSet {
        &self.links
    }

    /// Until it is known which solve stands, what is so in either must be remembered.
    pub fn lower(&mut self, names: &NameSet, pools: &NameSet, links: &LinkSet) {
        self.names.add_all(names);
        self.pools.add_all(pools);
        self.links.add_all(links);
    }

    pub fn raise(&mut self, committed: CommittedTerms) {
        self.committed = committed;
    }

    /// These are all that there are, since nobody was absent.
    pub fn note_whole_network(&mut self, names: &NameSet, links: &LinkSet) {
        self.names = names.clone();
        self.links = links.clone();
    }
}

/// How a [`LastCommit`] differs from an earlier one.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LastCommitPatch {
    /// The new terms, without their floors and demands.
    rest: CommittedTerms,
    floors: MapPatch<f64>,
    demands: SetPatch,
}

impl LastCommitPatch {
    /// Nothing if the network's names or links differ, as they do only after a survey.
    pub fn between(old: &LastCommit, new: &LastCommit) -> Option<LastCommitPatch> {
        let LastCommit {
            committed,
            names,
            pools,
            links,
        } = new;
        let is_same_network = *names == old.names && *pools == old.pools && *links == old.links;
        is_same_network.then(|| LastCommitPatch {
            rest: CommittedTerms {
                floors: BTreeMap::new(),
                demands: Arc::default(),
                ..*committed
            },
            floors: MapPatch::between(&old.committed.floors, &committed.floors),
            demands: SetPatch::between(&old.committed.demands, &committed.demands),
        })
    }

    pub fn apply(self, old: LastCommit) -> LastCommit {
        let committed = CommittedTerms {
            floors: self.floors.apply(old.committed.floors),
            demands: Arc::new(self.demands.apply(&old.committed.demands)),
            ..self.rest
        };
        LastCommit { committed, ..old }
    }

    pub fn entries(&self) -> usize {
        self.floors.entries() + self.demands.entries()
    }
}
