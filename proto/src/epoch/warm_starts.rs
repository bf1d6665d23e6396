//! Where the last solves left off.

use crate::escrow::Absence;
use crate::identity::Epoch;
use crate::methods::WarmStart;

/// A part that was cut off may have ended at prices far from the whole network's, so it has its own.
#[derive(Default)]
pub(super) struct WarmStarts {
    whole: Option<WarmStart>,
    partial: Option<WarmStart>,
    /// The epoch of the newer one.
    epoch: Option<Epoch>,
}

impl WarmStarts {
    pub fn get(&self, absence: Absence) -> Option<&WarmStart> {
        self.partial
            .as_ref()
            .filter(|_| absence.keeps_accounts())
            .or(self.whole.as_ref())
    }

    /// Whether the newer one is from the epoch that this rerun follows.
    pub fn is_from_before(&self, rerun: Epoch) -> bool {
        self.epoch.is_some_and(|epoch| epoch.next() == rerun)
    }

    pub fn keep(&mut self, start: WarmStart, epoch: Epoch, absence: Absence) {
        self.epoch = Some(epoch);
        if absence.keeps_accounts() {
            self.partial = Some(start);
        } else {
            self.whole = Some(start);
            self.partial = None;
        }
    }
}
