//! State as format 1 stored it, and its migration.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::identity::{Identity, Name};
use crate::ledger::{Amounts, Direction, Ledger, Partner, Promise};
use crate::methods::Checkpoints;
use crate::precedent::Precedent;
use crate::roster::Roster;
use crate::saved::Saved;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SavedFormat1 {
    life: u64,
    member: bool,
    holdings: BTreeMap<Name, Holding>,
    shares: Amounts,
    known: BTreeMap<Name, u64>,
    departed: Vec<(Name, u64)>,
    heirs: BTreeMap<Name, Vec<(Name, u64)>>,
    has_dismissed: bool,
    /// A Bloom filter, from which no name can be read back. The next whole solve brings them all.
    #[serde(rename = "names")]
    _names: IgnoredAny,
    checkpoints: Checkpoints,
}

#[derive(Debug, Deserialize)]
struct Holding {
    published: Option<f64>,
    reserved: f64,
    partners: Vec<u64>,
}

impl From<Holding> for Promise {
    /// The direction and the roles were not stored. The next solve that has all partners sets them.
    fn from(holding: Holding) -> Promise {
        let partners = holding.partners.into_iter();
        Promise {
            published: holding.published,
            reserved: holding.reserved,
            direction: Direction::Neither,
            is_own: false,
            partners: partners.map(|id| Partner { id, grants: true }).collect(),
        }
    }
}

impl From<SavedFormat1> for Saved {
    fn from(old: SavedFormat1) -> Saved {
        let identity = |(name, life): (Name, u64)| Identity { name, life };
        let mut roster = Roster::new(old.life);
        for node in old.departed {
            roster.record_departure(identity(node));
        }
        for node in old.known {
            roster.admit(identity(node));
        }
        for (leaver, nodes) in old.heirs {
            roster.add_behind(&leaver, nodes.into_iter().map(identity));
        }
        if old.has_dismissed {
            roster.note_dismissal();
        }
        let holdings = old.holdings.into_iter();
        let promises = holdings
            .map(|(name, holding)| (name, holding.into()))
            .collect();
        Saved {
            roster,
            ledger: Ledger::migrated(old.member, promises, &old.shares),
            precedent: if old.member {
                Precedent::unknown()
            } else {
                Precedent::default()
            },
            checkpoints: old.checkpoints,
        }
    }
}
