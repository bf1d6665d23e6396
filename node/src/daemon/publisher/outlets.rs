//! Passes the shown amounts to the limiters, the output file, the hook and the watchers. Any thread may use it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use mdo_model::Problem;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{Notify, watch};

use super::shown::{Shown, Update};
use crate::daemon::allocation::Allocation;
use crate::daemon::clock::Clock;
use crate::daemon::disk::cannot_write;
use crate::daemon::hook::{HookRunner, HookState};
use crate::daemon::limiter::Limiters;
use crate::daemon::output_file;
use crate::files::{Hook, NodeFile};

/// Each thread that writes the output file has its own draft.
#[derive(Debug, Clone, Copy)]
pub(in crate::daemon) enum Occasion {
    Save,
    Reload,
    LeaseEnd,
    Stop,
}

impl Occasion {
    fn suffix(self) -> &'static str {
        match self {
            Occasion::Save => "new",
            Occasion::Reload => "reloaded",
            Occasion::LeaseEnd => "expired",
            Occasion::Stop => "stopped",
        }
    }

    /// The others must get through while a sync hangs.
    fn may_sync(self) -> bool {
        matches!(self, Occasion::Save | Occasion::Reload)
    }
}

/// The amounts at this moment.
pub(in crate::daemon) struct Published {
    pub allocation: Arc<Allocation>,
    pub withdrawn: Option<String>,
    pub lease_left: Option<Duration>,
}

/// What the node's file says of the outlets.
struct Target {
    output_file: PathBuf,
    hook: Option<Hook>,
    port: u16,
    problem: Arc<Problem>,
}

impl Target {
    fn of(file: &NodeFile) -> Target {
        Target {
            output_file: file.output_file.clone(),
            hook: file.hook.clone(),
            port: file.listen.port(),
            problem: file.problem.clone(),
        }
    }
}

struct Subscribers {
    watchers: watch::Sender<Arc<Allocation>>,
    hook: HookRunner,
}

struct State {
    shown: Shown,
    target: Target,
    /// Nothing once the daemon ends.
    subscribers: Option<Subscribers>,
}

impl State {
    fn run_hook(&self) {
        let Target {
            hook,
            port,
            problem,
            ..
        } = &self.target;
        if let Some(subscribers) = &self.subscribers {
            subscribers.hook.request(
                hook.as_ref(),
                *port,
                problem.variables(),
                &self.shown.current,
            );
        }
    }

    fn hook_state(&self) -> HookState {
        let subscribers = self.subscribers.as_ref();
        subscribers
            .map(|subscribers| subscribers.hook.state())
            .unwrap_or_default()
    }
}

struct InFile {
    path: PathBuf,
    allocation: Arc<Allocation>,
}

pub(in crate::daemon) struct Outlets {
    clock: Clock,
    durable: bool,
    limiters: Arc<Limiters>,
    /// Never held while waiting for a disk.
    state: Mutex<State>,
    /// Held while the output file is replaced, and never by the daemon's loop.
    in_file: Mutex<Option<InFile>>,
    changes: watch::Receiver<Arc<Allocation>>,
    /// Rings when the lease may end sooner than it did.
    pub(super) lease_shortened: Notify,
}

impl Outlets {
    pub(super) fn new(
        file: &NodeFile,
        update: Update,
        hook: HookRunner,
        limiters: Arc<Limiters>,
        clock: Clock,
        durable: bool,
    ) -> Outlets {
        let mut shown = Shown::new(update);
        shown.advance(clock.now());
        limiters.configure(&file.limiters);
        follow(&limiters, &shown);
        let (watchers, changes) = watch::channel(shown.current.clone());
        let state = State {
            shown,
            target: Target::of(file),
            subscribers: Some(Subscribers { watchers, hook }),
        };
        Outlets {
            clock,
            durable,
            limiters,
            state: Mutex::new(state),
            in_file: Mutex::new(None),
            changes,
            lease_shortened: Notify::new(),
        }
    }

