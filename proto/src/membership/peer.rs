//! One neighbour: its session, and what each end has said about taking part.

use std::time::Duration;

use crate::health::Ailment;
use crate::plan::JoinState;
use crate::session::Session;
use crate::wire::Introduction;

/// A neighbour may interrupt this many solves in a row before it is kept out, as one restart does.
const FREE_INTERRUPTIONS: u32 = 1;
/// It is first kept out for this part of the timeout, which lets the others begin without it.
const FIRST_PAUSE_PARTS: u32 = 4;
/// The pause doubles up to this many times, to 16 timeouts.
const MOST_DOUBLINGS: u32 = 6;

#[derive(Debug)]
pub(super) struct Peer {
    pub session: Session,
    /// What each end has last said about taking part.
    pub ours: Option<Introduction>,
    pub theirs: Option<Introduction>,
    /// It has not been heard for the timeout.
    pub silent: bool,
    /// When the link last carried a frame while it was live. No lease is renewed over it after that.
    pub last_contact: Duration,
    pub expiry: Expiry,
    /// How its settings differ from ours.
    pub clash: Option<String>,
    /// What it gave as the cause when it last closed the connection.
    pub closed_for: Option<Ailment>,
    /// Its file no longer lists this node.
    pub dismissed_us: bool,
    /// Our file no longer lists it, and it is being told.
    pub parting: bool,
    /// In a fleet: what each end has last said about needing the link.
    pub is_chosen_here: Option<bool>,
    pub is_chosen_there: Option<bool>,
    /// Solves that its loss has broken off since it last saw one through.
    interruptions: u32,
    kept_out_until: Option<Duration>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Expiry {
    NotYet,
    /// It has been away for `release_after`.
    Due,
    /// A solve has given its share to others.
    Released,
}

impl Peer {
    pub fn new(session_id: u64, last_contact: Duration, now: Duration) -> Peer {
        Peer {
            session: Session::new(session_id, now),
            ours: None,
            theirs: None,
            silent: false,
            last_contact,
            expiry: Expiry::NotYet,
            clash: None,
            closed_for: None,
            dismissed_us: false,
            parting: false,
            is_chosen_here: None,
            is_chosen_there: None,
            interruptions: 0,
            kept_out_until: None,
        }
    }

    /// Both ends count the link in epochs.
    pub fn is_live(&self) -> bool {
        let (Some(ours), Some(theirs)) = (self.ours, self.theirs) else {
            return false;
        };
        let join_states = [ours.join_state, theirs.join_state];
        let is_detached = join_states.contains(&JoinState::Detached)
            && join_states.contains(&JoinState::Established);
        self.is_at_hand() && !is_detached
    }

    /// Both ends take part at the same pace, though perhaps not with each other.
    pub fn is_at_hand(&self) -> bool {
        let introductions = self.ours.zip(self.theirs);
        introductions.is_some_and(|(ours, theirs)| ours.is_starved == theirs.is_starved)
    }

    /// Why it has set itself aside, if it has.
    pub fn ailment(&self) -> Option<Ailment> {
        let is_starved = self.theirs.is_some_and(|theirs| theirs.is_starved);
        is_starved.then_some(Ailment::Starved).or(self.closed_for)
    }

    /// There is no need to wait for it.
    pub fn is_there(&self) -> bool {
        self.session.is_open() && !self.dismissed_us || self.parting
    }

    pub fn has_expired(&self) -> bool {
        self.expiry != Expiry::NotYet
    }

    /// Introductions last only as long as their session.
    pub fn forget_introductions(&mut self) {
        self.ours = None;
        self.theirs = None;
        self.is_chosen_here = None;
        self.is_chosen_there = None;
    }

    /// Returns how long it is now kept out, if at all.
    pub fn note_interruption(&mut self, now: Duration, timeout: Duration) -> Option<Duration> {
        self.interruptions = self.interruptions.saturating_add(1);
        let doublings = self.interruptions.checked_sub(FREE_INTERRUPTIONS + 1)?;
        let pause =
            (timeout / FIRST_PAUSE_PARTS).saturating_mul(1 << doublings.min(MOST_DOUBLINGS));
        self.kept_out_until = Some(now.saturating_add(pause));
        Some(pause)
    }

    pub fn note_finished_solve(&mut self) {
        self.interruptions = 0;
    }

    pub fn is_kept_out(&self) -> bool {
        self.kept_out_until.is_some()
    }

    /// Returns whether its pause ends just now.
    pub fn end_pause(&mut self, now: Duration) -> bool {
        self.kept_out_until.take_if(|until| now >= *until).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_doubles_from_the_second_interruption_until_a_solve_is_finished() {
        let mut peer = Peer::new(0, Duration::ZERO, Duration::ZERO);
        let interrupt = |peer: &mut Peer| {
            let pause = peer.note_interruption(Duration::ZERO, Duration::from_secs(4));
            pause.map_or(0, |pause| pause.as_secs())
        };
        let pauses: Vec<u64> = (0..9).map(|_| interrupt(&mut peer)).collect();
        assert_eq!(pauses, [0, 1, 2, 4, 8, 16, 32, 64, 64]);
        peer.note_finished_solve();
        assert_eq!(interrupt(&mut peer), 0);
    }
}
