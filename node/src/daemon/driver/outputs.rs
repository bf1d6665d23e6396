//! Carries out what the node asks for, in order.

use std::time::Instant;

use mdo_proto::{Event, Output};

use super::Daemon;
use crate::daemon::journal;
use crate::daemon::telemetry::Telemetry;

/// A node without neighbours never waits, so it looks up after this many rounds.
const ROUNDS_PER_TURN: u32 = 64;

impl Daemon {
    /// Returns whether the node has more to do without any input. A failed write ends the daemon, since it
    /// must not act on a promise that it could forget.
    pub(super) fn carry_out(&mut self) -> anyhow::Result<bool> {
        let (mut rounds, mut ready, mut is_urgent) = (0, 0, false);
        while rounds < ROUNDS_PER_TURN {
            if ready == 0 {
                let began = Instant::now();
                ready = self.node.compute();
                if ready == 0 {
                    break;
                }
                self.totals.step_seconds += began.elapsed().as_secs_f64();
            }
            let Some(output) = self.node.poll_output() else {
                break;
            };
            ready -= 1;
            is_urgent |= matches!(output, Output::Outcome);
            self.is_snapshot_stale |= !matches!(output, Output::Send(..));
            match output {
                Output::Send(peer, frame) => {
                    let length = self.network.send(&peer, &frame);
                    self.reporter
                        .iter_mut()
                        .flat_map(|reporter| &mut reporter.sampler)
                        .for_each(|sampler| sampler.bytes_sent += length as u64);
                }
                Output::Disconnect(peer) => self.network.disconnect(&peer),
                Output::Forget(peer) => self.network.forget(&peer),
                Output::Save => {
                    let agreed = self
                        .node
                        .outcome()
                        .is_some_and(|outcome| outcome.status.is_success());
                    self.publisher.save(&self.file, self.node.saved(), agreed)?;
                    self.report(|daemon| {
                        Telemetry::Published(daemon.publisher.current.allocation.clone())
                    });
                }
                Output::Event(event) => self.note_event(event)?,
                Output::Round => {
                    rounds += 1;
                    self.note_round();
                }
                Output::Outcome => self.note_outcome(),
                Output::Step(step) => self.node.finish_step(step.run(), self.now()),
            }
        }
        if let Some(reporter) = &mut self.reporter {
            if reporter.has_outcome && self.node.outcome().is_none() {
                (reporter.has_outcome, is_urgent) = (false, true);
                reporter.queue(&Telemetry::Outcome(None, self.origin.elapsed()));
            }
            if is_urgent || reporter.is_due() {
                if let Some(view) = self
                    .node
                    .view()
                    .filter(|_| reporter.rounds != self.totals.rounds)
                {
                    reporter.rounds = self.totals.rounds;
                    reporter.queue(&Telemetry::Progress(view.round));
                }
                reporter.flush()?;
            }
        }
        Ok(rounds == ROUNDS_PER_TURN)
    }

    pub(super) fn report(&mut self, item: impl FnOnce(&Daemon) -> Telemetry) {
        if let Some(mut reporter) = self.reporter.take() {
            reporter.queue(&item(self));
            self.reporter = Some(reporter);
        }
    }

    fn note_event(&mut self, event: Event) -> anyhow::Result<()> {
        journal::event(&event, self.file.settings.method);
        match &event {
            Event::Warning(warning) => self.notices.note(warning.clone()),
            Event::Started {
                neighbors, method, ..
            } => {
                self.last_method = Some(*method);
                (self.totals.solves, self.solve_began) = (self.totals.solves + 1, self.now());
                let samplers = self
                    .reporter
                    .iter_mut()
                    .flat_map(|reporter| &mut reporter.sampler);
                samplers.for_each(|sampler| {
                    sampler.begin_solve(&self.file.problem, u64::from(*neighbors))
                });
                self.renew_snapshot();
            }
            Event::Clash(peer, clash) if self.options.once => {
                self.answer(None, Some(format!("the settings of {peer} clash: {clash}")))
            }
            Event::Withdrawn(reason) => {
                self.publisher
                    .note_withdrawal(&self.file, self.node.saved(), reason)?
            }
            _ => {}
        }
        self.report(|daemon| Telemetry::Event(event, daemon.origin.elapsed()));
        Ok(())
    }

    fn note_round(&mut self) {
        self.totals.rounds += 1;
        let Some(reporter) = &mut self.reporter else {
            return;
        };
        if let Some((sampler, view)) = reporter.sampler.as_mut().zip(self.node.view()) {
            let sample = sampler.sample(view, self.origin.elapsed().as_secs_f64());
            reporter.queue(&Telemetry::Sample(sample));
        }
    }

    fn note_outcome(&mut self) {
        self.answer_awaiting();
        let Some(outcome) = self.node.outcome().cloned() else {
            return;
        };
        journal::outcome(&outcome, &self.publisher.current.allocation);
        if let Some(reporter) = &mut self.reporter {
            reporter.has_outcome = true;
            reporter.queue(&Telemetry::Outcome(
                Some(Box::new(outcome)),
                self.origin.elapsed(),
            ));
        } else if self.options.once {
            self.answer(Some(outcome), None);
        }
    }
}
