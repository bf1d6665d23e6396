//! Carries the limiters' messages, and tells them what the node knows.

use mdo_proto::tokens::Sharing;

use super::Daemon;

impl Daemon {
    pub(super) fn send_token_messages(&mut self) {
        for (peer, message) in self.limiters.with_desk(|desk, _| desk.messages()) {
            self.node.send_tokens(&peer, message, self.now());
        }
    }

    pub(super) fn show_links_to_limiters(&self) {
        if self
            .file
            .limiters
            .iter()
            .any(|entry| entry.sharing != Sharing::Never)
        {
            let (links, timeout) = (self.node.token_links(), self.timeout().as_secs_f64());
            self.limiters
                .with_desk(|desk, now| desk.set_links(links, timeout, now));
        }
    }

    /// A solve has been published.
    pub(super) fn show_answer_to_limiters(&self) {
        let observed = self.node.observed_generation();
        if observed.is_some_and(|observed| observed.edition == self.node.edition()) {
            self.limiters.note_answer(&self.file.text.parameters);
        }
        if !self.file.quotas.is_empty() {
            self.limiters.note_run();
        }
    }

    pub(super) fn is_handing_tokens_over(&self) -> bool {
        self.limiters
            .with_desk(|desk, now| desk.is_handing_over(now))
    }
}
