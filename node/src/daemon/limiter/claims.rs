//! Keeps each limiter's `demand` parameter near the rate of its requests.

use std::time::Duration;

use mdo_model::{Parameter, Parameters};
use mdo_proto::tokens::TICK;

use super::Limiters;
use crate::daemon::parameters::Tuner;

impl Limiters {
    /// Whether a limiter sets this parameter.
    pub fn drives(&self, parameter: &str) -> bool {
        let entries = self.entries.read();
        entries
            .values()
            .any(|entry| entry.demand.as_deref() == Some(parameter))
    }

    /// The published amounts are the answer to the problem with these values.
    pub fn note_answer(&self, parameters: &Parameters) {
        for entry in self.entries() {
            let claim = entry.demand.as_ref().and_then(|name| parameters.get(name));
            if let Some(&Parameter::Number(claim)) = claim {
                self.with_desk(|desk, _| desk.note_answer(&entry.name, claim));
            }
        }
    }

    /// It runs for as long as the daemon does.
    pub async fn feed_back(&self, tuner: &Tuner) {
        let mut ticks = tokio::time::interval(Duration::from_secs_f64(TICK));
        loop {
            while !self.entries().iter().any(|entry| entry.demand.is_some()) {
                self.reconfigured.notified().await;
                ticks.reset();
            }
            ticks.tick().await;
            for entry in self.entries() {
                if let Some(parameter) = &entry.demand
                    && let Some(present) = tuner.number(parameter)
                    && let Some(claim) = self.with_desk(|desk, _| desk.tick(&entry.name, present))
                    && let Some(taken) = tuner.approach(parameter, claim).await
                    && taken > claim
                {
                    self.with_desk(|desk, _| desk.claim_at_least(&entry.name, taken));
                }
            }
        }
    }
}
