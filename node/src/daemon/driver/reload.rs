//! Puts a changed file in force.

use std::collections::BTreeSet;

use mdo_proto::Name;

use super::{Daemon, PARTING};
use crate::daemon::journal;
use crate::daemon::reloader::{Checked, Proposal};
use crate::files::BadInput;

impl Daemon {
    pub(super) fn judge_reload(&mut self, proposal: Proposal) {
        self.is_snapshot_stale = true;
        let verdict = if self.parting.is_some() {
            Err(PARTING.to_owned())
        } else {
            let reloaded = proposal.checked.and_then(|checked| self.reload(checked));
            reloaded.map_err(|error| self.reject_reload(&error))
        };
        let _ = proposal.verdict.send(verdict);
        self.reloader.begin_next(&self.file);
    }

    /// Returns warnings. The one thing that can fail comes before anything changes.
    fn reload(&mut self, checked: Checked) -> anyhow::Result<Vec<String>> {
        let file = checked.file;
        if let Some(secrets) = checked.secrets {
            self.network.set_secrets(secrets);
        }
        self.network
            .configure(&file, &checked.keys, file.node_config().timeout)?;
        self.tuner.announce(checked.tuned);
        self.token.send_replace(checked.token);
        self.publisher.retarget(&file);
        // The amounts may have changed since the new output file was tried.
        self.needs_save |= file.output_file != self.file.output_file;
        let listed: BTreeSet<&Name> = file.neighbors.iter().map(|entry| &entry.name).collect();
        let former = self.file.neighbors.iter().map(|entry| &entry.name);
        let mut warnings = self.warn_of_splits(former.filter(|name| !listed.contains(name)));
        for warning in checked.warnings {
            tracing::warn!("{warning}");
            warnings.push(warning);
        }
        tracing::info!("reloaded {}", self.options.config.display());
        journal::impairment(&file);
        self.notices = checked.notices;
        self.file = file;
        self.totals.reloads += 1;
        self.take_parameters();
        self.follow_fleet_entry();
        Ok(warnings)
    }

    fn reject_reload(&mut self, error: &anyhow::Error) -> String {
        self.totals.rejected_reloads += 1;
        self.notices.was_reload_rejected = true;
        let summary = error
            .downcast_ref::<BadInput>()
            .map_or(format!("{error:#}"), |bad| bad.summary.clone());
        tracing::error!("the reload is rejected, and the old file stays in force: {summary}");
        format!("{error:#}\nthe old file stays in force")
    }
}
