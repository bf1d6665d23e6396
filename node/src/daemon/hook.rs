//! Runs the operator's command after each change, beside the rounds and one at a time, until it succeeds.

use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process_group};
use serde::Serialize;
use tokio::io::AsyncWriteExt;
use tokio::process::Command;
use tokio::sync::watch;
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::timeout;

use super::allocation::Allocation;
use super::hook_output::HookOutput;
use crate::files::Hook;
use crate::throttle::Throttle;

/// A larger allocation would not fit the environment, and comes on standard input alone.
const MAX_IN_ENVIRONMENT: usize = 256;
/// The pause before a failed run is repeated doubles from the first to the second. A change ends it.
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// Different failures logged in one of the throttle's windows.
const MOST_COMPLAINTS: usize = 12;

#[derive(Clone)]
struct Job {
    /// Counted from 1.
    number: u64,
    hook: Hook,
    port: u16,
    input: Input,
}

#[derive(Clone, Serialize)]
struct Input {
    #[serde(flatten)]
    published: Allocation,
    /// The node's variables that have no amount while others have, so that a script can tell them from a misspelling.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    withheld: Vec<String>,
}

#[derive(Debug, Default)]
pub(super) struct HookState {
    /// Whether the command has succeeded with the published amounts. Nothing if it has had none to apply.
    pub is_applied: Option<bool>,
    /// It has yet to succeed since an amount was last lowered.
    pub is_lowering_pending: bool,
    pub has_just_failed: bool,
    pub failures: u64,
}

pub(super) struct HookRunner {
    /// Changes that come while the command runs collapse into the newest.
    next: watch::Sender<Option<Job>>,
    task: JoinHandle<()>,
    record: Arc<Record>,
}

#[derive(Default)]
struct Record {
    requested: AtomicU64,
    /// The number of the last job that succeeded.
    applied: watch::Sender<u64>,
    /// That of the last job that lowered an amount.
    required: AtomicU64,
    failures: AtomicU64,
    has_just_failed: AtomicBool,
}

impl HookRunner {
    pub fn start() -> HookRunner {
        let (next, jobs) = watch::channel(None);
        let record = Arc::new(Record::default());
        HookRunner {
            next,
            task: tokio::spawn(work(jobs, record.clone())),
            record,
        }
    }

    /// Without a command, this only ends the repeats of an earlier one.
    pub fn request(
        &self,
        hook: Option<&Hook>,
        port: u16,
        variables: &[String],
        published: &Allocation,
    ) {
        let Some(hook) = hook else {
            self.next.send_if_modified(|job| job.take().is_some());
            return;
        };
        let amounts = &published.allocation;
        let is_withheld =
            |name: &&String| !amounts.is_empty() && !amounts.contains_key(name.as_str());
        self.next.send_replace(Some(Job {
            number: self.record.requested.fetch_add(1, Relaxed) + 1,
            hook: hook.clone(),
            port,
            input: Input {
                published: published.clone(),
                withheld: variables.iter().filter(is_withheld).cloned().collect(),
            },
        }));
    }

    /// The newest request lowers an amount.
    pub fn note_lowering(&self) {
        let newest = self.record.requested.load(Relaxed);
        self.record.required.store(newest, Relaxed);
    }

    /// It changes whenever the command succeeds.
    pub fn successes(&self) -> watch::Receiver<u64> {
        self.record.applied.subscribe()
    }

    pub fn state(&self) -> HookState {
        let applied = *self.record.applied.borrow();
        let is_applied = self.next.borrow().as_ref().map(|job| job.number == applied);
        let is_pending = is_applied == Some(false);
        HookState {
            is_applied,
            is_lowering_pending: is_pending && applied < self.record.required.load(Relaxed),
            has_just_failed: is_pending && self.record.has_just_failed.load(Relaxed),
            failures: self.record.failures.load(Relaxed),
        }
    }

