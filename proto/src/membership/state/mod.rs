//! Keeps the live links, and the roster, in step with the file and with what the neighbours say.

mod connections;
mod epochs;
mod fleet;
mod health;
mod readiness;

use std::sync::Arc;
use std::time::Duration;

use super::change::Change;
use super::peer::Peer;
use super::peers::Peers;
use super::{departure, report};
use crate::context::Context;
use crate::health::StallGauge;
use crate::identity::Name;
use crate::plan::JoinState;
use crate::session;
use crate::status::LinkState;
use crate::wire::Message;

pub(crate) struct Membership {
    peers: Peers,
    /// After a start, the neighbours get until then before the node goes on without them.
    grace_until: Duration,
    next_tick: Duration,
    /// The node has told its neighbours that it takes part.
    ready: bool,
    /// It has the live links that it waits for, as of the last review.
    can_take_part: bool,
    /// It is a newcomer, and keeps away from established nodes while another lacks a neighbour.
    is_detached: bool,
    has_left: bool,
    stalls: StallGauge,
    needs_review: bool,
    /// That calls for a review too, but takes no neighbour away.
    has_new_introduction: bool,
    /// Some neighbour may not know how the node stands.
    owes_introductions: bool,
    /// Where the searches for a neighbour that is absent, and for one that is not live, left off.
    last_awaited: [Option<Name>; 2],
    /// In a fleet: the links or the list have changed since the last choice of links.
    needs_choice: bool,
}

impl Membership {
    pub fn new(cx: &mut Context) -> Membership {
        let mut membership = Membership {
            peers: Peers::new(cx.now),
            grace_until: match cx.fleet {
                Some(_) => Duration::ZERO,
                None => cx.now + cx.config.timeout,
            },
            next_tick: cx.now + session::tick(cx.config.timeout),
            ready: false,
            can_take_part: false,
            is_detached: false,
            has_left: false,
            stalls: StallGauge::default(),
            needs_review: true,
            has_new_introduction: false,
            owes_introductions: true,
            last_awaited: Default::default(),
            needs_choice: false,
        };
        membership.follow_file(cx);
        membership.peers.take_changes();
        if cx.saved.roster.has_dismissed() {
            membership.peers.note_dismissal(cx);
        }
        membership
    }

    pub fn take_changes(&mut self) -> Vec<Change> {
        let changes = self.peers.take_changes();
        self.needs_choice |= !changes.is_empty();
        changes
    }

    pub fn has_left(&self) -> bool {
        self.has_left
    }

    pub fn next_tick(&self) -> Duration {
        self.next_tick
    }

    pub fn is_live(&self, name: &Name) -> bool {
        self.peers.get(name).is_some_and(Peer::is_live)
    }

    pub fn live_neighbors(&self) -> impl Iterator<Item = &Name> {
        let live = self.peers.iter().filter(|(_, peer)| peer.is_live());
        live.map(|(name, _)| name)
    }

    pub fn can_take_part(&self) -> bool {
        self.can_take_part && !self.has_left && !self.needs_review && !self.has_new_introduction
    }

    pub fn send(&mut self, to: &Name, message: impl Into<Arc<Message>>, cx: &mut Context) {
        self.peers.send(to, message.into(), cx);
    }

    fn owe_introductions(&mut self) {
        self.needs_review = true;
        self.owes_introductions = true;
    }

    // Joining and leaving

    pub fn follow_file(&mut self, cx: &mut Context) {
        self.owe_introductions();
        if !self.has_left && cx.fleet.is_none() {
            departure::follow_file(&mut self.peers, cx);
        }
    }

    /// Returns the neighbours that could not be told.
    pub fn leave(&mut self, cx: &mut Context) -> Vec<Name> {
        if std::mem::replace(&mut self.has_left, true) {
            return Vec::new();
        }
        departure::leave(&mut self.peers, cx)
    }

    pub fn handle_dismissal(&mut self, from: &Name, cx: &mut Context) {
        self.needs_review = true;
        departure::handle_dismissal(from, &mut self.peers, cx);
    }

    fn join_state(&self, cx: &Context) -> JoinState {
        match (cx.saved.escrow.is_complete(), self.is_detached) {
            (true, _) => JoinState::Established,
            (false, false) => JoinState::Newcomer,
            (false, true) => JoinState::Detached,
        }
    }

    pub fn set_detached(&mut self, is_detached: bool, cx: &Context) {
        if !cx.saved.escrow.is_complete() && self.is_detached != is_detached {
            self.is_detached = is_detached;
            self.owe_introductions();
        }
    }

    // For the driver

    pub fn undrained(&self) -> impl Iterator<Item = &Name> {
        let peers = self.peers.iter();
        peers
            .filter(|(_, peer)| !peer.session.is_drained())
            .map(|(name, _)| name)
    }

    pub fn link_state(&self, name: &Name, cx: &Context) -> Option<LinkState> {
        report::link_state(name, self.peers.get(name)?, &cx.saved.roster)
    }

    pub fn link_states(&self, cx: &Context) -> Vec<(Name, LinkState)> {
        let state = |(name, _): (&Name, &Peer)| Some((name.clone(), self.link_state(name, cx)?));
        self.peers.iter().filter_map(state).collect()
    }

    /// The neighbours that the node expects and does not have.
    pub fn missing(&self, cx: &Context) -> Vec<Name> {
        report::missing(&self.peers, self.ready, cx)
    }

    /// What stands between the node and its neighbours, in words.
    pub fn troubles(&self) -> impl Iterator<Item = String> {
        let own = self
            .ailment()
            .map(|ailment| format!("this node {ailment}, and has set itself aside"));
        let peers = self.peers.iter();
        own.into_iter()
            .chain(peers.filter_map(|(name, peer)| report::trouble(name, peer)))
    }
}
