//! Waits for the node's inputs, and hands them to it.

use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::sleep_until;

use super::{Daemon, LINGER};
use crate::daemon::handle::StatusSnapshot;
use crate::daemon::keep_alive::Waiter;
use crate::daemon::request::Request;
use crate::daemon::telemetry::{Reporter, Telemetry};
use crate::daemon::{journal, phrases};
use crate::net::{Farewell, News};
use crate::results::Results;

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
    pub fn serve(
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

    fn next_timeout(&self) -> tokio::time::Instant {
        tokio::time::Instant::now() + self.clock.until(self.node.poll_timeout())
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
}
