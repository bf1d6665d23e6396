//! The state directory, which one daemon at a time may use.

mod format;
mod revision;

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use mdo_proto::Name;

use self::format::{Encoded, NEWEST_FORMAT};
pub use self::format::{Stored, Unreadable};
pub(super) use self::revision::{Revision, Revisions};
use super::disk::{
    PRIVATE, cannot_write, create_draft, create_folder, draft_of, set_aside, write_whole,
};
use crate::files::BadInput;

/// Far above the state of a node with the most variables allowed.
const MAX_STATE: u64 = 1 << 30;
/// Bytes written to try the disk: a whole block, since a full one may still take a tiny file.
const TRIAL_SIZE: usize = 4096;

pub(super) struct Store {
    path: PathBuf,
    /// Holds a copy of the last whole state, while `path` holds a patch.
    base_path: PathBuf,
    last_whole: Option<Encoded>,
    /// Whether writes must survive a power cut, and not only the end of the process.
    pub durable: bool,
    /// A host of a fleet is a new one at each start, so it neither reads nor writes a state.
    keeps_state: bool,
    _lock: File,
}

impl Store {
    pub fn open(folder: &Path, durable: bool) -> Result<Store, BadInput> {
        let lock = create_folder(folder, durable)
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
                base_path: folder.join("base.json"),
                last_whole: None,
                durable,
                keeps_state: true,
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

    pub fn keep_no_state(&mut self) {
        self.keeps_state = false;
    }

    /// A damaged file is set aside, and the node starts with nothing.
    pub fn load(&self, name: &Name) -> anyhow::Result<Option<Stored>> {
        let refuse = |message: String| Err(BadInput::in_file(&self.path, message).into());
        if !self.keeps_state {
            return Ok(None);
        }
        let Some(bytes) = read(&self.path)? else {
            return Ok(None);
        };
        match Stored::decode_beside(&bytes, read(&self.base_path)?.as_deref()) {
            Ok(stored) if stored.name == *name => Ok(Some(stored)),
            Ok(stored) => refuse(format!(
                "is the state of the node {:?}; restore that name, or give {name} another `state_dir`",
                stored.name
            )),
            Err(Unreadable::Newer(format)) => refuse(format!(
                "has format {format}, and this release reads up to {NEWEST_FORMAT}; run the newer release again"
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
            Err(_) => self.write_trial(),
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

    fn write_trial(&self) -> io::Result<()> {
        let draft = draft_of(&self.path, "new");
        let mut file = create_draft(&draft, PRIVATE)?;
        file.write_all(&[b' '; TRIAL_SIZE])?;
        if self.durable {
            file.sync_all()?;
        }
        fs::remove_file(draft)
    }

    pub fn save(&mut self, stored: &Stored<Revision>) -> anyhow::Result<()> {
        match &stored.saved {
            _ if !self.keeps_state => Ok(()),
            Revision::Whole(saved) => {
                let whole = Encoded::whole(&stored.with(&**saved))?;
                self.write(&self.path, &whole)?;
                self.last_whole = Some(whole);
                // A patch is written beside whatever base there is, so an old one must go.
                match fs::remove_file(&self.base_path) {
                    Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
                    removal => removal.with_context(|| cannot_write(&self.base_path)),
                }
            }
            Revision::Patch(patch) => {
                let base = self.last_whole.as_ref().context("a patch has no base")?;
                if !self.base_path.exists() {
                    self.write(&self.base_path, base)?;
                }
                self.write(&self.path, &Encoded::patched(&stored.with(&**patch), base)?)
            }
        }
    }

    fn write(&self, path: &Path, encoded: &Encoded) -> anyhow::Result<()> {
        write_whole(path, &encoded.bytes, PRIVATE, self.durable).with_context(|| cannot_write(path))
    }
}

/// Nothing if there is no such file.
fn read(path: &Path) -> Result<Option<Vec<u8>>, BadInput> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_STATE).read_to_end(&mut bytes)) {
        Ok(_) => Ok(Some(bytes)),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(BadInput::in_file(
            path,
            format!("cannot be read: {error}; check its owner and permissions"),
        )),
    }
}
