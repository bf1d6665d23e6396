//! Keeps the links alive while the daemon's loop computes or waits for the disk.
//!
//! The loop runs QUIC on its own thread between steps, since handing each packet to another would slow every
//! round. Whenever a step lasts, a second thread runs QUIC in its place. The neighbours' packets are then still
//! acknowledged, which they take as a sign of life.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;
use tokio::sync::Notify;

/// How often the second thread looks while the loop is active, and how long a step must have lasted. Twice this is
/// well within the shortest `timeout`.
const PATIENCE: Duration = Duration::from_millis(15);
const WAITING: u64 = 0;

/// What the loop is doing, for the other threads to see.
pub(super) struct Presence {
    origin: Instant,
    /// When the present step began, in nanoseconds after `origin`, or [`WAITING`].
    step_began: AtomicU64,
    is_keep_alive_asleep: AtomicBool,
    is_covered: AtomicBool,
    has_ended: AtomicBool,
    returned: Notify,
}

impl Presence {
    pub fn new() -> Arc<Presence> {
        Arc::new(Presence {
            origin: Instant::now(),
            step_began: AtomicU64::new(WAITING),
            is_keep_alive_asleep: AtomicBool::new(true),
            is_covered: AtomicBool::new(false),
            has_ended: AtomicBool::new(false),
            returned: Notify::new(),
        })
    }

    /// How long the loop has been at its present step.
    pub fn busy_for(&self) -> Option<Duration> {
        let began = Some(self.step_began.load(SeqCst)).filter(|&began| began != WAITING)?;
        Some(
            self.origin
                .elapsed()
                .saturating_sub(Duration::from_nanos(began)),
        )
    }

    fn begin_waiting(&self) {
        self.step_began.store(WAITING, SeqCst);
        if self.is_covered.load(SeqCst) {
            self.returned.notify_one();
        }
    }

    fn stand_by(&self, runtime: &Runtime) {
        while !self.has_ended.load(SeqCst) {
            if self.is_keep_alive_asleep.load(SeqCst) {
                thread::park();
                continue;
            }
            thread::sleep(PATIENCE);
            match self.busy_for() {
                Some(time) if time >= PATIENCE => self.cover(runtime),
                Some(_) => {}
                None => {
                    self.is_keep_alive_asleep.store(true, SeqCst);
                    // A step that began just now may have found the flag still down.
                    if self.busy_for().is_some() {
                        self.is_keep_alive_asleep.store(false, SeqCst);
                    }
                }
            }
        }
    }

    /// Of the threads that block on a single-threaded runtime, one runs its tasks and the others wait their turn.
    fn cover(&self, runtime: &Runtime) {
        self.is_covered.store(true, SeqCst);
        runtime.block_on(async {
            while self.busy_for().is_some() {
                self.returned.notified().await;
            }
        });
        self.is_covered.store(false, SeqCst);
    }
}

/// The loop's way to wait. All that it does between two waits is a step.
pub(super) struct Waiter<'a> {
    runtime: &'a Runtime,
    presence: &'a Presence,
    keep_alive: Thread,
}

impl Waiter<'_> {
    pub fn wait<T>(&self, event: impl Future<Output = T>) -> T {
        self.presence.begin_waiting();
        let result = self.runtime.block_on(event);
        let now = self.presence.origin.elapsed().as_nanos() as u64;
        self.presence.step_began.store(now.max(1), SeqCst);
        if self.presence.is_keep_alive_asleep.swap(false, SeqCst) {
            self.keep_alive.unpark();
        }
        result
    }
}

/// Runs `work` on this thread, with the keep-alive thread beside it.
pub(super) fn beside<T>(
    runtime: &Runtime,
    presence: &Presence,
    work: impl FnOnce(&Waiter) -> T,
) -> std::io::Result<T> {
    thread::scope(|scope| {
        let builder = thread::Builder::new().name("keep-alive".to_owned());
        let keep_alive = builder.spawn_scoped(scope, || presence.stand_by(runtime))?;
        let waiter = Waiter {
            runtime,
            presence,
            keep_alive: keep_alive.thread().clone(),
        };
        let _context = runtime.enter();
        waiter.wait(async {});
        let result = work(&waiter);
        presence.has_ended.store(true, SeqCst);
        presence.begin_waiting();
        waiter.keep_alive.unpark();
        Ok(result)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tasks_run_while_a_step_blocks_and_the_loop_then_has_the_runtime_back() {
        let runtime = crate::runtime().unwrap();
        let (sender, receiver) = std::sync::mpsc::channel();
        let steps = beside(&runtime, &Presence::new(), |waiter| {
            for step in 0..3 {
                let sender = sender.clone();
                tokio::spawn(async move { sender.send(step) });
                assert_eq!(receiver.recv_timeout(Duration::from_secs(30)), Ok(step));
                waiter.wait(async { tokio::time::sleep(3 * PATIENCE).await });
            }
        });
        steps.unwrap();
    }
}
