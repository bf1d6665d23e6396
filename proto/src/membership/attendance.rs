//! Keeps the live links, and the roster, in step with the file and with what the neighbours say.

use std::sync::Arc;
use std::time::Duration;

use super::change::{Change, ChangeKind};
use super::peer::{Expiry, Peer};
use super::peers::Peers;
use super::{departure, report};
use crate::context::{Context, Output};
use crate::identity::{Identity, Name};
use crate::ledger::Absence;
use crate::methods::{LinkEnd, LinkEnds};
use crate::plan::{JoinState, Neighborhood};
use crate::session::{self, ConnectionState};
use crate::status::{Event, LinkState};
use crate::violation::Violation;
use crate::wire::{Content, Frame, Introduction, Message};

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
    needs_review: bool,
    /// That calls for a review too, but takes no neighbour away.
    has_new_introduction: bool,
    /// Some neighbour may not know how the node stands.
    owes_introductions: bool,
    /// Where the searches for a neighbour that is absent, and for one that is not live, left off.
    last_awaited: [Option<Name>; 2],
}

impl Membership {
    pub fn new(cx: &mut Context) -> Membership {
        let mut membership = Membership {
            peers: Peers::default(),
            grace_until: cx.now + cx.config.timeout,
            next_tick: cx.now + session::tick(cx.config.timeout),
            ready: false,
            can_take_part: false,
            is_detached: false,
            has_left: false,
            needs_review: true,
            has_new_introduction: false,
            owes_introductions: true,
            last_awaited: Default::default(),
        };
        membership.follow_file(cx);
        membership.peers.take_changes();
        if cx.saved.roster.has_dismissed() {
            membership.peers.note_dismissal(cx);
        }
        membership
    }