    /// Whoever looks first after the lease's end withdraws the amounts.
    fn state(&self) -> MutexGuard<'_, State> {
        let mut state = self.state.lock();
        state.shown.advance(self.clock.now());
        state
    }

    pub fn current(&self) -> Arc<Allocation> {
        self.state().shown.current.clone()
    }

    pub fn published(&self) -> Published {
        let shown = &self.state().shown;
        Published {
            allocation: shown.current.clone(),
            withdrawn: shown.withdrawn(),
            lease_left: shown.lease_end.map(|end| self.clock.until(end)),
        }
    }

    /// It changes when there is a new [`Outlets::current`], and closes when the daemon ends.
    pub fn changes(&self) -> watch::Receiver<Arc<Allocation>> {
        self.changes.clone()
    }

    pub fn hook_state(&self) -> HookState {
        self.state().hook_state()
    }

    pub(super) fn with_shown<T>(&self, act: impl FnOnce(&mut Shown) -> T) -> T {
        let shown = &mut self.state().shown;
        let result = act(shown);
        self.limiters.set_lease_end(shown.lease_end);
        result
    }

    pub(super) fn begin_write(&self, file: &NodeFile) {
        let mut state = self.state();
        state.target.problem = file.problem.clone();
        state.shown.begin_write();
    }

    pub(super) fn end_write(&self, update: Update) {
        let shown = &mut self.state().shown;
        shown.end_write(update, self.clock.now());
        follow(&self.limiters, shown);
        self.lease_shortened.notify_one();
    }

    /// Takes a reloaded file. A hook that has failed is tried again at once, since it may have been mended.
    pub(super) fn retarget(&self, file: &NodeFile) {
        let mut state = self.state();
        self.limiters.configure(&file.limiters);
        follow(&self.limiters, &state.shown);
        let old = std::mem::replace(&mut state.target, Target::of(file));
        let has_changed = old.hook != file.hook || old.output_file != file.output_file;
        let hook = state.hook_state();
        let has_work = state.shown.current.published_at.is_some() || hook.is_applied.is_some();
        if has_changed && has_work || hook.has_just_failed {
            state.run_hook();
        }
    }

    /// Brings the output file up to date.
    pub(super) fn write_file(&self, occasion: Occasion) -> anyhow::Result<()> {
        let path = self.state().target.output_file.clone();
        self.write_file_at(&path, occasion)
    }

    pub fn write_file_at(&self, path: &Path, occasion: Occasion) -> anyhow::Result<()> {
        while !self
            .try_to_write(path, occasion)
            .with_context(|| cannot_write(path))?
        {}
        Ok(())
    }

    /// Returns false if the amounts changed while it waited for the disk.
    fn try_to_write(&self, path: &Path, occasion: Occasion) -> std::io::Result<bool> {
        let allocation = self.current();
        let is_the_same =
            |old: &InFile| old.path == path && Arc::ptr_eq(&old.allocation, &allocation);
        if self.in_file.lock().as_ref().is_some_and(is_the_same) {
            return Ok(true);
        }
        let durable = self.durable && occasion.may_sync();
        let staged = output_file::stage(path, allocation.to_json()?, occasion.suffix(), durable)?;
        let mut in_file = self.in_file.lock();
        if !Arc::ptr_eq(&allocation, &self.current()) {
            staged.discard();
            return Ok(false);
        }
        let written = staged.commit()?;
        let path = path.to_owned();
        *in_file = Some(InFile { path, allocation });
        drop(in_file);
        if durable {
            written.sync()?;
        }
        Ok(true)
    }

    /// Tells the hook and the watchers, if the amounts are new to them.
    pub(super) fn announce(&self) {
        let state = self.state();
        let Some(Subscribers { watchers, .. }) = &state.subscribers else {
            return;
        };
        if !Arc::ptr_eq(&watchers.borrow(), &state.shown.current) {
            follow(&self.limiters, &state.shown);
            state.run_hook();
            watchers.send_replace(state.shown.current.clone());
        }
    }

    pub(super) fn run_hook(&self) {
        self.state().run_hook();
    }

    /// What the hook was last given lowers an amount.
    pub(super) fn note_lowering(&self) {
        if let Some(subscribers) = &self.state().subscribers {
            subscribers.hook.note_lowering();
        }
    }

    /// Ends the watchers' streams, and returns the hook to be waited for.
    pub(super) fn close(&self) -> Option<HookRunner> {
        Some(self.state().subscribers.take()?.hook)
    }
}

fn follow(limiters: &Limiters, shown: &Shown) {
    limiters.follow(
        &shown.current.allocation,
        &shown.without_lease,
        shown.lease_end,
    );
}
