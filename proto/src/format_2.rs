//! State as format 2 stored it, and its migration.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::escrow::{Escrow, Lease, LeaseTerm, Opening, PoolUse, Promise, Rights, Usage};
use crate::identity::Name;
use crate::last_commit::{CommittedTerms, Fingerprints, LastCommit};
use crate::links::LinkSet;
use crate::methods::Checkpoints;
use crate::names::NameSet;
use crate::roster::Roster;
use crate::saved::Saved;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SavedFormat2 {
    roster: Roster,
    ledger: Ledger,
    precedent: Precedent,
    checkpoints: Checkpoints,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Ledger {
    is_complete: bool,
    is_withdrawn: bool,
    promises: BTreeMap<Name, Promise>,
    /// By counterpart, and then by pool.
    accounts: BTreeMap<Name, BTreeMap<Name, Range>>,
    lease: OldLease,
}

/// What the node may have been lent. An interrupted publication left the ends apart.
#[derive(Debug, Deserialize)]
struct Range {
    low: f64,
    high: f64,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct OldLease {
    term: Option<LeaseTerm>,
    renewed: Duration,
    has_lapsed: bool,
    #[serde(default)]
    follows_a_release: bool,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Precedent {
    footing: Footing,
    names: NameSet,
    #[serde(default)]
    links: LinkSet,
    /// `links` covers what it said.
    #[serde(default, rename = "custodians")]
    _custodians: IgnoredAny,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Footing {
    fingerprints: Option<Fingerprints>,
    uses: BTreeMap<Name, PoolUse>,
    amounts: BTreeMap<Name, f64>,
    floors: BTreeMap<Name, f64>,
    #[serde(default)]
    demands: Vec<u64>,
    is_cut: bool,
    #[serde(default)]
    was_at_border: bool,
}

impl Ledger {
    /// Each account opens at the low end of its range, and the first audit with its counterpart finds the rest.
    fn loans(&self) -> BTreeMap<Name, Rights> {
        let loan = |(counterpart, ranges): (&Name, &BTreeMap<Name, Range>)| {
            let lows = ranges.iter().map(|(pool, range)| (pool.clone(), range.low));
            let mut rights: Rights = lows.collect();
            // After a lapse the node no longer counted on the loans that it still had on its books.
            if self.lease.has_lapsed {
                rights = rights.without_positive();
            }
            (counterpart.clone(), rights)
        };
        self.accounts.iter().map(loan).collect()
    }

    fn has_gap(&self) -> bool {
        let mut ranges = self.accounts.values().flat_map(BTreeMap::values);
        self.lease.has_lapsed
            || self.lease.follows_a_release
            || ranges.any(|range| range.low != range.high)
    }
}

impl From<SavedFormat2> for Saved {
    fn from(old: SavedFormat2) -> Saved {
        let SavedFormat2 {
            roster,
            ledger,
            precedent,
            checkpoints,
        } = old;
        let footing = precedent.footing;
        let committed = CommittedTerms {
            fingerprints: footing.fingerprints,
            floors: footing.floors,
            demands: BTreeSet::from_iter(footing.demands).into(),
            is_cut: footing.is_cut,
            was_at_border: footing.was_at_border,
        };
        let escrow = Escrow::open(Opening {
            incarnation: roster.incarnation(),
            is_complete: ledger.is_complete,
            is_withdrawn: ledger.is_withdrawn,
            loans: ledger.loans(),
            has_gap: ledger.has_gap(),
            lease: Lease::new(ledger.lease.term, ledger.lease.renewed),
            promises: ledger.promises,
            usage: Usage {
                pools: footing.uses,
                amounts: footing.amounts,
            },
        });
        Saved {
            roster,
            escrow,
            last_commit: LastCommit::new(committed, precedent.names, precedent.links),
            checkpoints,
        }
    }
}
