//! The daemon's loop: hands the node its inputs, carries out its outputs, and ends in good order.

use std::time::{Duration, Instant};

use mdo_proto::{Event, LinkState, Outcome, Output};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::sleep_until;

use super::control::Reply;
use super::handle::StatusSnapshot;
use super::keep_alive::Waiter;
use super::request::Request;
use super::telemetry::{Reporter, Telemetry};
use super::{Daemon, Parting, journal, phrases};
use crate::net::{Farewell, News};
use crate::results::{Ending, Results};

/// A node without neighbours never waits, so it looks up after this many rounds.
const ROUNDS_PER_TURN: u32 = 64;
/// How long farewells may take to leave, beyond any injected delay.
const LINGER: Duration = Duration::from_millis(300);

/// What ends a wait.
enum Input {
    News(News),
    Stop,
    Request(Request),
    Status(oneshot::Sender<StatusSnapshot>),
    Parameters,
    /// The timer, or work that needs no input.
    Nothing,
}

impl Daemon {
    pub(super) fn serve(
        mut self,
        waiter: &Waiter,
        mut requests: mpsc::Receiver<Request>,
        mut stopped: watch::Receiver<bool>,
    ) -> anyhow::Result<Option<Results>> {
        let mut timer = std::pin::pin!(sleep_until(self.next_timeout()));
        let mut stop = std::pin::pin!(stopped.changed());
        self.report(|daemon| Telemetry::Published(daemon.publisher.current.allocation.clone()));
        self.reporter.as_mut().map_or(Ok(()), Reporter::flush)?;
        self.watch_progress();
        self.renew_snapshot();
        loop {
            let has_more = self.carry_out()?;
            if !has_more && self.may_part() {
                return Ok(waiter.wait(self.part(requests)));
            }
            // The network runs dry before each wait, so it cannot starve the rest.
            let input = waiter.wait(async {
                tokio::select! {
                    biased;
                    news = self.network.next() => Input::News(news),
                    _ = &mut stop => Input::Stop,
                    Some(request) = requests.recv() => Input::Request(request),
                    Some(asker) = self.status_askers.recv() => Input::Status(asker),
                    () = &mut timer => Input::Nothing,
                    Ok(()) = self.tuned.changed() => Input::Parameters,
                    () = tokio::task::yield_now(), if has_more => Input::Nothing,
                }
            });
            match input {
                Input::News(news) => self.hear(news),
                Input::Stop => break,
                Input::Request(request) => self.handle_request(request),
                Input::Status(asker) if asker.is_closed() => {}
                Input::Status(asker) => _ = asker.send(self.status_snapshot()),
                Input::Parameters => self.take_parameters(),
                Input::Nothing => {}
            }
            // What has arrived is heard before anyone is called silent, but a busy link must not stop the clock.
            if timer.is_elapsed() {
                self.tick();
                timer.as_mut().reset(self.next_timeout());
            }
        }
        tracing::info!("stopping; the neighbours hold this node's share until it returns");
        let _ = sd_notify::notify(&[sd_notify::NotifyState::Stopping]);
        drop((requests, self.status_askers));
        let linger = LINGER + self.file.longest_delay();
        waiter.wait(async {
            tokio::join!(
                self.network.shut_down(Farewell::Stopping, linger),
                self.publisher.hook.finish()
            )
        });
        anyhow::ensure!(!self.options.once, "stopped before there was a result");
        Ok(None)
    }

    fn tick(&mut self) {
        let now = self.now();
        for (peer, age) in self.network.signs_of_life() {
            self.node.handle_sign_of_life(peer, age, now);
        }
        self.node.handle_timeout(now);
        self.watch_progress();
        if self.is_snapshot_stale {
            self.renew_snapshot();
        }
    }

    fn renew_snapshot(&mut self) {
        self.last_snapshot
            .send_replace(Some(self.status_snapshot()));
        self.is_snapshot_stale = false;
    }

    fn next_timeout(&self) -> tokio::time::Instant {
        self.clock.instant_of(self.node.poll_timeout()).into()
    }

    fn watch_progress(&mut self) {
        if self.progress.0 != self.totals.rounds || self.node.outcome().is_some() {
            self.progress = (self.totals.rounds, self.now());
            return;
        }
        let standing = self.node.standing();
        journal::waiting(&standing, &self.file, &mut self.waiting);
        if self.options.once && self.now() > self.progress.1 + self.options.patience {
            let awaited = phrases::awaited(standing.missing.iter().map(ToString::to_string));
            self.answer(
                None,
                Some(format!(
                    "gave up waiting for {awaited}; start the other nodes, or raise --patience"
                )),
            );
        }
    }

    fn hear(&mut self, news: News) {
        let now = self.now();
        match news {
            News::Connected(peer) => self.node.handle_connected(&peer, now),
            News::Disconnected(peer, farewell) => {
                self.node
                    .handle_disconnected(&peer, farewell == Farewell::Stopping, now);
                if farewell == Farewell::Done && self.options.once {
                    self.done.insert(peer);
                }
            }
            News::Unlisted(peer) => self.node.handle_removed(&peer, now),
            News::Frame(peer, frame) => {
                if let Err(violation) = self.node.handle_frame(&peer, frame, now) {
                    self.network.refuse(&peer, &violation);
                }
            }
        }
    }

    /// Returns whether the node has more to do without any input. A failed write ends the daemon, since it
    /// must not act on a promise that it could forget.
    fn carry_out(&mut self) -> anyhow::Result<bool> {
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
                reporter.queue(&Telemetry::Outcome(None, self.clock.elapsed()));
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

    fn report(&mut self, item: impl FnOnce(&Daemon) -> Telemetry) {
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
        self.report(|daemon| Telemetry::Event(event, daemon.clock.elapsed()));
        Ok(())
    }

    fn note_round(&mut self) {
        self.totals.rounds += 1;
        let Some(reporter) = &mut self.reporter else {
            return;
        };
        if let Some((sampler, view)) = reporter.sampler.as_mut().zip(self.node.view()) {
            let sample = sampler.sample(view, self.clock.elapsed().as_secs_f64());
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
                self.clock.elapsed(),
            ));
        } else if self.options.once {
            self.answer(Some(outcome), None);
        }
    }

    /// Keeps the first result of a `--once` run, to be printed when the neighbours have all that they need.
    fn answer(&mut self, outcome: Option<Outcome>, failure: Option<String>) {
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

    fn may_part(&self) -> bool {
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

    async fn part(mut self, requests: mpsc::Receiver<Request>) -> Option<Results> {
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
