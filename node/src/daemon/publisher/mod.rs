//! Stores the node's state, and then shows its allocation to other programs. The daemon's loop never waits in here.
//!
//! | File | Job |
//! |---|---|
//! | `shown` | Which amounts may be shown when |
//! | `outlets` | Passes them to the limiters, the output file, the hook and the watchers |
//! | `writer` | The thread that stores a state and then shows it |
//! | `expiry` | The task that acts at the lease's end |

mod expiry;
mod outlets;
mod shown;
mod writer;

use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::Context;
use mdo_proto::Saved;
use tokio::sync::{oneshot, watch};
use tokio::task::JoinHandle;
use tokio::time::timeout;

pub(super) use self::outlets::{Occasion, Outlets};
use self::shown::{Shown, Update};
pub(super) use self::writer::Save;
use self::writer::{Amounts, Job, State, Writer};
use super::allocation::{Allocation, unix_time};
use super::clock::Clock;
use super::hook::HookRunner;
use super::limiter::Limiters;
use super::steady;
use super::store::{Revisions, Store, Stored};
use crate::files::NodeFile;

/// How long a stop waits for the write under way, and then for its own.
const STOP_PATIENCE: Duration = Duration::from_secs(1);
const WRITER_GONE: &str = "the thread that writes the state has ended";

/// What a start found on the disk.
pub(super) struct Found {
    pub stored: Option<Stored>,
    /// The output file, and what it says if it can be understood.
    pub has_output: bool,
    pub shown: Option<Allocation>,
}

pub(super) struct Publisher {
    pub outlets: Arc<Outlets>,
    clock: Clock,
    revisions: Revisions,
    jobs: mpsc::SyncSender<Job>,
    write: Option<oneshot::Receiver<anyhow::Result<()>>>,
    hook_successes: watch::Receiver<u64>,
    expiry: JoinHandle<()>,
}

impl Publisher {
    /// Publishes `saved`, since the host may have been rebooted. It is what the node made of the stored state as it
    /// started, and holds less if a lease ran out meanwhile. This waits for the disk.
    pub fn open(
        file: &NodeFile,
        store: Store,
        found: Found,
        saved: &Saved,
        clock: Clock,
        limiters: Arc<Limiters>,
    ) -> anyhow::Result<Publisher> {
        let tolerance = file.settings.tolerance;
        let published = saved.published();
        let is_as_stored = |stored: &Stored| {
            stored.saved.published() == published && stored.saved.is_member() == saved.is_member()
        };
        let (published_at, has_changed) = match &found.stored {
            Some(stored) if is_as_stored(stored) => (stored.published_at, false),
            Some(_) => ((!published.is_empty()).then(unix_time), true),
            None => (None, false),
        };
        let shown = found.shown.as_ref().map(|shown| shown.allocation.clone());
        let stored: Vec<_> = saved.amounts().collect();
        let amounts = steady::resumed(&stored, &shown.unwrap_or_default(), tolerance);
        let withdrawn = found.stored.and_then(|stored| stored.withdrawn);
        let update = Update {
            allocation: Allocation {
                name: file.name.clone(),
                allocation: amounts.clone(),
                published_at,
                expires_at: None,
            },
            without_lease: steady::without_lease(&stored, &amounts, tolerance),
            lease_end: saved.lease_end(),
            withdrawn: withdrawn.clone(),
        };
        // An output file that outlived its state holds amounts that the node can no longer vouch for.
        let is_stale = found.has_output && found.shown.as_ref() != Some(&update.allocation);
        let hook = HookRunner::start();
        let hook_successes = hook.successes();
        let outlets = Arc::new(Outlets::new(
            file,
            update,
            hook,
            limiters,
            clock,
            store.durable,
        ));
        outlets.write_file(Occasion::Save)?;
        if is_stale || has_changed || published_at.is_some() {
            outlets.run_hook();
            // The last run before the stop may have failed to apply a lowering.
            outlets.note_lowering();
        }
        let writer = Writer {
            store,
            outlets: outlets.clone(),
            clock,
            tolerance,
            withdrawn,
            amounts: Amounts::new(amounts, &stored),
        };
        Ok(Publisher {
            expiry: tokio::spawn(expiry::watch(outlets.clone(), clock)),
            outlets,
            clock,
            revisions: Revisions::default(),
            jobs: writer.spawn()?,
            write: None,
            hook_successes,
        })
    }

    /// Only while no other is under way.
    pub fn begin_save(&mut self, file: &NodeFile, saved: &Saved, save: Save) -> anyhow::Result<()> {
        let state = State {
            revision: self.revisions.next(saved),
            published: saved.amounts().collect(),
            is_member: saved.is_member(),
            lease_end: saved.lease_end(),
        };
        self.outlets.begin_write(file);
        let (done, write) = oneshot::channel();
        self.jobs
            .try_send(Job { save, state, done })
            .ok()
            .context(WRITER_GONE)?;
        self.write = Some(write);
        Ok(())
    }

    pub fn is_writing(&self) -> bool {
        self.write.is_some()
    }

    /// Waits for the write under way, or else for the hook to succeed. Cancelling it loses nothing.
    pub async fn progress(&mut self) -> anyhow::Result<()> {
        let Some(write) = &mut self.write else {
            return Ok(self.hook_successes.changed().await?);
        };
        let result = write.await;
        self.write = None;
        result.context(WRITER_GONE)?
    }

    /// Takes the node's lease while it has states that are not shown yet.
    pub fn shorten_lease(&self, end: Option<Duration>) {
        self.change_lease(|shown| shown.shorten_lease(end));
    }

    /// Takes the node's lease once all its states are shown. Returns whether that brings expired amounts back,
    /// which takes a save.
    pub fn renew_lease(&self, end: Option<Duration>) -> bool {
        let has_expired = self.change_lease(|shown| shown.renew_lease(end));
        has_expired && end.is_none_or(|end| self.clock.now() < end)
    }

    /// Returns whether the amounts had expired.
    fn change_lease(&self, change: impl FnOnce(&mut Shown)) -> bool {
        self.outlets.with_shown(|shown| {
            let old = shown.lease_end;
            change(shown);
            if shown
                .lease_end
                .is_some_and(|new| old.is_none_or(|old| new < old))
            {
                self.outlets.lease_shortened.notify_one();
            }
            shown.has_expired()
        })
    }

    pub fn retarget(&self, file: &NodeFile) {
        self.outlets.retarget(file);
    }

    /// Leaves the lease's end in the output file, and waits for the hook. Each wait has a deadline.
    pub async fn close(&mut self) {
        if self.is_writing() && timeout(STOP_PATIENCE, self.progress()).await.is_err() {
            tracing::warn!(
                "a write to the disk has not ended; the next start goes on from the last that did"
            );
        }
        self.expiry.abort();
        self.outlets.announce();
        let hook = self.outlets.close();
        self.outlets
            .with_shown(|shown| shown.finish(self.clock.now()));
        expiry::write_without_sync(&self.outlets, Occasion::Stop, STOP_PATIENCE).await;
        if let Some(hook) = hook {
            hook.finish().await;
        }
    }
}
