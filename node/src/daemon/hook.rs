//! Runs the operator's command after each change, beside the rounds and one at a time.

use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use rustix::process::{Pid, Signal, kill_process_group};
use tokio::io::AsyncWriteExt;
use tokio::process::Command;
use tokio::sync::watch;
use tokio::task::JoinHandle;

use super::publisher::Allocation;
use crate::files::Hook;

/// A larger allocation would not fit the environment, and comes on standard input alone.
const MAX_IN_ENVIRONMENT: usize = 256;

pub(super) struct HookRunner {
    /// Changes that come while the command runs collapse into the newest.
    next: watch::Sender<Option<(Hook, Allocation)>>,
    task: JoinHandle<()>,
    failures: Arc<Failures>,
}

#[derive(Default)]
struct Failures {
    count: AtomicU64,
    is_last: AtomicBool,
}

impl HookRunner {
    pub fn start() -> HookRunner {
        let (next, mut queue) = watch::channel(None::<(Hook, Allocation)>);
        let failures = Arc::new(Failures::default());
        let record = failures.clone();
        let task = tokio::spawn(async move {
            while queue.changed().await.is_ok() {
                let Some((hook, allocation)) = queue.borrow_and_update().clone() else {
                    continue;
                };
                let result = run(&hook, &allocation).await;
                record.is_last.store(result.is_err(), Ordering::Relaxed);
                if let Err(error) = result {
                    record.count.fetch_add(1, Ordering::Relaxed);
                    tracing::warn!("`on_change` ({}) failed: {error}", hook.command[0]);
                }
            }
        });
        HookRunner {
            next,
            task,
            failures,
        }
    }

    pub fn request(&self, hook: &Hook, allocation: &Allocation) {
        self.next
            .send_replace(Some((hook.clone(), allocation.clone())));
    }

    pub fn failures(&self) -> u64 {
        self.failures.count.load(Ordering::Relaxed)
    }

    pub fn has_just_failed(&self) -> bool {
        self.failures.is_last.load(Ordering::Relaxed)
    }

    /// Waits for the run under way and the one requested, each within its deadline.
    pub async fn finish(self) {
        drop(self.next);
        let _ = self.task.await;
    }
}

async fn run(hook: &Hook, allocation: &Allocation) -> anyhow::Result<()> {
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
        .env("MDO_NODE", &*allocation.name);
    if allocation.allocation.len() <= MAX_IN_ENVIRONMENT {
        command.envs(
            allocation
                .allocation
                .iter()
                .map(|(name, value)| (format!("MDO_VALUE_{name}"), value.to_string())),
        );
    }
    // In its own group, so that a script's children end with it.
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(std::io::stderr())
        .process_group(0)
        .kill_on_drop(true)
        .spawn()?;
    let (group, input, json) = (
        child.id().and_then(|id| Pid::from_raw(id as i32)),
        child.stdin.take(),
        allocation.to_json()?,
    );
    let feed = async {
        if let Some(mut input) = input {
            // The command need not read it.
            let _ = input.write_all(&json).await;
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
        () = tokio::time::sleep(hook.timeout) => {
            group.map(|group| kill_process_group(group, Signal::KILL));
            anyhow::bail!("it was ended after {:?}; make it quicker, or raise `on_change_timeout`", hook.timeout)
        }
    }
}
