//! One neighbour's session: numbered messages that survive a change of connection, and the watch on its silence.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use crate::Settings;
use crate::wire::{Content, Frame, Hello, Introduction, Message, Violation};

/// Lock step keeps a few messages in flight; only a long outage amid many epochs gets near this.
const MAX_UNACKNOWLEDGED: usize = 4096;
const HEARTBEATS_PER_TIMEOUT: u32 = 5;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wire {
    Down,
    /// Connected, with the peer's greeting still to come.
    Greeting,
    Up,
}

#[derive(Debug)]
pub(crate) struct Link {
    pub wire: Wire,
    session: u64,
    peer_session: Option<u64>,
    /// Frame numbers wrap around.
    sent: u32,
    received: u32,
    unacknowledged: VecDeque<Arc<Message>>,
    last_sent: Duration,
    /// Frames received since we last sent one, and so acknowledged.
    unanswered: u32,
    /// When the peer last proved that it hears us, which takes both directions.
    pub last_heard: Duration,
    /// What each end has last said about taking part.
    pub ours: Option<Introduction>,
    pub theirs: Option<Introduction>,
    pub silent: bool,
    pub clash: Option<String>,
    pub dismissed_us: bool,
    /// Set once the file no longer lists it, or this node is leaving.
    pub parting: bool,
}

impl Link {
    pub fn new(session: u64, now: Duration) -> Link {
        Link {
            wire: Wire::Down,
            session,
            peer_session: None,
            sent: 0,
            received: 0,
            unacknowledged: VecDeque::new(),
            last_sent: now,
            unanswered: 0,
            last_heard: now,
            ours: None,
            theirs: None,
            silent: false,
            clash: None,
            dismissed_us: false,
            parting: false,
        }
    }

    pub fn has_session(&self) -> bool {
        self.peer_session.is_some()
    }

    /// Both ends count it in epochs.
    pub fn is_live(&self) -> bool {
        self.ours.is_some() && self.theirs.is_some()
    }

    pub fn is_drained(&self) -> bool {
        self.unacknowledged
            .iter()
            .all(|message| matches!(**message, Message::Heartbeat))
    }

    pub fn is_overflowing(&self) -> bool {
        self.unacknowledged.len() > MAX_UNACKNOWLEDGED
    }

    /// Forgets the session. The peer learns of it at the next greeting.
    pub fn reset(&mut self) {
        self.session = self.session.wrapping_add(1);
        self.start_session(None);
    }

    fn start_session(&mut self, peer_session: Option<u64>) {
        (
            self.peer_session,
            self.sent,
            self.received,
            self.ours,
            self.theirs,
        ) = (peer_session, 0, 0, None, None);
        self.unacknowledged.clear();
    }

    pub fn greet(&mut self, settings: Settings) -> Frame {
        self.wire = Wire::Greeting;
        let hello = Hello {
            settings,
            session: self.session,
            resumes: self.peer_session,
            received: self.received,
        };
        Frame(Content::Hello(Box::new(hello)))
    }

    /// Returns the frames to send again if the session goes on, or nothing if a new one begins.
    pub fn handle_hello(
        &mut self,
        hello: &Hello,
        now: Duration,
    ) -> Result<Option<Vec<Frame>>, Violation> {
        (self.wire, self.last_heard, self.silent, self.clash) = (Wire::Up, now, false, None);
        if self.peer_session != Some(hello.session) || hello.resumes != Some(self.session) {
            self.start_session(Some(hello.session));
            self.dismissed_us = false;
            return Ok(None);
        }
        self.acknowledge(hello.received, now)?;
        let first = self.sent.wrapping_sub(self.unacknowledged.len() as u32);
        Ok(Some(
            self.unacknowledged
                .iter()
                .zip(1..)
                .map(|(message, i)| self.frame(first.wrapping_add(i), message.clone()))
                .collect(),
        ))
    }

    /// Checks a frame's numbers. The frame counts as received only after [`Link::accept`].
    pub fn check(
        &mut self,
        sequence: u32,
        acknowledged: u32,
        now: Duration,
    ) -> Result<(), Violation> {
        let expected = self.received.wrapping_add(1);
        if sequence != expected {
            return Err(Violation::OutOfSequence {
                expected: expected.into(),
                got: sequence.into(),
            });
        }
        self.acknowledge(acknowledged, now)
    }

    pub fn accept(&mut self) {
        self.received = self.received.wrapping_add(1);
        self.unanswered = self.unanswered.saturating_add(1);
    }

    /// A neighbour with a shorter timeout than ours beats faster, and must be answered at its own pace.
    pub fn owes_answer(&self) -> bool {
        self.unanswered >= 2
    }

    fn acknowledge(&mut self, acknowledged: u32, now: Duration) -> Result<(), Violation> {
        let outstanding = self.sent.wrapping_sub(acknowledged) as usize;
        let done =
            self.unacknowledged
                .len()
                .checked_sub(outstanding)
                .ok_or(Violation::Malformed(
                    "it acknowledges a frame that is not outstanding",
                ))?;
        if done > 0 {
            self.unacknowledged.drain(..done);
            self.last_heard = now;
        }
        Ok(())
    }

    /// Queues a message, and returns its frame if there is a connection to carry it now.
    pub fn send(&mut self, message: Arc<Message>, now: Duration) -> Option<Frame> {
        self.peer_session?;
        self.sent = self.sent.wrapping_add(1);
        (self.last_sent, self.unanswered) = (now, 0);
        self.unacknowledged.push_back(message.clone());
        (self.wire == Wire::Up).then(|| self.frame(self.sent, message))
    }

    fn frame(&self, sequence: u32, message: Arc<Message>) -> Frame {
        Frame(Content::Data {
            sequence,
            acknowledged: self.received,
            message,
        })
    }

    /// Heartbeats go out on ticks of this length, so that an idle node wakes once for all its links.
    pub fn tick(timeout: Duration) -> Duration {
        timeout / HEARTBEATS_PER_TIMEOUT
    }

    pub fn needs_heartbeat(&self, timeout: Duration, now: Duration) -> bool {
        self.wire == Wire::Up && now >= self.last_sent + Link::tick(timeout) / 2
    }
}
