//! What `state.json` holds, in this format and the earlier ones.

use base64::prelude::{BASE64_STANDARD, Engine};
use mdo_proto::{Name, Saved, SavedFormat1, SavedFormat2};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::daemon::clock::ClockRecord;

/// The version of `state.json`. Any change to [`Stored`] or [`Saved`] needs a new one, and a migration.
pub(super) const FORMAT: u64 = 3;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stored {
    pub name: Name,
    /// When the allocation last changed, in seconds since 1970.
    pub published_at: Option<f64>,
    /// Why the node withdrew its amounts, until it has a place again.
    pub withdrawn: Option<String>,
    /// Nothing in formats 1 and 2, whose times are those of the wall clock.
    pub clock: Option<ClockRecord>,
    pub saved: Saved,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredFormat1 {
    name: Name,
    published_at: Option<f64>,
    saved: SavedFormat1,
}

impl From<StoredFormat1> for Stored {
    fn from(old: StoredFormat1) -> Stored {
        Stored {
            name: old.name,
            published_at: old.published_at,
            withdrawn: None,
            clock: None,
            saved: old.saved.into(),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct StoredFormat2 {
    name: Name,
    published_at: Option<f64>,
    withdrawn: Option<String>,
    saved: SavedFormat2,
}

impl From<StoredFormat2> for Stored {
    fn from(old: StoredFormat2) -> Stored {
        Stored {
            name: old.name,
            published_at: old.published_at,
            withdrawn: old.withdrawn,
            clock: None,
            saved: old.saved.into(),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Envelope<'a> {
    format: u64,
    /// Of `state` as it is written, since a changed digit would still be valid JSON.
    sha256: String,
    #[serde(borrow)]
    state: &'a RawValue,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Unreadable {
    Damaged(String),
    Newer(u64),
}

fn digest(state: &RawValue) -> String {
    // White space at the ends of lines may have been changed by an editor or a transfer.
    let text: String = state.get().lines().map(str::trim).collect();
    BASE64_STANDARD.encode(ring::digest::digest(&ring::digest::SHA256, text.as_bytes()))
}

impl Stored {
    pub fn encode(&self) -> serde_json::Result<Vec<u8>> {
        let state = serde_json::value::to_raw_value(self)?;
        let mut bytes = serde_json::to_vec(&Envelope {
            format: FORMAT,
            sha256: digest(&state),
            state: &state,
        })?;
        bytes.push(b'\n');
        Ok(bytes)
    }

    pub fn decode(bytes: &[u8]) -> Result<Stored, Unreadable> {
        #[derive(Deserialize)]
        struct Version {
            format: u64,
        }
        let damaged = |error: serde_json::Error| Unreadable::Damaged(error.to_string());
        let text = crate::files::decode_text(bytes)
            .ok_or(Unreadable::Damaged("it is not text".to_owned()))?;
        let Version { format } = serde_json::from_str(&text).map_err(damaged)?;
        if format > FORMAT {
            return Err(Unreadable::Newer(format));
        }
        let envelope: Envelope = serde_json::from_str(&text).map_err(damaged)?;
        if envelope.sha256 != digest(envelope.state) {
            return Err(Unreadable::Damaged(
                "its checksum does not match".to_owned(),
            ));
        }
        let state = envelope.state.get();
        // Names are compared in their composed form, which earlier releases did not insist on.
        let composed = || mdo_model::canonical(state);
        match format {
            FORMAT => serde_json::from_str(state),
            2 => serde_json::from_str::<StoredFormat2>(&composed()).map(Stored::from),
            _ => serde_json::from_str::<StoredFormat1>(&composed()).map(Stored::from),
        }
        .map_err(damaged)
    }
}
