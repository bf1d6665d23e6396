//! What the daemon does when its operator asks.

use mdo_proto::Name;
use tokio::sync::oneshot;

use super::{Daemon, Parting};
use crate::daemon::control::Reply;
use crate::daemon::request::Request;

impl Daemon {
    pub(super) fn handle_request(&mut self, request: Request) {
        match request {
            Request::Reload(asker) | Request::Leave(asker) if self.parting.is_some() => {
                let _ = asker.send(Reply::Rejected("the node is about to exit".to_owned()));
            }
            Request::Reload(asker) => {
                let reply = match self.reload() {
                    Ok(warnings) if warnings.is_empty() => Reply::Reloaded,
                    Ok(warnings) => Reply::ReloadedWithWarnings(warnings),
                    Err(error) => self.reject_reload(&error),
                };
                self.is_snapshot_stale = true;
                let _ = asker.send(reply);
            }
            Request::Leave(asker) => self.leave(asker),
            Request::ObservedGeneration(asker) => {
                self.take_parameters();
                self.awaiting.push((self.node.edition(), asker));
                self.answer_awaiting();
            }
        }
    }

    /// Gives the node its problem with the newest values.
    pub(super) fn take_parameters(&mut self) {
        self.tuned.borrow_and_update().put_into(&mut self.file);
        if self.parting.is_none() {
            self.node
                .reload(self.options.node_config(&self.file), self.now());
        }
    }

    pub(super) fn answer_awaiting(&mut self) {
        self.awaiting.retain(|(_, asker)| !asker.is_closed());
        let Some(observed_generation) = self.node.observed_generation() else {
            return;
        };
        let is_answered = |(edition, _): &mut (u64, _)| *edition <= observed_generation.edition;
        for (_, asker) in self.awaiting.extract_if(.., is_answered) {
            let _ = asker.send(observed_generation.failure.clone());
        }
    }

    fn leave(&mut self, asker: oneshot::Sender<Reply>) {
        if !self.file.settings.method.keeps_promises() {
            let reason = "under `multicast` no node can leave; stop it, and remove it from its neighbours' files";
            let _ = asker.send(Reply::Rejected(reason.to_owned()));
            return;
        }
        let warnings = self.warn_of_splits([&self.file.name]);
        let untold = self.node.leave(self.now());
        let until = self.now() + self.file.node_config().timeout;
        self.parting = Some(Parting::Leaving {
            asker,
            untold,
            warnings,
            until,
        });
    }

    /// Logs and returns the warnings. It must come before the node acts, which forgets how the network was.
    pub(super) fn warn_of_splits<'a>(
        &self,
        leavers: impl IntoIterator<Item = &'a Name>,
    ) -> Vec<String> {
        leavers
            .into_iter()
            .filter_map(|leaver| self.node.split_warning(leaver))
            .map(|warning| format!("this splits the network: {warning}"))
            .inspect(|warning| tracing::warn!("{warning}"))
            .collect()
    }
}
