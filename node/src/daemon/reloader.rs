//! Reads and checks a changed file on another thread, since any of that may wait for a disk.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::control::Reply;
use super::notices::Notices;
use super::options::RunOptions;
use super::parameters::{Retuning, Tuned, Tuner};
use super::publisher::{Occasion, Outlets};
use super::request::MAX_REQUESTS;
use super::service::Token;
use super::setup;
use crate::files::{NodeFile, lint};
use crate::keys::PublicKey;
use crate::secrets::Secrets;

/// A file that has passed its checks, with all that had to be read for it.
pub(super) struct Checked {
    pub file: NodeFile,
    pub keys: Vec<PublicKey>,
    pub token: Option<Token>,
    pub secrets: Option<Secrets>,
    pub tuned: Tuned,
    pub notices: Notices,
    pub warnings: Vec<String>,
}

/// No `set` gets through until the loop has sent its verdict: the warnings, or why the file is rejected.
pub(super) struct Proposal {
    pub checked: anyhow::Result<Checked>,
    pub verdict: oneshot::Sender<Result<Vec<String>, String>>,
}

#[derive(Clone)]
pub(super) struct Checker {
    pub options: RunOptions,
    pub own_key: PublicKey,
    pub tuner: Tuner,
    pub outlets: Arc<Outlets>,
}

impl Checker {
    fn check(&self, old: &NodeFile) -> anyhow::Result<(Checked, Retuning<'_>)> {
        let file = NodeFile::load_for_reload(&self.options.config, &self.options.environment()?)?;
        setup::check_reloadable(old, &file, self.own_key)?;
        let keys = setup::neighbor_keys(&file, self.own_key)?;
        let token = setup::set_token(&file)?;
        let secrets = setup::secrets(&file)?;
        let notices = Notices::new(&file);
        let warnings = lint::of_file(&file);
        let retuning = self.tuner.prepare_reload(&file)?;
        if file.output_file != old.output_file {
            self.outlets
                .write_file_at(&file.output_file, Occasion::Reload)?;
        }
        let checked = Checked {
            file,
            keys,
            token,
            secrets,
            tuned: retuning.tuned(),
            notices,
            warnings,
        };
        Ok((checked, retuning))
    }

    /// Nothing if the daemon ends meanwhile.
    fn reload(
        &self,
        old: &NodeFile,
        proposals: oneshot::Sender<Proposal>,
    ) -> Option<Result<Vec<String>, String>> {
        let (checked, retuning) = match self.check(old) {
            Ok((checked, retuning)) => (Ok(checked), Some(retuning)),
            Err(error) => (Err(error), None),
        };
        let (verdict, awaited) = oneshot::channel();
        proposals.send(Proposal { checked, verdict }).ok()?;
        let verdict = awaited.blocking_recv().ok()?;
        if let Some(retuning) = retuning.filter(|_| verdict.is_ok()) {
            retuning.commit();
        }
        Some(verdict)
    }
}

struct Running {
    began: Instant,
    proposal: oneshot::Receiver<Proposal>,
}

pub(super) struct Reloader {
    checker: Checker,
    running: Option<Running>,
    /// They asked after the running reload may have read the file, and share the next.
    askers: Vec<oneshot::Sender<Reply>>,
}

impl Reloader {
    pub fn new(checker: Checker) -> Reloader {
        Reloader {
            checker,
            running: None,
            askers: Vec::new(),
        }
    }

    pub fn request(&mut self, asker: oneshot::Sender<Reply>, old: &NodeFile) {
        self.askers.retain(|asker| !asker.is_closed());
        if self.askers.len() == MAX_REQUESTS {
            let reason = "an earlier reload has not ended; check the node's disks";
            let _ = asker.send(Reply::Failed(reason.to_owned()));
            return;
        }
        self.askers.push(asker);
        self.begin_next(old);
    }

    /// `old` is the file in force.
    pub fn begin_next(&mut self, old: &NodeFile) {
        if self.running.is_some() || self.askers.is_empty() {
            return;
        }
        let (proposals, proposal) = oneshot::channel();
        self.running = Some(Running {
            began: Instant::now(),
            proposal,
        });
        let askers = std::mem::take(&mut self.askers);
        let checker = self.checker.clone();
        let old = old.clone();
        tokio::task::spawn_blocking(move || {
            let Some(verdict) = checker.reload(&old, proposals) else {
                return;
            };
            for asker in askers {
                let _ = asker.send(match verdict.clone() {
                    Ok(warnings) if warnings.is_empty() => Reply::Reloaded,
                    Ok(warnings) => Reply::ReloadedWithWarnings(warnings),
                    Err(reason) => Reply::Rejected(reason),
                });
            }
        });
    }

    pub fn busy_for(&self) -> Option<Duration> {
        Some(self.running.as_ref()?.began.elapsed())
    }

    /// Nothing, at once, if no reload runs. Cancelling it loses nothing.
    pub async fn proposal(&mut self) -> Option<Proposal> {
        let proposal = (&mut self.running.as_mut()?.proposal).await;
        self.running = None;
        proposal.ok()
    }
}