    pub fn take_changes(&mut self) -> Vec<Change> {
        self.peers.take_changes()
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

    // Connections

    pub fn handle_connected(&mut self, name: &Name, cx: &mut Context) {
        cx.drop_unsent(name);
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
            Message::Heartbeat | Message::InEpoch(..) | Message::Lease(..) => return,
            Message::Ready(introduction) => {
                self.has_new_introduction = true;
                self.peers.handle_introduction(from, *introduction, cx);
                self.can_take_part &= self.peers.get(from).is_some_and(Peer::is_live);
            }
            Message::Dismiss => self.handle_dismissal(from, cx),
            Message::Goodbye(_) if self.has_left => {}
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
        self.peers.watch_dismissal(cx);
        for name in self.peers.names_where(|_, _| true) {
            if let Some(deadline) = self.peers.watch_silence(&name, cx) {
                self.next_tick = self.next_tick.min(deadline);
            }
            self.peers.watch_absence(&name, cx);
            self.owes_introductions |= self
                .peers
                .get_mut(&name)
                .is_some_and(|peer| peer.end_pause(cx.now));
        }
    }

    // Joining and leaving

    pub fn follow_file(&mut self, cx: &mut Context) {
        self.owe_introductions();
        if !self.has_left {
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
        match (cx.saved.ledger.is_complete(), self.is_detached) {
            (true, _) => JoinState::Established,
            (false, false) => JoinState::Newcomer,
            (false, true) => JoinState::Detached,
        }
    }

    pub fn set_detached(&mut self, is_detached: bool, cx: &Context) {
        if !cx.saved.ledger.is_complete() && self.is_detached != is_detached {
            self.is_detached = is_detached;
            self.owe_introductions();
        }
    }

    /// The loss of this neighbour has broken off a solve.
    pub fn note_interruption(&mut self, name: &Name, cx: &mut Context) {
        let peer = self.peers.get_mut(name).filter(|_| !cx.config.is_patient());
        if let Some(pause) = peer.and_then(|peer| peer.note_interruption(cx.now, cx.config.timeout))
        {
            cx.tell(Event::Flapping(name.clone(), pause));
        }
    }

    // Readiness

    /// Others have begun an epoch, and must not wait for this node's neighbours.
    pub fn end_grace(&mut self) {
        self.needs_review |= !self.can_take_part && self.grace_until > Duration::ZERO;
        self.grace_until = Duration::ZERO;
    }

    fn awaits(&self, name: &Name, cx: &Context) -> bool {
        let is_expected = cx.saved.roster.knows(name) || !cx.saved.ledger.is_complete();
        cx.config.is_patient() || cx.now < self.grace_until && is_expected
    }

    /// Brings the neighbours up to date with this node's readiness, if anything calls for that.
    pub fn review(&mut self, cx: &mut Context) {
        let may_have_lost_someone = std::mem::take(&mut self.needs_review);
        let has_new_introduction = std::mem::take(&mut self.has_new_introduction);
        if !(may_have_lost_someone || has_new_introduction) || self.has_left {
            return;
        }
        if self.peers.has_farewells {
            departure::finish_partings(&mut self.peers, cx);
        }
        let [mut absent, mut idle] = std::mem::take(&mut self.last_awaited);
        // A hub cannot afford to search all its neighbours in vain after each greeting.
        let may_await = cx.config.is_patient() || cx.now < self.grace_until;
        let has_all = self.ready && !may_have_lost_someone
            || !may_await
            || !self.peers.any_from(&mut absent, |name, peer| {
                !peer.is_there() && self.awaits(name, cx)
            });
        let ready = has_all || self.ready && !cx.config.is_patient();
        let owes_introductions = std::mem::take(&mut self.owes_introductions);
        if std::mem::replace(&mut self.ready, ready) != ready {
            self.peers
                .note_change(ChangeKind::Own, format!("{} started", cx.config.name));
            self.introduce_to_all(cx);
        } else if ready && owes_introductions {
            self.introduce_to_all(cx);
        }
        let is_shunned =
            self.peers.has_farewells && departure::withdraw_if_shunned(&mut self.peers, cx);
        let is_lacking =
            |name: &Name, peer: &Peer| !peer.is_live() && !peer.parting && self.awaits(name, cx);
        let still_has_all = self.can_take_part && !may_have_lost_someone;
        let lacks_someone =
            may_await && !still_has_all && self.peers.any_from(&mut idle, is_lacking);
        self.can_take_part = ready && !is_shunned && !lacks_someone;
        self.last_awaited = [absent, idle];
    }

    fn introduce_to_all(&mut self, cx: &mut Context) {
        let neighbors = cx.config.neighbors.clone();
        // The degree sets only multicast's weights, and news of it would restart another method for nothing.
        let degree = if cx.config.settings.method.keeps_promises() {
            0
        } else {
            neighbors.len() as u32
        };
        for neighbor in neighbors {
            let introduction = Introduction {
                incarnation: cx.saved.roster.incarnation(),
                join_state: self.join_state(cx),
                degree,
                weight: neighbor.weight,
            };
            self.peers
                .introduce(&neighbor.name, self.ready.then_some(introduction), cx);
        }
    }

    // For epochs

    /// The links of a new survey, sorted.
    pub fn survey_links(&mut self, cx: &mut Context) -> Vec<Name> {
        self.grace_until = Duration::ZERO;
        let live = self.peers.names_where(|_, peer| peer.is_live());
        // Leases are about to be renewed over these links, which a restart must not forget.
        let mut is_news = false;
        for name in &live {
            is_news |= cx.saved.roster.note_return(name);
        }
        if is_news {
            cx.save();
        }
        if cx.config.is_patient() {
            self.admit(live.iter(), cx);
        }
        live
    }

    /// The node is about to settle with these neighbours, so their absence must be accounted for from
    /// now on. So must that of any which a newcomer has given up waiting for.
    pub fn admit<'a>(&self, links: impl Iterator<Item = &'a Name>, cx: &mut Context) {
        let roster = &mut cx.saved.roster;
        for name in links {
            if let Some(theirs) = self.peers.get(name).and_then(|peer| peer.theirs) {
                roster.admit(Identity {
                    name: name.clone(),
                    incarnation: theirs.incarnation,
                });
            }
        }
        if !cx.saved.ledger.is_complete() {
            for name in self
                .peers
                .names_where(|name, peer| peer.has_expired() && !roster.knows(name))
            {
                roster.admit(Identity {
                    name,
                    incarnation: 0,
                });
            }
        }
    }

    /// The plan shows that these nodes have left.
    pub fn note_departures(&mut self, departed: &[Identity], cx: &mut Context) {
        for node in departed {
            if cx.saved.roster.knows_incarnation(node) {
                cx.tell(Event::Left(node.name.clone()));
                cx.saved.roster.record_departure(node.clone());
                cx.save();
            }
        }
    }

    /// Every member has heard a plan that was made after this many of the node's removals.
    pub fn confirm_dismissals(&mut self, reported: u32) {
        self.peers.fresh_dismissals = self.peers.fresh_dismissals.saturating_sub(reported);
    }

    pub fn note_settlement(&mut self, absence: Absence, cx: &mut Context) {
        if !cx.saved.ledger.is_complete() {
            self.owe_introductions();
        }
        for (name, peer) in self.peers.iter_mut() {
            if peer.is_live() {
                peer.note_finished_solve();
            } else if absence == Absence::Released && peer.expiry == Expiry::Due {
                peer.expiry = Expiry::Released;
                cx.tell(Event::Released(name.clone()));
            } else if absence == Absence::Nobody && peer.dismissed_us {
                // It is a member by another way, so only the link was removed.
                cx.saved.roster.remove(name);
            }
        }
    }

    pub fn neighborhood(&self, links: &[Name], cx: &Context) -> Neighborhood {
        report::neighborhood(&self.peers, links, self.join_state(cx), cx)
    }

    pub fn link_ends(&self, name: &Name) -> LinkEnds {
        let end = |said: Option<Introduction>| {
            said.map_or_else(LinkEnd::default, |said| LinkEnd {
                degree: said.degree,
                weight: said.weight,
            })
        };
        let ends = |peer: &Peer| LinkEnds {
            ours: end(peer.ours),
            theirs: end(peer.theirs),
        };
        self.peers.get(name).map(ends).unwrap_or_default()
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
        self.peers
            .iter()
            .filter_map(|(name, peer)| report::trouble(name, peer))
    }
}
