//! What the daemon does when its operator asks.

use std::collections::BTreeSet;

use mdo_proto::{Name, Outcome};
use tokio::sync::oneshot;

use super::control::Reply;
use super::handle::StatusSnapshot;
use super::network_view::first_amounts;
use super::notices::Notices;
use super::request::Request;
use super::snapshot::{NeighborSnapshot, Snapshot, Totals};
use super::{Daemon, Parting, journal, setup};
use crate::files::{BadInput, NodeFile, lint};
use crate::results::Values;

impl Daemon {
    pub(super) fn handle_request(&mut self, request: Request) {
        match request {
            Request::Reload(asker) | Request::Leave(asker) if self.parting.is_some() => {
                let _ = asker.send(Reply::Rejected("the node is about to exit".to_owned()));
            }
            Request::Reload(asker) => {
                let reply = match self.reload() {
                    Ok(warnings) if warnings.is_empty() => Reply::Reloaded,
                    Ok(warnings) => Reply::ReloadedWithWarnings(warnings),
                    Err(error) => self.reject_reload(&error),
                };
                self.is_snapshot_stale = true;
                let _ = asker.send(reply);
            }
            Request::Leave(asker) => self.leave(asker),
            Request::ObservedGeneration(asker) => {
                self.take_parameters();
                self.awaiting.push((self.node.edition(), asker));
                self.answer_awaiting();
            }
        }
    }

    /// Gives the node its problem with the newest values.
    pub(super) fn take_parameters(&mut self) {
        self.tuned.borrow_and_update().put_into(&mut self.file);
        if self.parting.is_none() {
            self.node
                .reload(self.options.node_config(&self.file), self.now());
        }
    }

    pub(super) fn answer_awaiting(&mut self) {
        self.awaiting.retain(|(_, asker)| !asker.is_closed());
        let Some(observed_generation) = self.node.observed_generation() else {
            return;
        };
        let is_answered = |(edition, _): &mut (u64, _)| *edition <= observed_generation.edition;
        for (_, asker) in self.awaiting.extract_if(.., is_answered) {
            let _ = asker.send(observed_generation.failure.clone());
        }
    }

    fn leave(&mut self, asker: oneshot::Sender<Reply>) {
        if !self.file.settings.method.keeps_promises() {
            let reason = "under `multicast` no node can leave; stop it, and remove it from its neighbours' files";
            let _ = asker.send(Reply::Rejected(reason.to_owned()));
            return;
        }
        let warnings = self.warn_of_splits([&self.file.name]);
        let untold = self.node.leave(self.now());
        let until = self.now() + self.file.node_config().timeout;
        self.parting = Some(Parting::Leaving {
            asker,
            untold,
            warnings,
            until,
        });
    }

    /// Logs and returns the warnings. It must come before the node acts, which forgets how the network was.
    fn warn_of_splits<'a>(&self, leavers: impl IntoIterator<Item = &'a Name>) -> Vec<String> {
        leavers
            .into_iter()
            .filter_map(|leaver| self.node.split_warning(leaver))
            .map(|warning| format!("this splits the network: {warning}"))
            .inspect(|warning| tracing::warn!("{warning}"))
            .collect()
    }

    /// Returns warnings. Everything that can fail comes before anything changes.
    fn reload(&mut self) -> anyhow::Result<Vec<String>> {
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

    fn reject_reload(&mut self, error: &anyhow::Error) -> Reply {
        self.totals.rejected_reloads += 1;
        self.notices.was_reload_rejected = true;
        let summary = error
            .downcast_ref::<BadInput>()
            .map_or(format!("{error:#}"), |bad| bad.summary.clone());
        tracing::error!("the reload is rejected, and the old file stays in force: {summary}");
        Reply::Rejected(format!("{error:#}\nthe old file stays in force"))
    }

    fn warnings(&self) -> Vec<String> {
        let hook = "the last run of its `on_change` failed, so its amounts are not applied yet; its log says why";
        let hook = self
            .publisher
            .hook
            .has_just_failed()
            .then(|| hook.to_owned());
        let misspellings = self.node.misspellings().iter().cloned();
        hook.into_iter()
            .chain(misspellings)
            .chain(self.notices.standing())
            .collect()
    }

    pub(super) fn status_snapshot(&self) -> StatusSnapshot {
        let method = self.file.settings.method;
        let view = self.node.view().filter(|_| !method.keeps_promises());
        StatusSnapshot {
            taken: std::time::Instant::now(),
            snapshot: self.snapshot(),
            problem: self.file.problem.clone(),
            share_amounts: self.file.share_amounts,
            method: self.last_method.unwrap_or(method),
            parent: self.node.parent().cloned(),
            estimates: view.map(|view| first_amounts(view.variables.iter().zip(view.allocation))),
            links: self.network.side_links(),
            timeout: self.file.timing.timeout_with(self.file.longest_delay()),
        }
    }

    fn snapshot(&self) -> Snapshot {
        let (standing, published) = (self.node.standing(), &self.publisher.current);
        let of_outcome = |part: fn(&Outcome) -> &Values| {
            self.node.outcome().map(part).cloned().unwrap_or_default()
        };
        let neighbors = standing.neighbors.into_iter().map(|(name, state)| {
            let figures = self.network.figures(&name);
            NeighborSnapshot {
                name,
                state,
                round_trip_seconds: figures.round_trip.map(|time| time.as_secs_f64()),
                bytes_sent: figures.bytes_sent,
                bytes_received: figures.bytes_received,
                trouble: figures.trouble,
            }
        });
        let outcome = self.node.outcome();
        Snapshot {
            name: self.file.name.clone(),
            status: standing.status,
            reason: standing.reason,
            method: outcome
                .and_then(|outcome| outcome.method)
                .unwrap_or(self.file.settings.method),
            certificate: outcome.and_then(|outcome| outcome.certificate),
            round: standing.round,
            residual: standing.residual,
            missing: standing.missing,
            held: standing.held,
            lease_left_seconds: standing.lease_left.map(|left| left.as_secs_f64()),
            withdrawn: self.publisher.withdrawn.clone(),
            allocation: published.allocation.clone(),
            published_at: published.published_at,
            age_seconds: published.age(),
            prices: of_outcome(|outcome| &outcome.prices),
            iterate: of_outcome(|outcome| &outcome.iterate),
            weights: of_outcome(|outcome| &outcome.weights),
            condition: of_outcome(|outcome| &outcome.condition),
            applied: self.publisher.hook.is_applied(),
            busy_seconds: None,
            warnings: self.warnings(),
            limiters: self.limiters.snapshot(&self.tuner),
            neighbors: neighbors.collect(),
            totals: Totals {
                refused_connections: self.network.refused_strangers(),
                on_change_failures: self.publisher.hook.failures(),
                ..self.totals.clone()
            },
        }
    }
}
