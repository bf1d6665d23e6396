//! What other threads ask the daemon's loop to do.

use tokio::sync::oneshot;

use super::control::Reply;

/// Questions that wait for the loop before their askers wait too.
pub(super) const MAX_REQUESTS: usize = 64;

/// Each says where its answer goes.
pub(super) enum Request {
    Reload(oneshot::Sender<Reply>),
    Leave(oneshot::Sender<Reply>),
    /// To be answered once a solve has dealt with the problem as it is now, with why no allocation reflects it.
    ObservedGeneration(oneshot::Sender<Option<String>>),
}
