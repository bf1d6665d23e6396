//! Connections, frames and the clock.

use std::sync::Arc;
use std::time::Duration;

use super::Membership;
use crate::context::{Context, Output};
use crate::identity::Name;
use crate::membership::departure;
use crate::membership::peer::Peer;
use crate::session::{self, ConnectionState};
use crate::violation::Violation;
use crate::wire::{Content, Frame, Message};

impl Membership {
    pub fn handle_connected(&mut self, name: &Name, cx: &mut Context) {
        cx.drop_unsent(name);
        if cx.fleet.is_some() {
            self.peers.list(name, cx);
        }
        if let Some(peer) = self.peers.get_mut(name) {
            let hello = peer.session.greet(cx.config.settings, cx.now);
            cx.emit(Output::Send(name.clone(), hello));
        }
    }

    pub fn handle_disconnected(&mut self, name: &Name, stopping: bool, cx: &mut Context) {
        cx.drop_unsent(name);
        let Some(peer) = self.peers.get_mut(name) else {
            return;
        };
        peer.session.disconnect();
        // In a fleet a host that takes no part is nobody's to wait for.
        if stopping && cx.fleet.is_some() && peer.theirs.is_none() && peer.closed_for.is_none() {
            return self.peers.forget(name.clone(), cx);
        }
        if stopping && peer.session.is_open() && !peer.silent {
            self.peers.lose(name, cx);
            self.needs_review = true;
        }
    }

    pub fn handle_sign_of_life(&mut self, name: &Name, age: Duration, cx: &Context) {
        // A greater age only says that this node was too busy to look.
        let age = age.min(2 * session::tick(cx.config.timeout));
        if let Some(peer) = self.peers.get_mut(name) {
            peer.session.note_life(cx.now.saturating_sub(age));
        }
    }

    /// Returns the frame's message, which counts as received only after [`Membership::accept`].
    pub fn open_frame(
        &mut self,
        from: &Name,
        frame: Frame,
        cx: &mut Context,
    ) -> Result<Option<Arc<Message>>, Violation> {
        let Some(peer) = self.peers.get_mut(from) else {
            return Ok(None);
        };
        match (peer.session.connection(), frame.0) {
            (ConnectionState::Down, _) => Ok(None),
            (ConnectionState::Greeting, Content::Hello(hello)) => {
                self.owe_introductions();
                self.peers.handle_hello(from, &hello, cx).map(|()| None)
            }
            (
                ConnectionState::Up,
                Content::Data {
                    sequence,
                    acknowledged,
                    message,
                },
            ) => {
                self.needs_review |= peer.parting;
                if !message.is_finite() {
                    return Err(Violation::NonFinite);
                }
                peer.session.check(sequence, acknowledged, cx.now)?;
                if peer.is_live() {
                    peer.last_contact = cx.now;
                }
                Ok(Some(message))
            }
            _ => Err(Violation::Malformed(
                "a greeting must come first, and only once",
            )),
        }
    }

    /// Counts a message as received, and acts on it unless it is an epoch's.
    pub fn accept(&mut self, from: &Name, message: &Message, cx: &mut Context) {
        let Some(peer) = self.peers.get_mut(from) else {
            return;
        };
        peer.session.accept();
        match message {
            Message::Heartbeat if peer.session.owes_answer() => {}
            Message::Heartbeat
            | Message::Statement(..)
            | Message::InEpoch(..)
            | Message::Tokens(_)
            | Message::Lease(..) => return,
            Message::Ready(introduction) => {
                self.has_new_introduction = true;
                self.peers.handle_introduction(from, *introduction, cx);
                self.can_take_part &= self.peers.get(from).is_some_and(Peer::is_live);
            }
            Message::Chosen(is_chosen) => peer.is_chosen_there = Some(*is_chosen),
            Message::Dismiss => self.handle_dismissal(from, cx),
            Message::Goodbye(_) if self.has_left && cx.fleet.is_none() => {}
            Message::Goodbye(goodbye) => {
                self.needs_review = true;
                departure::handle_goodbye(from, goodbye, &mut self.peers, cx);
            }
        }
        // The sender waits for this acknowledgement.
        self.send(from, Message::Heartbeat, cx);
    }

    /// The clock's work: heartbeats, silence, pauses and `release_after`.
    pub fn handle_tick(&mut self, cx: &mut Context) {
        self.next_tick = cx.now + session::tick(cx.config.timeout);
        self.needs_review = true;
        self.peers.watch_release_delay(cx);
        for name in self.peers.names_where(|_, _| true) {
            if let Some(deadline) = self.peers.watch_silence(&name, cx) {
                self.next_tick = self.next_tick.min(deadline);
            }
            if cx.fleet.is_none() {
                self.peers.watch_absence(&name, cx);
            }
            self.owes_introductions |= self
                .peers
                .get_mut(&name)
                .is_some_and(|peer| peer.end_pause(cx.now));
        }
    }
}
