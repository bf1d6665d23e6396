//! Passes what `on_change` prints to the log, as far as the log can bear it.

use std::io::{self, BufRead, BufReader, PipeReader, PipeWriter, Read};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

/// In each window so many lines are logged, of at most so many bytes. The rest is read and dropped.
const WINDOW: Duration = Duration::from_secs(60);
const MOST_LINES: usize = 100;
const LONGEST_LINE: u64 = 500;
/// For the last lines at a stop. A program that the command left running would keep the pipe open for ever.
const PARTING: Duration = Duration::from_millis(200);

/// One pipe serves all runs, so that such a program can go on writing. Its thread starts with the first run.
#[derive(Default)]
pub(super) struct HookOutput(Option<(PipeWriter, oneshot::Receiver<()>)>);

impl HookOutput {
    pub fn pipe(&mut self) -> io::Result<PipeWriter> {
        if let Some((writer, _)) = &self.0 {
            return writer.try_clone();
        }
        let (reader, writer) = io::pipe()?;
        let (drained, done) = oneshot::channel();
        std::thread::Builder::new()
            .name("hook output".to_owned())
            .spawn(move || {
                let _ = relay(reader);
                drained.send(())
            })?;
        self.0.insert((writer, done)).0.try_clone()
    }

    pub async fn finish(self) {
        if let Some((writer, done)) = self.0 {
            drop(writer);
            let _ = tokio::time::timeout(PARTING, done).await;
        }
    }
}

fn relay(pipe: PipeReader) -> io::Result<()> {
    let mut pipe = BufReader::new(pipe);
    let (mut began, mut lines) = (Instant::now(), 0);
    while let length @ 1.. = pipe.fill_buf()?.len() {
        if began.elapsed() >= WINDOW {
            (began, lines) = (Instant::now(), 0);
        }
        if lines == MOST_LINES {
            pipe.consume(length);
            continue;
        }
        let mut line = Vec::new();
        pipe.by_ref()
            .take(LONGEST_LINE)
            .read_until(b'\n', &mut line)?;
        let line = String::from_utf8_lossy(&line).replace(char::is_control, " ");
        tracing::warn!("`on_change` says: {}", line.trim_end());
        lines += 1;
        if lines == MOST_LINES {
            tracing::warn!(
                "`on_change` has printed {MOST_LINES} lines within {WINDOW:?}; the rest of that time's are dropped"
            );
        }
    }
    Ok(())
}
