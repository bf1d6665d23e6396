//! State as format 2 stored it, and its migration.

use serde::Deserialize;

use crate::saved::Saved;

#[derive(Debug, Deserialize)]
#[serde(transparent)]
pub struct SavedFormat2(Saved);

impl From<SavedFormat2> for Saved {
    fn from(old: SavedFormat2) -> Saved {
        old.0
    }
}
