//! Decides what a start may trust of the stored state.

use mdo_proto::Saved;

use super::allocation::Allocation;
use super::clock::Clock;
use super::steady;
use super::store::Stored;
use crate::files::NodeFile;

pub(super) struct Resumption {
    pub clock: Clock,
    pub saved: Option<Saved>,
}

/// `shown` is what the node's output file holds.
pub(super) fn resume(
    file: &NodeFile,
    stored: Option<&Stored>,
    shown: Option<&Allocation>,
) -> Resumption {
    let Some(stored) = stored else {
        return Resumption {
            clock: Clock::start(),
            saved: None,
        };
    };
    let mut saved = stored.saved.clone();
    let resumed = Clock::resume(stored.clock.as_ref());
    if resumed.has_gap {
        saved.end_lease();
    }
    if let Some(shown) = shown.filter(|shown| shown.name == file.name) {
        limit_to(&mut saved, shown, file.settings.tolerance);
    }
    Resumption {
        clock: resumed.clock,
        saved: Some(saved),
    }
}

/// State that holds more than the output file may be an old copy, whose amounts others have by now.
fn limit_to(saved: &mut Saved, shown: &Allocation, tolerance: f64) {
    let stored = saved.published();
    for (variable, &amount) in &stored {
        let most = shown.allocation.get(variable).copied().unwrap_or(0.0);
        if most < amount && !steady::is_rounding(most, amount, tolerance) {
            saved.limit(variable, most);
        }
    }
    if saved.published() != stored {
        tracing::warn!(
            "the state holds more than the output file shows, and may be an old copy; the lower amounts stand until the next solve"
        );
    }
}
