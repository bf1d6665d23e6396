//! Chooses whether a save writes the whole state, or only how it differs from the last one that did.

use std::sync::Arc;

use mdo_proto::{Saved, SavedPatch};

/// A state with fewer entries is some tens of kilobytes, and takes no longer to write than to sync.
const SMALLEST_PATCHED: usize = 500;

pub(in crate::daemon) enum Revision {
    Whole(Arc<Saved>),
    /// From the last whole one.
    Patch(Box<SavedPatch>),
}

#[derive(Default)]
pub(in crate::daemon) struct Revisions {
    base: Option<Arc<Saved>>,
    /// The entries of all the patches since.
    written: usize,
}

impl Revisions {
    /// What to store next. A patch repeats the earlier ones, so the state is written whole again once they
    /// have cost as much as that would.
    pub fn next(&mut self, saved: &Saved) -> Revision {
        let base = self.base.as_ref();
        if let Some(patch) = base.and_then(|base| SavedPatch::between(base, saved)) {
            self.written += patch.entries();
            if self.written < saved.entries() {
                return Revision::Patch(Box::new(patch));
            }
        }
        let whole = Arc::new(saved.clone());
        self.base = (saved.entries() >= SMALLEST_PATCHED).then(|| whole.clone());
        self.written = 0;
        Revision::Whole(whole)
    }
}
