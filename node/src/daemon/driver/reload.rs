//! Puts a changed file in force.

use std::collections::BTreeSet;

use mdo_proto::Name;

use super::Daemon;
use crate::daemon::control::Reply;
use crate::daemon::notices::Notices;
use crate::daemon::{journal, setup};
use crate::files::{BadInput, NodeFile, lint};

impl Daemon {
    /// Returns warnings. Everything that can fail comes before anything changes.
    pub(super) fn reload(&mut self) -> anyhow::Result<Vec<String>> {
        let path = &self.options.config;
        let file = NodeFile::load_for_reload(path, &self.options.environment()?)?;
        setup::check_reloadable(&self.file, &file, self.own_key)?;
        let keys = setup::neighbor_keys(&file, self.own_key)?;
        let token = setup::set_token(&file)?;
        let retuning = self.tuner.prepare_reload(&file)?;
        if (&file.output_file, &file.hook) != (&self.file.output_file, &self.file.hook) {
            self.publisher
                .show(&file, self.publisher.current.published_at.is_some())?;
        }
        self.network
            .configure(&file, &keys, file.node_config().timeout)?;
        retuning.commit();
        self.token.send_replace(token);
        self.limiters
            .configure(&file.limiters, &self.publisher.current.allocation);
        let listed: BTreeSet<&Name> = file.neighbors.iter().map(|entry| &entry.name).collect();
        let former = self.file.neighbors.iter().map(|entry| &entry.name);
        let mut warnings = self.warn_of_splits(former.filter(|name| !listed.contains(name)));
        for warning in lint::of_file(&file) {
            tracing::warn!("{warning}");
            warnings.push(warning);
        }
        tracing::info!("reloaded {}", path.display());
        journal::impairment(&file);
        self.notices = Notices::new(&file);
        (self.file, self.totals.reloads) = (file, self.totals.reloads + 1);
        self.take_parameters();
        Ok(warnings)
    }

    pub(super) fn reject_reload(&mut self, error: &anyhow::Error) -> Reply {
        self.totals.rejected_reloads += 1;
        self.notices.was_reload_rejected = true;
        let summary = error
            .downcast_ref::<BadInput>()
            .map_or(format!("{error:#}"), |bad| bad.summary.clone());
        tracing::error!("the reload is rejected, and the old file stays in force: {summary}");
        Reply::Rejected(format!("{error:#}\nthe old file stays in force"))
    }
}
