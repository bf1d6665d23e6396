//! The state directory: one daemon at a time, and files that are replaced whole or not at all.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use base64::prelude::{BASE64_STANDARD, Engine};
use mdo_proto::{Name, Saved, SavedFormat1};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::files::BadInput;

/// The version of `state.json`. Any change to [`Stored`] or [`Saved`] needs a new one, and a migration.
const FORMAT: u64 = 2;
/// Far above the state of a node with the most variables allowed.
const MAX_STATE: u64 = 1 << 30;
/// Bytes written to try the disk: a whole block, since a full one may still take a tiny file.
const TRIAL_SIZE: usize = 4096;
/// Permissions for the daemon's user alone.
pub(super) const PRIVATE: u32 = 0o600;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stored {
    pub name: Name,
    /// When the allocation last changed, in seconds since 1970.
    pub published_at: Option<f64>,
    /// Why the node withdrew its amounts, until it has a place again.
    pub withdrawn: Option<String>,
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
        // Names are compared in their composed form, which earlier releases did not insist on.
        let state = &mdo_model::canonical(envelope.state.get());
        match format {
            FORMAT => serde_json::from_str(state),
            _ => serde_json::from_str::<StoredFormat1>(state).map(Stored::from),
        }
        .map_err(damaged)
    }
}

pub(super) struct Store {
    path: PathBuf,
    /// Whether writes must survive a power cut, and not only the end of the process.
    pub durable: bool,
    _lock: File,
}

impl Store {
    pub fn open(folder: &Path, durable: bool) -> Result<Store, BadInput> {
        let lock = fs::create_dir_all(folder)
            .and_then(|()| OpenOptions::new().create(true).append(true).mode(PRIVATE).open(folder.join("lock")))
            .map_err(|error| {
                BadInput::in_file(
                    folder,
                    format!(
                        "cannot hold the node's state: {error}; set `state_dir` to a folder that this user may write"
                    ),
                )
            })?;
        match lock.try_lock() {
            Ok(()) => Ok(Store {
                path: folder.join("state.json"),
                durable,
                _lock: lock,
            }),
            Err(TryLockError::WouldBlock) => Err(BadInput::in_file(
                folder,
                "is in use by a running node; stop that one, or give this one its own `state_dir`",
            )),
            Err(TryLockError::Error(error)) => Err(BadInput::in_file(
                folder,
                format!("cannot be locked: {error}; put `state_dir` on a local disk"),
            )),
        }
    }

    /// A damaged file is set aside, and the node starts with nothing.
    pub fn load(&self, name: &Name) -> anyhow::Result<Option<Stored>> {
        let refuse = |message: String| Err(BadInput::in_file(&self.path, message).into());
        let mut bytes = Vec::new();
        match File::open(&self.path).and_then(|file| file.take(MAX_STATE).read_to_end(&mut bytes)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(error) => {
                return refuse(format!(
                    "cannot be read: {error}; check its owner and permissions"
                ));
            }
            Ok(_) => {}
        }
        match Stored::decode(&bytes) {
            Ok(stored) if stored.name == *name => Ok(Some(stored)),
            Ok(stored) => refuse(format!(
                "is the state of the node {:?}; restore that name, or give {name} another `state_dir`",
                stored.name
            )),
            Err(Unreadable::Newer(format)) => refuse(format!(
                "has format {format}, and this release reads up to {FORMAT}; run the newer release again"
            )),
            Err(Unreadable::Damaged(how)) => {
                let aside = set_aside(&self.path)?;
                tracing::error!(
                    "{} is damaged ({how}) and was moved to {}; the node starts with no allocation, and gets one when all its neighbours are up",
                    self.path.display(),
                    aside.display()
                );
                Ok(None)
            }
        }
    }

    /// Fails now if a save would, before any neighbour relies on this node. It leaves the folder as it was.
    pub fn check_writable(&self) -> Result<(), BadInput> {
        let attempt = match fs::read(&self.path) {
            Ok(bytes) => write_whole(&self.path, &bytes, PRIVATE, self.durable),
            Err(_) => write_draft(
                &self.path,
                &[b' '; TRIAL_SIZE],
                PRIVATE,
                self.durable,
                |_| Ok(()),
            )
            .and_then(fs::remove_file),
        };
        attempt.map_err(|error| {
            BadInput::in_file(
                &self.path,
                format!(
                    "cannot be written: {error}; set `state_dir` to a folder that this user may write, on a disk with free space"
                ),
            )
        })
    }

    pub fn save(&self, stored: &Stored) -> anyhow::Result<()> {
        write_whole(&self.path, &stored.encode()?, PRIVATE, self.durable)
            .with_context(|| cannot_write(&self.path))
    }
}

pub(super) fn cannot_write(path: &Path) -> String {
    format!(
        "cannot write {}; check the folder, its permissions and its free space, and under systemd `ReadWritePaths=`",
        path.display()
    )
}

/// Renames a damaged file, and returns to what.
pub(super) fn set_aside(path: &Path) -> anyhow::Result<PathBuf> {
    let aside = (1..)
        .map(|n| path.with_extension(format!("damaged-{n}")))
        .find(|path| !path.exists())
        .unwrap_or_default();
    fs::rename(path, &aside).with_context(|| format!("cannot move {} aside", path.display()))?;
    Ok(aside)
}

pub(super) fn write_whole(path: &Path, bytes: &[u8], mode: u32, durable: bool) -> io::Result<()> {
    put_in_place(
        &write_draft(path, bytes, mode, durable, |_| Ok(()))?,
        path,
        durable,
    )
}

pub(super) fn put_in_place(draft: &Path, path: &Path, durable: bool) -> io::Result<()> {
    fs::rename(draft, path).inspect_err(|_| _ = fs::remove_file(draft))?;
    path.parent()
        .filter(|_| durable)
        .map_or(Ok(()), |folder| File::open(folder)?.sync_all())
}

/// Writes a hidden file beside `path`, and returns where. `dress` may set its owner and mode first.
pub(super) fn write_draft(
    path: &Path,
    bytes: &[u8],
    mode: u32,
    durable: bool,
    dress: impl FnOnce(&File) -> io::Result<()>,
) -> io::Result<PathBuf> {
    let draft = path.with_file_name(format!(
        ".{}.new",
        path.file_name().unwrap_or_default().display()
    ));
    // A crash may have left one, and a link planted in its place must not be followed.
    let _ = fs::remove_file(&draft);
    let mut file = OpenOptions::new()
        .write(true)
        .create_new(true)
        .mode(mode)
        .open(&draft)?;
    dress(&file)?;
    file.write_all(bytes)?;
    if durable {
        file.sync_all()?;
    }
    Ok(draft)
}
