//! Messages of the next epoch that have overtaken this one's `Raise`, which brings the node's grant.

use super::state::EpochState;
use crate::identity::{Epoch, Name};
use crate::violation::Violation;
use crate::wire::Stage;

/// A neighbour sends an invitation, and then a few messages at most before it needs an answer.
const MOST_FROM_EACH: usize = 8;

pub(super) struct EarlyMessage {
    pub from: Name,
    pub epoch: Epoch,
    pub stage: Stage,
}

#[derive(Default)]
pub(super) struct Overtaking {
    messages: Vec<EarlyMessage>,
}

impl Overtaking {
    /// Keeps the message if it must wait for the `Raise`, and says whether it did.
    pub fn hold_back(
        &mut self,
        current: &EpochState,
        from: &Name,
        epoch: Epoch,
        stage: &Stage,
    ) -> Result<bool, Violation> {
        if !current.awaits_raise() || epoch <= current.epoch() {
            return Ok(false);
        }
        let must_wait = match stage {
            Stage::Explore(invitation) | Stage::Rerun(invitation) => {
                let is_linked = current.links().binary_search(from).is_ok();
                is_linked && invitation.after == Some(current.epoch())
            }
            _ => self.messages.iter().any(|earlier| earlier.from == *from),
        };
        if !must_wait {
            return Ok(false);
        }
        if self.messages.len() >= MOST_FROM_EACH * current.links().len() {
            return Err(Violation::Malformed(
                "it runs too far ahead of the publication",
            ));
        }
        self.messages.push(EarlyMessage {
            from: from.clone(),
            epoch,
            stage: stage.clone(),
        });
        Ok(true)
    }

    pub fn take(&mut self) -> Vec<EarlyMessage> {
        std::mem::take(&mut self.messages)
    }
}
