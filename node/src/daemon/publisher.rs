//! Stores the node's state, and then shows its allocation to other programs.

use std::sync::Arc;

use anyhow::Context;
use mdo_proto::Saved;
use tokio::sync::watch;

use super::allocation::{Allocation, unix_time};
use super::clock::Clock;
use super::disk::cannot_write;
use super::hook::HookRunner;
use super::limiter::Limiters;
use super::store::{Store, Stored};
use super::{output_file, steady};
use crate::files::NodeFile;

pub(super) struct Publisher {
    store: Store,
    clock: Clock,
    limiters: Arc<Limiters>,
    watchers: watch::Sender<Arc<Allocation>>,
    pub hook: HookRunner,
    pub current: Allocation,
    /// Why the node withdrew its amounts, until it has a place again.
    pub withdrawn: Option<String>,
}

impl Publisher {
    /// Publishes `saved`, since the host may have been rebooted. It is what the node made of `stored` as it
    /// started, and holds less if a lease ran out meanwhile.
    pub fn open(
        file: &NodeFile,
        store: Store,
        clock: Clock,
        stored: Option<Stored>,
        saved: &Saved,
        limiters: Arc<Limiters>,
    ) -> anyhow::Result<Publisher> {
        let allocation = saved.published();
        let withdrawn = stored.as_ref().and_then(|stored| stored.withdrawn.clone());
        let is_as_stored = |stored: &Stored| {
            stored.saved.published() == allocation && stored.saved.is_member() == saved.is_member()
        };
        let (published_at, has_changed) = match stored {
            Some(stored) if is_as_stored(&stored) => (stored.published_at, false),
            Some(_) => ((!allocation.is_empty()).then(unix_time), true),
            None => (None, false),
        };
        let old_file = output_file::read(&file.output_file);
        let shown = old_file
            .as_ref()
            .and_then(|old| serde_json::from_slice::<Allocation>(old).ok());
        let shown = shown.map(|shown| shown.allocation).unwrap_or_default();
        let current = Allocation {
            name: file.name.clone(),
            allocation: steady::resumed(saved, &shown, file.settings.tolerance),
            published_at,
        };
        // An output file that outlived its state holds amounts that the node can no longer vouch for.
        let is_stale = old_file.is_some_and(|old| current.to_json().is_ok_and(|new| new != old));
        limiters.configure(&file.limiters, &current.allocation);
        let publisher = Publisher {
            store,
            clock,
            limiters,
            watchers: watch::Sender::new(Arc::new(current.clone())),
            hook: HookRunner::start(),
            current,
            withdrawn,
        };
        publisher.show(file, is_stale || has_changed || published_at.is_some())?;
        Ok(publisher)
    }

    pub fn subscribe(&self) -> watch::Receiver<Arc<Allocation>> {
        self.watchers.subscribe()
    }

    /// `agreed` says that a solve has just succeeded, which counts even for a node without variables.
    pub fn save(&mut self, file: &NodeFile, saved: &Saved, agreed: bool) -> anyhow::Result<()> {
        let tolerance = file.settings.tolerance;
        let allocation = steady::allocation(saved, &self.current.allocation, tolerance);
        let has_returned = saved.is_member() && self.withdrawn.take().is_some();
        let agreed = has_returned || agreed && self.withdrawn.is_none();
        let published_at = match self.current.published_at {
            _ if allocation.is_empty() && !agreed && !saved.is_member() => None,
            Some(then) if allocation == self.current.allocation => Some(then),
            _ => (agreed || !allocation.is_empty() || self.current.published_at.is_some())
                .then(unix_time),
        };
        self.store.save(&Stored {
            name: file.name.clone(),
            published_at,
            withdrawn: self.withdrawn.clone(),
            clock: Some(self.clock.record()),
            saved: saved.clone(),
        })?;
        if published_at != self.current.published_at || allocation != self.current.allocation {
            (self.current.allocation, self.current.published_at) = (allocation, published_at);
            self.limiters.follow(&self.current.allocation);
            self.show(file, true)?;
            self.watchers.send_replace(Arc::new(self.current.clone()));
        }
        Ok(())
    }

    /// Stores why the node has withdrawn, so that it can still say so after a restart.
    pub fn note_withdrawal(
        &mut self,
        file: &NodeFile,
        saved: &Saved,
        reason: &str,
    ) -> anyhow::Result<()> {
        self.withdrawn = Some(reason.to_owned());
        self.save(file, saved, false)
    }

    pub fn show(&self, file: &NodeFile, run_hook: bool) -> anyhow::Result<()> {
        let path = &file.output_file;
        output_file::write(path, &self.current.to_json()?, self.store.durable)
            .with_context(|| cannot_write(path))?;
        if run_hook {
            self.hook.request(file, &self.current);
        }
        Ok(())
    }
}
