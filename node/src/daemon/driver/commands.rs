//! What the daemon does when its operator asks.

use mdo_proto::Name;

use super::{Awaiting, Daemon, PARTING};
use crate::daemon::control::Reply;
use crate::daemon::request::Request;

impl Daemon {
    pub(super) fn handle_request(&mut self, request: Request) {
        match request {
            Request::Reload(asker) if self.parting.is_some() => {
                _ = asker.send(Reply::Rejected(PARTING.to_owned()))
            }
            Request::Reload(asker) => self.reloader.request(asker, &self.file),
            Request::Leave(asker) => self.begin_departure(asker),
            Request::ObservedGeneration(asker) if self.parting.is_some() => {
                _ = asker.send(Some(PARTING.to_owned()))
            }
            Request::ObservedGeneration(asker) => {
                self.awaiting.retain(|awaiting| !awaiting.asker.is_closed());
                self.awaiting.push(Awaiting {
                    edition: None,
                    asker,
                });
            }
        }
    }

    /// Gives the node its problem with the newest values.
    pub(super) fn take_parameters(&mut self) {
        let tuned = self.tuned.borrow_and_update().clone();
        if self.parting.is_none() {
            tuned.put_into(&mut self.file);
            self.node.reload(self.node_config(), self.now());
        }
    }

    /// Gives the node the problem that the newest askers wait for.
    pub(super) fn pose_awaited(&mut self) {
        if self
            .awaiting
            .last()
            .is_none_or(|newest| newest.edition.is_some())
        {
            return;
        }
        self.take_parameters();
        for awaiting in &mut self.awaiting {
            awaiting.edition.get_or_insert(self.node.edition());
        }
        self.answer_awaiting();
    }

    pub(super) fn answer_awaiting(&mut self) {
        let Some(observed) = self.node.observed_generation() else {
            return;
        };
        let is_answered = |awaiting: &mut Awaiting| {
            awaiting
                .edition
                .is_some_and(|edition| edition <= observed.edition)
        };
        for awaiting in self.awaiting.extract_if(.., is_answered) {
            let _ = awaiting.asker.send(observed.failure.clone());
        }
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
