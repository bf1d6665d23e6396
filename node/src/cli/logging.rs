//! Logs on standard error. A daemon's lines go through a queue, so that a log that nobody reads cannot stop it.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::args::LogFormat;

/// Lines that may wait. More are dropped, and counted.
const QUEUE: usize = 2048;
/// For the queue to empty at the exit.
const PARTING: Duration = Duration::from_secs(1);

enum Entry {
    Line(Vec<u8>),
    /// Its sender is dropped once all before it is written.
    Mark(#[expect(dead_code)] SyncSender<()>),
}

/// Standard error, directly or through the queue.
#[derive(Clone, Default)]
pub(super) struct Log {
    queue: Option<SyncSender<Entry>>,
    dropped: Arc<AtomicU64>,
}

impl Log {
    fn queued() -> io::Result<Log> {
        let (queue, entries) = mpsc::sync_channel(QUEUE);
        let dropped = Arc::<AtomicU64>::default();
        let count = dropped.clone();
        std::thread::Builder::new()
            .name("log".to_owned())
            .spawn(move || drain(&entries, &count))?;
        Ok(Log {
            queue: Some(queue),
            dropped,
        })
    }

    pub fn finish(self) {
        let (mark, passed) = mpsc::sync_channel(0);
        if self
            .queue
            .is_some_and(|queue| queue.try_send(Entry::Mark(mark)).is_ok())
        {
            let _ = passed.recv_timeout(PARTING);
        }
    }
}

impl Write for Log {
    /// The subscriber writes each line in one call.
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let Some(queue) = &self.queue else {
            return io::stderr().write(line);
        };
        if queue.try_send(Entry::Line(line.to_vec())).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn drain(entries: &Receiver<Entry>, dropped: &AtomicU64) {
    while let Ok(first) = entries.recv() {
        for entry in [first].into_iter().chain(entries.try_iter()) {
            if let Entry::Line(line) = entry {
                let _ = io::stderr().write_all(&line);
            }
        }
        if let count @ 1.. = dropped.swap(0, Ordering::Relaxed) {
            tracing::warn!("{count} lines of the log were dropped, since nothing was reading it");
        }
    }
}

/// The variable is inherited, so it counts only if it names the very file that standard error is.
fn is_journal() -> bool {
    let own =
        rustix::fs::fstat(io::stderr()).map(|file| format!("{}:{}", file.st_dev, file.st_ino));
    own.is_ok_and(|own| std::env::var("JOURNAL_STREAM") == Ok(own))
}

pub(super) fn start(format: LogFormat, level: Level, is_daemon: bool) -> Log {
    let log = is_daemon
        .then(Log::queued)
        .and_then(Result::ok)
        .unwrap_or_default();
    // The libraries' own words would repeat ours, and are not throttled.
    let others = if level >= Level::DEBUG {
        level
    } else {
        Level::ERROR
    };
    let filter = Targets::new()
        .with_target("mdo_node", level)
        .with_default(others);
    let writer = log.clone();
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(move || writer.clone())
        .with_target(false)
        .with_ansi(false)
        .log_internal_errors(false);
    let lines = match format {
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
        // The journal adds the time itself.
        LogFormat::Text if !is_daemon || is_journal() => lines.without_time().boxed(),
        LogFormat::Text => lines.boxed(),
    };
    tracing_subscriber::registry()
        .with(lines)
        .with(filter)
        .init();
    log
}
