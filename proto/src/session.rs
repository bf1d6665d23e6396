//! One neighbour's session: numbered messages that survive a change of connection, and the watch on
//! its silence.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use crate::round_trip::RoundTrip;
use crate::settings::Settings;
use crate::violation::Violation;
use crate::wire::{Content, Frame, Hello, Message};

/// Lock step keeps a few messages in flight; only a long outage amid many epochs gets near this.
const MAX_UNACKNOWLEDGED: usize = 4096;
/// Several heartbeats may be late before a neighbour counts as silent.
const HEARTBEATS_PER_TIMEOUT: u32 = 5;
/// A neighbour with a shorter timeout than ours beats faster. Answering every second heartbeat keeps
/// its pace, and an answer never calls for another.
const HEARTBEATS_PER_ANSWER: u32 = 2;

/// A frame that has failed on this many connections is one that cannot be sent or is always refused.
const MAX_RESENDS: u32 = 3;

/// Heartbeats go out on ticks of this length, so that an idle node wakes once for all its sessions.
pub(crate) fn tick(timeout: Duration) -> Duration {
    timeout / HEARTBEATS_PER_TIMEOUT
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ConnectionState {
    Down,
    /// Connected, with the peer's greeting still to come.
    Greeting,
    Up,
}

/// What a greeting does to the session.
pub(crate) enum Resumption {
    /// Both ends remember it, and these frames are to be sent again.
    Resumed(Vec<Frame>),
    New,
}

#[derive(Debug)]
struct Sent {
    message: Arc<Message>,
    at: Duration,
}

#[derive(Debug)]
pub(crate) struct Session {
    connection: ConnectionState,
    id: u64,
    peer_id: Option<u64>,
    /// The last frame numbers, which wrap around.
    sent: u32,
    received: u32,
    unacknowledged: VecDeque<Sent>,
    round_trip: RoundTrip,
    last_sent: Duration,
    /// When the present connection was made.
    connected_at: Duration,
    /// Frames received since we last sent one, and so acknowledged them.
    unanswered: u32,
    /// When the peer last proved that it hears us, which takes both directions.
    last_heard: Duration,
    /// Connections that the oldest unacknowledged frame has been sent again on.
    resends: u32,
}

impl Session {
    pub fn new(id: u64, now: Duration) -> Session {
        Session {
            connection: ConnectionState::Down,
            id,
            peer_id: None,
            sent: 0,
            received: 0,
            unacknowledged: VecDeque::new(),
            round_trip: RoundTrip::default(),
            last_sent: now,
            connected_at: now,
            unanswered: 0,
            last_heard: now,
            resends: 0,
        }
    }

    pub fn connection(&self) -> ConnectionState {
        self.connection
    }

    /// Greetings have been exchanged, though the connection may have dropped since.
    pub fn is_open(&self) -> bool {
        self.peer_id.is_some()
    }

    pub fn round_trip(&self) -> Option<Duration> {
        self.round_trip.estimate()
    }

    pub fn last_heard(&self) -> Duration {
        self.last_heard
    }

    /// The transport has seen the peer alive at this time, though no frame shows it.
    pub fn note_life(&mut self, at: Duration) {
        if self.connection == ConnectionState::Up {
            self.last_heard = self.last_heard.max(at);
        }
    }

    /// The peer has acknowledged all that matters.
    pub fn is_drained(&self) -> bool {
        self.unacknowledged
            .iter()
            .all(|sent| matches!(*sent.message, Message::Heartbeat))
    }

    pub fn is_overflowing(&self) -> bool {
        self.unacknowledged.len() > MAX_UNACKNOWLEDGED
    }

    pub fn is_greeting_overdue(&self, timeout: Duration, now: Duration) -> bool {
        self.connection == ConnectionState::Greeting && now >= self.connected_at + timeout
    }

    pub fn owes_answer(&self) -> bool {
        self.unanswered >= HEARTBEATS_PER_ANSWER
    }

    pub fn needs_heartbeat(&self, timeout: Duration, now: Duration) -> bool {
        self.connection == ConnectionState::Up && now >= self.last_sent + tick(timeout) / 2
    }

    pub fn disconnect(&mut self) {
        self.connection = ConnectionState::Down;
    }

    /// Forgets the session. The peer learns of it at the next greeting.
    pub fn reset(&mut self) {
        self.id = self.id.wrapping_add(1);
        self.begin(None);
    }

    fn begin(&mut self, peer_id: Option<u64>) {
        self.peer_id = peer_id;
        self.sent = 0;
        self.received = 0;
        self.resends = 0;
        self.unacknowledged.clear();
    }

    /// The first frame on a new connection.
    pub fn greet(&mut self, settings: Settings, now: Duration) -> Frame {
        self.connected_at = now;
        self.connection = ConnectionState::Greeting;
        Frame(Content::Hello(Box::new(Hello {
            settings,
            session: self.id,
            resumes: self.peer_id,
            received: self.received,
        })))
    }

    pub fn handle_hello(&mut self, hello: &Hello, now: Duration) -> Result<Resumption, Violation> {
        self.connection = ConnectionState::Up;
        self.last_heard = now;
        if self.peer_id != Some(hello.session) || hello.resumes != Some(self.id) {
            self.begin(Some(hello.session));
            return Ok(Resumption::New);
        }
        self.acknowledge(hello.received, now)?;
        if !self.unacknowledged.is_empty() {
            self.resends += 1;
        }
        if self.resends > MAX_RESENDS {
            return Err(Violation::Undeliverable);
        }
        let delivered = self.sent.wrapping_sub(self.unacknowledged.len() as u32);
        let numbered = self.unacknowledged.iter().zip(1..);
        let frames =
            numbered.map(|(sent, i)| self.frame(delivered.wrapping_add(i), sent.message.clone()));
        Ok(Resumption::Resumed(frames.collect()))
    }

    /// Checks a frame's numbers. The frame counts as received only after [`Session::accept`].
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

    fn acknowledge(&mut self, acknowledged: u32, now: Duration) -> Result<(), Violation> {
        let outstanding = self.sent.wrapping_sub(acknowledged) as usize;
        let Some(delivered) = self.unacknowledged.len().checked_sub(outstanding) else {
            return Err(Violation::Malformed(
                "it acknowledges a frame that is not outstanding",
            ));
        };
        if let Some(newest) = self.unacknowledged.drain(..delivered).next_back() {
            self.round_trip.add(now.saturating_sub(newest.at));
            self.resends = 0;
            self.last_heard = now;
        }
        Ok(())
    }

    /// Queues a message, and returns its frame if there is a connection to carry it now.
    pub fn send(&mut self, message: Arc<Message>, now: Duration) -> Option<Frame> {
        if !self.is_open() {
            return None;
        }
        self.sent = self.sent.wrapping_add(1);
        self.last_sent = now;
        self.unanswered = 0;
        self.unacknowledged.push_back(Sent {
            message: message.clone(),
            at: now,
        });
        (self.connection == ConnectionState::Up).then(|| self.frame(self.sent, message))
    }

    fn frame(&self, sequence: u32, message: Arc<Message>) -> Frame {
        Frame(Content::Data {
            sequence,
            acknowledged: self.received,
            message,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Duration = Duration::ZERO;

    fn hello(session: &mut Session) -> Box<Hello> {
        match session.greet(Settings::default(), NOW).0 {
            Content::Hello(hello) => hello,
            Content::Data { .. } => panic!("a greeting comes first"),
        }
    }

    /// Returns the numbers of the frames that `a` sends again, unless the session is new.
    fn connect(a: &mut Session, b: &mut Session) -> Option<Vec<u32>> {
        let (from_a, from_b) = (hello(a), hello(b));
        b.handle_hello(&from_a, NOW).unwrap();
        match a.handle_hello(&from_b, NOW).unwrap() {
            Resumption::Resumed(frames) => {
                Some(frames.iter().filter_map(Frame::sequence).collect())
            }
            Resumption::New => None,
        }
    }

    fn with_three_frames_sent() -> (Session, Session) {
        let (mut a, mut b) = (Session::new(10, NOW), Session::new(20, NOW));
        assert_eq!(connect(&mut a, &mut b), None);
        for _ in 0..3 {
            a.send(Arc::new(Message::Dismiss), NOW).unwrap();
        }
        (a, b)
    }

    #[test]
    fn a_new_connection_carries_what_the_old_one_lost() {
        let (mut a, mut b) = with_three_frames_sent();
        b.check(1, 0, NOW).unwrap();
        b.accept();
        assert_eq!(connect(&mut a, &mut b), Some(vec![2, 3]));
    }

    #[test]
    fn a_peer_that_has_forgotten_the_session_gets_nothing_old() {
        let (mut a, mut b) = with_three_frames_sent();
        b.reset();
        assert_eq!(connect(&mut a, &mut b), None);
        assert!(a.is_drained());
    }

    #[test]
    fn a_frame_that_never_arrives_is_not_sent_for_ever() {
        let (mut a, mut b) = with_three_frames_sent();
        for _ in 0..MAX_RESENDS {
            assert_eq!(connect(&mut a, &mut b), Some(vec![1, 2, 3]));
        }
        assert_eq!(
            a.handle_hello(&hello(&mut b), NOW).err(),
            Some(Violation::Undeliverable)
        );
    }

    #[test]
    fn wrong_numbers_are_refused() {
        let (mut a, mut b) = with_three_frames_sent();
        assert_eq!(
            b.check(2, 0, NOW),
            Err(Violation::OutOfSequence {
                expected: 1,
                got: 2
            })
        );
        assert!(matches!(a.check(1, 4, NOW), Err(Violation::Malformed(_))));
    }

    #[test]
    fn only_an_acknowledgement_is_a_sign_of_life() {
        let (mut a, _) = with_three_frames_sent();
        let later = Duration::from_secs(1);
        a.check(1, 0, later).unwrap();
        assert_eq!(a.last_heard(), NOW);
        a.check(1, 1, later).unwrap();
        assert_eq!(a.last_heard(), later);
    }
}
