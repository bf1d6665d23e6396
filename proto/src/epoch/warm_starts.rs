//! Where the last solves left off.

use crate::ledger::Absence;
use crate::methods::WarmStart;

/// A part that was cut off may have ended at prices far from the whole network's, so it has its own.
#[derive(Default)]
pub(super) struct WarmStarts {
    whole: Option<WarmStart>,
    partial: Option<WarmStart>,
}

impl WarmStarts {
    pub fn get(&self, absence: Absence) -> Option<&WarmStart> {
        self.partial
            .as_ref()
            .filter(|_| absence.keeps_accounts())
            .or(self.whole.as_ref())
    }

    pub fn keep(&mut self, start: WarmStart, absence: Absence) {
        if absence.keeps_accounts() {
            self.partial = Some(start);
        } else {
            self.whole = Some(start);
            self.partial = None;
        }
    }
}
