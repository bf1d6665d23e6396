//! The plan of an epoch, as one member has it.

use std::sync::Arc;

use crate::escrow::Audit;
use crate::identity::Epoch;
use crate::plan::{Member, Overview, Part, Work};

#[derive(Clone)]
pub(super) struct Planned {
    /// The survey that it came of.
    pub epoch: Epoch,
    pub overview: Arc<Overview>,
    pub part: Arc<Part>,
    /// The node's record, from which it was made.
    pub record: Arc<Member>,
    /// An answer has been published under it.
    pub has_committed: bool,
}

impl Planned {
    /// The audit that the next publication carries out, if any.
    pub fn audit(&self) -> Option<&Audit> {
        match &self.overview.work {
            Work::Routed(plan) if plan.always_audits || !self.has_committed => Some(&plan.audit),
            Work::Shed { audit, .. } => audit.as_ref(),
            _ => None,
        }
    }
}
