//! Ends the loop in good order, with a result or after a goodbye.

use mdo_proto::{LinkState, Outcome};
use tokio::sync::mpsc;

use super::{Daemon, LINGER, Parting};
use crate::daemon::control::Reply;
use crate::daemon::journal;
use crate::daemon::request::Request;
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
                self.file.node_config().timeout
            };
        self.parting
            .get_or_insert(Parting::Answered(Box::new(results), until));
    }

    pub(super) fn may_part(&self) -> bool {
        let Some(Parting::Answered(_, until) | Parting::Leaving { until, .. }) = &self.parting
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

    pub(super) async fn part(mut self, requests: mpsc::Receiver<Request>) -> Option<Results> {
        drop(requests);
        let unconfirmed: Vec<_> = self.node.undrained().cloned().collect();
        let mut results = None;
        match self.parting.take() {
            Some(Parting::Answered(answer, _)) => results = Some(*answer),
            Some(Parting::Leaving {
                asker,
                mut untold,
                warnings,
                ..
            }) => {
                untold.extend(unconfirmed);
                journal::departure(&untold);
                let _ = asker.send(Reply::Left { untold, warnings });
            }
            None => {}
        }
        tokio::join!(
            self.network
                .shut_down(Farewell::Done, LINGER + 8 * self.file.longest_delay()),
            self.publisher.hook.finish(),
        );
        results
    }
}
