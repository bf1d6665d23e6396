//! Ends the loop in good order, with a result, after a goodbye or at a signal.

use std::time::Duration;

use mdo_proto::{LinkState, Outcome};

use super::{Daemon, LINGER, Leaver, Parting};
use crate::daemon::control::Reply;
use crate::daemon::journal;
use crate::net::Farewell;
use crate::results::{Ending, Results};

impl Daemon {
    /// Keeps the first result of a `--once` run, to be printed when the neighbours have all that they need.
    pub(super) fn answer(&mut self, outcome: Option<Outcome>, failure: Option<String>) {
        let seconds = outcome
            .as_ref()
            .filter(|_| self.totals.solves > 0)
            .map_or(0.0, |_| (self.now() - self.solve_began).as_secs_f64());
        let has_failed = failure.is_some();
        let ending = Ending {
            outcomes: vec![Some(outcome)],
            published: vec![Default::default()],
            seconds,
            settling_seconds: None,
            failure,
        };
        let results = Results::of_run(
            self.file.settings.method,
            &[(&self.file.name, &self.file.problem)],
            ending,
        );
        // A neighbour whose settings clash acknowledges nothing, and only needs a moment to read ours.
        let until = self.now()
            + if has_failed {
                LINGER + 8 * self.file.longest_delay()
            } else {
                self.timeout()
            };
        let results = Box::new(results);
        self.parting
            .get_or_insert(Parting::Answered { results, until });
    }

    /// Time in which outputs were withheld gave the neighbours nothing to acknowledge.
    pub(super) fn put_off_parting(&mut self, delay: Duration) {
        if let Some(Parting::Leaving { until, .. }) = &mut self.parting {
            *until = until.saturating_add(delay);
        }
    }

    pub(super) fn may_part(&self) -> bool {
        let Some(Parting::Answered { until, .. } | Parting::Leaving { until, .. }) = &self.parting
        else {
            return false;
        };
        let clashes = || {
            self.file
                .neighbors
                .iter()
                .any(|entry| self.node.link_state(&entry.name) == Some(LinkState::Refused))
        };
        self.now() >= *until
            || self.node.undrained().all(|peer| self.done.contains(peer)) && !clashes()
    }

    pub(super) async fn part(&mut self) -> Option<Results> {
        let mut answer = None;
        match self.parting.take() {
            Some(Parting::Answered { results, .. }) => answer = Some(*results),
            Some(Parting::Leaving { mut untold, .. }) => {
                untold.extend(self.node.undrained().cloned());
                journal::departure(&untold);
                if let Some(Leaver {
                    asker, warnings, ..
                }) = self.leaver.take()
                {
                    let _ = asker.send(Reply::Left { untold, warnings });
                }
            }
            Some(Parting::Draining) | None => {}
        }
        self.close(Farewell::Done, LINGER + 8 * self.file.longest_delay())
            .await;
        answer
    }

    pub(super) async fn stop(&mut self) {
        tracing::info!("stopping; the neighbours hold this node's share until it returns");
        let _ = sd_notify::notify(&[sd_notify::NotifyState::Stopping]);
        self.close(Farewell::Stopping, LINGER + self.file.longest_delay())
            .await;
    }

    async fn close(&mut self, farewell: Farewell, linger: Duration) {
        tokio::join!(
            self.network.shut_down(farewell, linger),
            self.publisher.close(),
            self.limiters.save()
        );
    }
}
