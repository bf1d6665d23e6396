//! Says how the node stands.

use mdo_proto::Outcome;

use super::Daemon;
use crate::daemon::handle::StatusSnapshot;
use crate::daemon::network_view::first_amounts;
use crate::daemon::snapshot::{NeighborSnapshot, Snapshot, Totals};
use crate::results::Values;

impl Daemon {
    pub(super) fn renew_snapshot(&mut self) {
        self.last_snapshot
            .send_replace(Some(self.status_snapshot()));
        self.is_snapshot_stale = false;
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
