//! When the simulator and the testbed take a run to be over.

use std::time::Duration;

use mdo_proto::Outcome;

use crate::files::Scenario;
use crate::results::is_one_solve;

pub struct Patience {
    /// After the last event, by when every node has noticed it and redialled.
    pub notice: Duration,
    /// How long a run may go without a round before it counts as stuck.
    pub give_up: Duration,
}

pub fn settling_time(scenario: &Scenario) -> Patience {
    let timeout = scenario.timing.timeout_with(scenario.longest_delay());
    let notice = timeout.mul_f64(1.25)
        + Duration::from_millis(1500)
        + scenario.timing.release_after.unwrap_or_default();
    Patience {
        notice,
        give_up: (5 * timeout).max(Duration::from_secs(30))
            + 3 * scenario.nodes.len() as u32 * scenario.longest_delay(),
    }
}

/// Whether the running nodes have come to rest: all with one outcome, or each holding for someone out of reach.
pub fn is_settled<'a>(outcomes: impl Iterator<Item = Option<&'a Outcome>> + Clone) -> bool {
    outcomes.clone().all(|outcome| outcome.is_some()) && is_one_solve(outcomes.flatten())
}
