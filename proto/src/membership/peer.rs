//! One neighbour: its session, and what each end has said about taking part.

use std::time::Duration;

use crate::session::Session;
use crate::wire::Introduction;

#[derive(Debug)]
pub(super) struct Peer {
    pub session: Session,
    /// What each end has last said about taking part.
    pub ours: Option<Introduction>,
    pub theirs: Option<Introduction>,
    /// It has not been heard for the timeout.
    pub silent: bool,
    /// How its settings differ from ours.
    pub clash: Option<String>,
    /// Its file no longer lists this node.
    pub dismissed_us: bool,
    /// Our file no longer lists it, and it is being told.
    pub parting: bool,
}

impl Peer {
    pub fn new(session_id: u64, now: Duration) -> Peer {
        Peer {
            session: Session::new(session_id, now),
            ours: None,
            theirs: None,
            silent: false,
            clash: None,
            dismissed_us: false,
            parting: false,
        }
    }

    /// Both ends count the link in epochs.
    pub fn is_live(&self) -> bool {
        self.ours.is_some() && self.theirs.is_some()
    }

    /// There is no need to wait for it.
    pub fn is_there(&self) -> bool {
        self.session.is_open() && !self.dismissed_us || self.parting
    }

    /// Introductions last only as long as their session.
    pub fn forget_introductions(&mut self) {
        self.ours = None;
        self.theirs = None;
    }
}
