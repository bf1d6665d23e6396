//! `tokens.json`, which takes the tokens through an orderly restart.
//!
//! It is emptied before they are used, so a crash makes none. Even empty, it shows that the host has had a share of a
//! quota, so that `starts_full` does not fill the fleet again.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use mdo_proto::Name;
use mdo_proto::tokens::Savings;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use super::Limiters;
use crate::daemon::clock::{since_boot, wall_time};
use crate::daemon::disk::{PRIVATE, cannot_write, set_aside, write_whole};
use crate::files::BadInput;

const FORMAT: u32 = 1;
/// How long a stop waits for the disk. After that the tokens are lost.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Deserialize)]
struct Header {
    format: u32,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(in crate::daemon) struct Record {
    format: u32,
    /// When it was written, in seconds since 1970 and since the boot.
    wall_time: f64,
    since_boot: f64,
    limiters: BTreeMap<Name, Savings>,
}

impl Record {
    fn of(limiters: BTreeMap<Name, Savings>) -> Record {
        Record {
            format: FORMAT,
            wall_time: wall_time().as_secs_f64(),
            since_boot: since_boot().as_secs_f64(),
            limiters,
        }
    }

    /// The time of day may have been set back, and the time since boot may have begun again.
    fn age(&self) -> f64 {
        let now = Record::of(BTreeMap::new());
        let by_either = (now.wall_time - self.wall_time).max(now.since_boot - self.since_boot);
        by_either.max(0.0)
    }
}

#[derive(Clone)]
pub(in crate::daemon) struct SavingsFile {
    path: PathBuf,
    /// Whether it exists. The lock is held while it is written.
    exists: Arc<Mutex<bool>>,
}

impl SavingsFile {
    /// Returns what an earlier run has left, if any has. The caller must hold the folder's lock.
    pub fn open(folder: &Path) -> anyhow::Result<(SavingsFile, Option<Record>)> {
        let path = folder.join("tokens.json");
        let record = match std::fs::read(&path) {
            Ok(bytes) => Some(parse(&path, &bytes)?),
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            Err(error) => {
                return Err(BadInput::in_file(
                    &path,
                    format!("cannot be read: {error}; mend its permissions, or delete it"),
                )
                .into());
            }
        };
        let exists = Arc::new(Mutex::new(record.is_some()));
        let file = SavingsFile { path, exists };
        if record.is_some() {
            file.write(&Record::of(BTreeMap::new()))?;
        }
        Ok((file, record))
    }

    fn write(&self, record: &Record) -> anyhow::Result<()> {
        write_whole(&self.path, &serde_json::to_vec(record)?, PRIVATE, true)
            .with_context(|| cannot_write(&self.path))
    }

    /// On a thread of its own, since the disk may hang. An empty record never replaces another.
    fn begin_write(&self, record: Record) -> oneshot::Receiver<()> {
        let (file, (done, written)) = (self.clone(), oneshot::channel());
        let _ = std::thread::Builder::new().spawn(move || {
            let mut exists = file.exists.lock();
            let has_existed = std::mem::replace(&mut *exists, true);
            if (!has_existed || !record.limiters.is_empty())
                && let Err(error) = file.write(&record)
            {
                tracing::error!("{error:#}");
            }
            let _ = done.send(());
        });
        written
    }

    fn is_known_missing(&self) -> bool {
        self.exists.try_lock().is_some_and(|exists| !*exists)
    }
}

fn parse(path: &Path, bytes: &[u8]) -> anyhow::Result<Record> {
    if let Ok(Header { format }) = serde_json::from_slice(bytes)
        && format > FORMAT
    {
        let fault = format!(
            "has the format {format}, of a later release; run that release, or delete the file and lose its tokens"
        );
        return Err(BadInput::in_file(path, fault).into());
    }
    serde_json::from_slice(bytes).or_else(|error| {
        let aside = set_aside(path)?;
        tracing::warn!(
            "{} is damaged ({error}), and is now {}; the buckets start empty",
            path.display(),
            aside.display()
        );
        Ok(Record::of(BTreeMap::new()))
    })
}

impl Limiters {
    pub fn restore(&self, record: &Record) {
        self.with_desk(|desk, now| desk.restore(&record.limiters, record.age(), now));
    }

    /// Call it when a quota may have had its first share.
    pub fn note_run(&self) {
        if self.savings.is_known_missing() {
            drop(self.savings.begin_write(Record::of(BTreeMap::new())));
        }
    }

    /// Empties the buckets into the file.
    pub async fn save(&self) {
        // The clocks are read first, so that the tokens never seem younger than they are.
        let mut record = Record::of(BTreeMap::new());
        record.limiters = self.with_desk(|desk, now| desk.take_savings(now));
        record
            .limiters
            .retain(|_, savings| *savings != Savings::default());
        if !record.limiters.is_empty() {
            let _ = tokio::time::timeout(PATIENCE, self.savings.begin_write(record)).await;
        }
    }
}
