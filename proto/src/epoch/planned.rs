//! The plan of an epoch, as one member has it.

use std::sync::Arc;

use crate::plan::{Member, Overview, Part};

#[derive(Clone)]
pub(super) struct Planned {
    pub overview: Arc<Overview>,
    pub part: Arc<Part>,
    /// The node's record, from which it was made.
    pub record: Arc<Member>,
}
