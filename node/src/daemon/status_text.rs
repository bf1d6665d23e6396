//! A snapshot as the text of `status`.

use std::fmt::Write;

use mdo_proto::{LinkState, Name, Status};

use super::phrases;
use super::snapshot::Snapshot;
use crate::table::plain_table;
use crate::units::short;

impl Snapshot {
    fn awaited(&self) -> String {
        let describe = |name: &Name| match self
            .neighbors
            .iter()
            .find(|neighbor| neighbor.name == *name)
        {
            Some(neighbor) if neighbor.state == LinkState::Connected => phrases::held_up(name),
            Some(_) => name.to_string(),
            None => phrases::further_away(name),
        };
        phrases::awaited(self.missing.iter().map(describe))
    }

    pub fn to_table(&self) -> String {
        let mut text = format!(
            "{}: {} (round {} of {})\n",
            self.name, self.status, self.round, self.method
        );
        self.reason
            .iter()
            .for_each(|reason| _ = writeln!(text, "{reason}"));
        if self.reason.is_none() && (self.status == Status::Waiting || !self.missing.is_empty()) {
            let _ = writeln!(text, "waiting for {}", self.awaited());
        }
        if let Some(seconds) = self.busy_seconds {
            let _ = writeln!(
                text,
                "busy with one computation or write for {}",
                phrases::whole_seconds(seconds)
            );
        }
        for warning in &self.warnings {
            let _ = writeln!(text, "warning: {warning}");
        }
        let rows = self
            .allocation
            .iter()
            .map(|(name, &value)| vec![name.to_string(), short(value)]);
        let _ = match self.age_seconds {
            None => writeln!(text, "\n{}", self.why_not_ready()),
            Some(_) if self.allocation.is_empty() => writeln!(text, "\nthis node has no variables"),
            Some(age) => {
                let age = phrases::whole_seconds(age);
                writeln!(
                    text,
                    "\n{}\nunchanged for {age}",
                    plain_table(["variable", "allocation"], rows)
                )
            }
        };
        if let Some(applied) = self.applied {
            let _ = writeln!(
                text,
                "{} by `on_change`",
                if applied {
                    "applied"
                } else {
                    "not yet applied"
                }
            );
        }
        // A node that has withdrawn still publishes the supplies that others rely on.
        if self.age_seconds.is_some() && self.withdrawn.is_some() {
            let _ = writeln!(text, "{}", self.why_not_ready());
        }
        self.prices
            .iter()
            .for_each(|(pool, &price)| _ = writeln!(text, "price of {pool}: {}", short(price)));
        for (pool, &amount) in &self.held {
            let _ = writeln!(
                text,
                "held of {pool}: {}, out of reach with absent nodes",
                short(amount)
            );
        }
        for (variable, limiter) in &self.limiters {
            let demand = limiter
                .demand
                .map(|demand| format!(" for a demand of {}", short(demand)));
            let _ = writeln!(
                text,
                "limiter on {variable}: {} a second{}; {} taken, {} refused",
                short(limiter.rate),
                demand.unwrap_or_default(),
                limiter.taken,
                limiter.refused
            );
        }
        if let Some(left) = self
            .lease_left_seconds
            .filter(|_| self.published_at.is_some() && self.withdrawn.is_none())
        {
            let _ = writeln!(
                text,
                "lease: {} left, unless it is renewed",
                phrases::whole_seconds(left)
            );
        }
        let rows = self.neighbors.iter().map(|neighbor| {
            let round_trip = neighbor
                .round_trip_seconds
                .map(|seconds| format!("{:.1} ms", 1e3 * seconds));
            vec![
                neighbor.name.to_string(),
                neighbor.state.to_string(),
                round_trip.unwrap_or_default(),
                neighbor.trouble.clone().unwrap_or_default(),
            ]
        });
        if !self.neighbors.is_empty() {
            let _ = writeln!(
                text,
                "\n{}",
                plain_table(["neighbour", "state", "round trip", ""], rows)
            );
        }
        text
    }
}
