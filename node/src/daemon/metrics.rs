//! A snapshot as Prometheus metrics.

use std::fmt;

use mdo_proto::{LinkState, Status};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::DescriptorEncoder;
use prometheus_client::metrics::MetricType::{self, Counter, Gauge};
use prometheus_client::registry::Registry;

use super::snapshot::{LimiterSnapshot, NeighborSnapshot, Snapshot};

/// Label values with a number.
type LabelledValues = Vec<(Vec<(&'static str, String)>, f64)>;

fn flag(on: bool) -> f64 {
    f64::from(u8::from(on))
}

impl Collector for Snapshot {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let mut family = |name: &str, kind: MetricType, help: &str, series: LabelledValues| {
            // With its suffix in the name and a gauge's encoding, a counter reads the same in the older text format.
            let mut metric = encoder.encode_descriptor(name, help, None, kind)?;
            series
                .iter()
                .try_for_each(|(labels, value)| match labels.is_empty() {
                    true => metric.encode_gauge(value),
                    false => metric.encode_family(labels)?.encode_gauge(value),
                })
        };
        let one = |value: Option<f64>| {
            value
                .map(|value| (Vec::new(), value))
                .into_iter()
                .collect::<LabelledValues>()
        };
        let count = |count: u64| one(Some(count as f64));
        let labelled = |label, values: &crate::results::Values| {
            values
                .iter()
                .map(|(name, &value)| (vec![(label, name.to_string())], value))
                .collect::<LabelledValues>()
        };
        let per_neighbor = |value: fn(&NeighborSnapshot) -> Option<f64>| {
            self.neighbors
                .iter()
                .filter_map(|neighbor| {
                    Some((
                        vec![("neighbor", neighbor.name.to_string())],
                        value(neighbor)?,
                    ))
                })
                .collect::<LabelledValues>()
        };
        let per_limiter = |value: fn(&LimiterSnapshot) -> Option<f64>| {
            self.limiters
                .iter()
                .filter_map(|(name, limiter)| {
                    Some((vec![("variable", name.to_string())], value(limiter)?))
                })
                .collect::<LabelledValues>()
        };
        let statuses = Status::ALL.map(|status| {
            (
                vec![("status", status.to_string())],
                flag(status == self.status),
            )
        });
        let states = self.neighbors.iter().flat_map(|neighbor| {
            LinkState::ALL.map(|state| {
                (
                    vec![
                        ("neighbor", neighbor.name.to_string()),
                        ("state", state.to_string()),
                    ],
                    flag(state == neighbor.state),
                )
            })
        });
        let totals = &self.totals;
        family(
            "mdo_status",
            Gauge,
            "1 for the node's present status.",
            statuses.into(),
        )?;
        family(
            "mdo_ready",
            Gauge,
            "1 if the node has an allocation.",
            one(Some(flag(self.is_ready()))),
        )?;
        family(
            "mdo_allocation",
            Gauge,
            "The published amount.",
            labelled("variable", &self.allocation),
        )?;
        family(
            "mdo_allocation_age_seconds",
            Gauge,
            "Time since the allocation changed.",
            one(self.age_seconds),
        )?;
        family(
            "mdo_allocation_applied",
            Gauge,
            "1 if on_change has succeeded with the published amounts.",
            one(self.applied.map(flag)),
        )?;
        family(
            "mdo_pool_price",
            Gauge,
            "The pool's price at the optimum.",
            labelled("pool", &self.prices),
        )?;
        family(
            "mdo_pool_held",
            Gauge,
            "How much of the pool is out of reach with absent nodes.",
            labelled("pool", &self.held),
        )?;
        family(
            "mdo_lease_left_seconds",
            Gauge,
            "Time until the node withdraws its amounts, unless its lease is renewed.",
            one(self.lease_left_seconds),
        )?;
        family(
            "mdo_round",
            Gauge,
            "The round of the present or last solve.",
            count(self.round),
        )?;
        family(
            "mdo_residual",
            Gauge,
            "The largest relative disagreement or movement here.",
            one(self.residual),
        )?;
        family(
            "mdo_missing_nodes",
            Gauge,
            "Nodes waited for, or whose shares are held.",
            count(self.missing.len() as u64),
        )?;
        family(
            "mdo_rounds_total",
            Counter,
            "Rounds completed.",
            count(totals.rounds),
        )?;
        family(
            "mdo_solves_total",
            Counter,
            "Solves begun.",
            count(totals.solves),
        )?;
        family(
            "mdo_step_seconds_total",
            Counter,
            "Time spent computing.",
            one(Some(totals.step_seconds)),
        )?;
        family(
            "mdo_reloads_total",
            Counter,
            "Reloads accepted.",
            count(totals.reloads),
        )?;
        family(
            "mdo_rejected_reloads_total",
            Counter,
            "Reloads rejected.",
            count(totals.rejected_reloads),
        )?;
        family(
            "mdo_refused_connections_total",
            Counter,
            "Handshakes refused.",
            count(totals.refused_connections),
        )?;
        family(
            "mdo_on_change_failures_total",
            Counter,
            "Failed runs of the on_change command.",
            count(totals.on_change_failures),
        )?;
        family(
            "mdo_tokens_taken_total",
            Counter,
            "Tokens that the limiter granted.",
            per_limiter(|limiter| Some(limiter.taken)),
        )?;
        family(
            "mdo_tokens_refused_total",
            Counter,
            "Tokens that the limiter refused.",
            per_limiter(|limiter| Some(limiter.refused)),
        )?;
        family(
            "mdo_limiter_demand",
            Gauge,
            "Tokens a second that the limiter claims.",
            per_limiter(|limiter| limiter.demand),
        )?;
        family(
            "mdo_neighbor_state",
            Gauge,
            "1 for the neighbour's present state.",
            states.collect(),
        )?;
        family(
            "mdo_neighbor_round_trip_seconds",
            Gauge,
            "QUIC's smoothed round trip.",
            per_neighbor(|n| n.round_trip_seconds),
        )?;
        family(
            "mdo_neighbor_sent_bytes_total",
            Counter,
            "UDP payload sent.",
            per_neighbor(|n| Some(n.bytes_sent as f64)),
        )?;
        family(
            "mdo_neighbor_received_bytes_total",
            Counter,
            "UDP payload received.",
            per_neighbor(|n| Some(n.bytes_received as f64)),
        )
    }
}

pub(super) fn render(snapshot: Snapshot) -> Result<String, fmt::Error> {
    let (mut registry, mut text) = (Registry::default(), String::new());
    registry.register_collector(Box::new(snapshot));
    prometheus_client::encoding::text::encode_registry(&mut text, &registry).map(|()| text)
}