    /// Waits for the run under way and the one requested, each within its deadline.
    pub async fn finish(self) {
        let state = self.state();
        let was_pending = state.is_applied == Some(false);
        if was_pending && !state.has_just_failed {
            tracing::info!("waiting for `on_change` to finish");
        }
        drop(self.next);
        let _ = self.task.await;
        if was_pending && self.record.has_just_failed.load(Relaxed) {
            tracing::warn!(
                "`on_change` has not applied the last amounts; it runs again at the next start"
            );
        }
    }
}

async fn work(mut jobs: watch::Receiver<Option<Job>>, record: Arc<Record>) {
    let mut output = HookOutput::default();
    let mut complaints = Throttle::new(MOST_COMPLAINTS);
    let mut pause = None;
    // A pause that runs out repeats the job.
    while !matches!(
        timeout(pause.unwrap_or(Duration::MAX), jobs.changed()).await,
        Ok(Err(_))
    ) {
        let Some(job) = jobs.borrow_and_update().clone() else {
            pause = None;
            continue;
        };
        let result = run(&job, &mut output).await;
        record.has_just_failed.store(result.is_err(), Relaxed);
        let program = &job.hook.command[0];
        if let Err(error) = result {
            record.failures.fetch_add(1, Relaxed);
            pause = Some(pause.map_or(FIRST_PAUSE, |last| LONGEST_PAUSE.min(2 * last)));
            let complaint = format!(
                "`on_change` ({program}) failed: {error}; it is run again until it succeeds"
            );
            if complaints.admits(&complaint) {
                tracing::warn!("{complaint}");
            }
        } else {
            record.applied.send_replace(job.number);
            if pause.take().is_some() {
                tracing::info!("`on_change` ({program}) has succeeded again");
                complaints = Throttle::new(MOST_COMPLAINTS);
            }
        }
    }
    output.finish().await;
}

fn command(job: &Job) -> Command {
    let Job {
        hook,
        input: Input { published, .. },
        ..
    } = job;
    let program = &hook.command[0];
    let mut command = Command::new(if program.contains('/') {
        hook.folder.join(program)
    } else {
        program.into()
    });
    command
        .args(&hook.command[1..])
        .current_dir(&hook.folder)
        .env_remove("NOTIFY_SOCKET")
        .env("MDO_NODE", &*published.name)
        .env("MDO_UDP_PORT", job.port.to_string());
    if published.allocation.len() <= MAX_IN_ENVIRONMENT {
        let amounts = published.allocation.iter();
        command.envs(amounts.map(|(name, value)| (format!("MDO_VALUE_{name}"), value.to_string())));
    }
    command
}

async fn run(job: &Job, output: &mut HookOutput) -> anyhow::Result<()> {
    let json = serde_json::to_string(&job.input)? + "\n";
    let mut command = command(job);
    // In its own group, so that a script's children end with it.
    command
        .stdin(Stdio::piped())
        .stdout(output.pipe()?)
        .stderr(output.pipe()?)
        .process_group(0)
        .kill_on_drop(true);
    let deadline = job.hook.timeout;
    // Starting a program waits for the disk that it is on.
    let Ok(started) = timeout(deadline, spawn_blocking(move || command.spawn())).await else {
        anyhow::bail!("it did not start within {deadline:?}; check the disk that it is on");
    };
    let mut child = started??;
    let group = child.id().and_then(|id| Pid::from_raw(id as i32));
    let input = child.stdin.take();
    let feed = async {
        if let Some(mut input) = input {
            // The command need not read it.
            let _ = input.write_all(json.as_bytes()).await;
        }
        std::future::pending().await
    };
    tokio::select! {
        status = child.wait() => {
            let status = status?;
            anyhow::ensure!(status.success(), "{status}");
            Ok(())
        }
        never = feed => never,
        () = tokio::time::sleep(deadline) => {
            group.map(|group| kill_process_group(group, Signal::KILL));
            anyhow::bail!("it was ended after {deadline:?}; make it quicker, or raise `on_change_timeout`")
        }
    }
}
