//! Keeps the live links, and the roster, in step with the file and with what the neighbours say.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::peer::Peer;
use super::peers::Peers;
use super::report;
use crate::context::{Context, Output};
use crate::identity::{Identity, Name};
use crate::methods::{LinkEnd, LinkEnds};
use crate::plan::Neighborhood;
use crate::saved::Saved;
use crate::session::{self, ConnectionState};
use crate::status::{Event, LinkState};
use crate::violation::Violation;
use crate::wire::{Content, Frame, Goodbye, Introduction, Message};

pub(crate) struct Membership {
    peers: Peers,
    /// After a restart, the known neighbours get until then before the node goes on without them.
    grace_until: Duration,
    next_tick: Duration,
    /// The node has told its neighbours that it takes part.
    ready: bool,
    needs_review: bool,
    /// Some neighbour may not know how the node stands.
    owes_introductions: bool,
    has_left: bool,
}

impl Membership {
    pub fn new(cx: &mut Context) -> Membership {
        let mut membership = Membership {
            peers: Peers::default(),
            grace_until: cx.now + cx.config.timeout,
            next_tick: cx.now + session::tick(cx.config.timeout),
            ready: false,
            needs_review: true,
            owes_introductions: true,
            has_left: false,
        };
        membership.follow_file(cx);
        membership
    }

    /// Whether the network has changed, so that an epoch no longer fits it, since the last call.
    pub fn take_change(&mut self) -> bool {
        self.peers.take_change()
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

    pub fn send(&mut self, to: &Name, message: impl Into<Arc<Message>>, cx: &mut Context) {
        self.peers.send(to, message.into(), cx);
    }

    // Connections

    pub fn handle_connected(&mut self, name: &Name, cx: &mut Context) {
        cx.drop_unsent(name);
        if let Some(peer) = self.peers.get_mut(name) {
            let hello = peer.session.greet(cx.config.settings);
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
                self.needs_review = true;
                self.owes_introductions = true;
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
            Message::Heartbeat | Message::InEpoch(..) => return,
            Message::Ready(introduction) => {
                self.needs_review = true;
                return self.peers.handle_introduction(from, *introduction);
            }
            Message::Dismiss => self.handle_dismissal(from, cx),
            Message::Goodbye(goodbye) => self.handle_goodbye(from, goodbye, cx),
        }
        // The sender waits for this acknowledgement.
        self.send(from, Message::Heartbeat, cx);
    }

    /// The clock's work: heartbeats, silence, and shares that have been held long enough.
    pub fn handle_tick(&mut self, cx: &mut Context) {
        let timeout = cx.config.timeout;
        self.next_tick = cx.now + session::tick(timeout);
        self.needs_review = true;
        for name in self.peers.names_where(|_, _| true) {
            let Some(peer) = self.peers.get(&name) else {
                continue;
            };
            let last_heard = peer.session.last_heard();
            if !peer.silent && cx.now >= last_heard + timeout || peer.session.is_overflowing() {
                self.peers.lose(&name, cx);
            } else if !peer.silent {
                self.next_tick = self.next_tick.min(last_heard + timeout);
                if peer.session.needs_heartbeat(timeout, cx.now) {
                    self.send(&name, Message::Heartbeat, cx);
                }
            }
            let is_away = self
                .peers
                .get(&name)
                .is_some_and(|peer| peer.silent && !peer.is_live());
            let has_expired = cx
                .config
                .release_after
                .is_some_and(|limit| cx.now >= last_heard + limit);
            if is_away && has_expired && !cx.config.is_patient() {
                self.release(&name, cx);
            }
        }
    }

    // Joining and leaving

    /// Adds the neighbours that the file lists, and dismisses the others.
    pub fn follow_file(&mut self, cx: &mut Context) {
        self.needs_review = true;
        self.owes_introductions = true;
        if self.has_left {
            return;
        }
        let listed: BTreeSet<Name> = cx
            .config
            .neighbors
            .iter()
            .map(|neighbor| neighbor.name.clone())
            .collect();
        for name in &listed {
            self.peers.list(name, cx);
        }
        for name in self
            .peers
            .names_where(|name, peer| !listed.contains(name) && !peer.parting)
        {
            self.peers.introduce(&name, None, cx);
            self.send(&name, Message::Dismiss, cx);
            if let Some(peer) = self.peers.get_mut(&name) {
                peer.parting = true;
            }
        }
        let is_linked = |name: &Name| self.peers.get(name).is_some();
        if cx
            .saved
            .roster
            .keep_only(is_linked, |name| listed.contains(name))
        {
            cx.save();
        }
    }

    /// Withdraws the allocation and says goodbye. Returns the neighbours that could not be told.
    pub fn leave(&mut self, cx: &mut Context) -> Vec<Name> {
        if std::mem::replace(&mut self.has_left, true) {
            return Vec::new();
        }
        let Saved { roster, ledger, .. } = self.end_life(cx);
        let behind = roster.known().chain(roster.heirs().cloned());
        let heirs: Vec<Identity> = behind
            .filter(|heir| roster.departed().all(|gone| gone != heir))
            .collect();
        let is_connected = |name: &Name| {
            self.peers
                .get(name)
                .is_some_and(|peer| peer.session.connection() == ConnectionState::Up)
        };
        let (told, untold): (Vec<Name>, Vec<Name>) =
            roster.known().map(|node| node.name).partition(is_connected);
        // Only one neighbour gets the shares. If the message is lost they lie idle until the network is whole.
        let mut shares = ledger.shares().clone();
        for name in &told {
            let goodbye = Goodbye {
                life: roster.life(),
                heirs: heirs.clone(),
                shares: std::mem::take(&mut shares),
            };
            self.send(name, Message::Goodbye(goodbye), cx);
        }
        untold
    }

    /// Starts another life with nothing, and returns what the node had.
    fn end_life(&mut self, cx: &mut Context) -> Saved {
        self.owes_introductions = true;
        self.needs_review = true;
        self.peers.note_change();
        cx.save();
        let new = Saved::new(cx.draw());
        std::mem::replace(&mut cx.saved, new)
    }

    fn handle_dismissal(&mut self, from: &Name, cx: &mut Context) {
        if let Some(peer) = self.peers.get_mut(from) {
            peer.dismissed_us = true;
        }
        cx.tell(Event::Dismissed(from.clone()));
        // Once no neighbour counts this node, its share goes to others.
        let counts_us = |node: Identity| {
            self.peers
                .get(&node.name)
                .is_some_and(|peer| !peer.dismissed_us)
        };
        if cx.saved.is_member() && !cx.saved.roster.known().any(counts_us) {
            self.end_life(cx);
        }
    }

    fn handle_goodbye(&mut self, from: &Name, goodbye: &Goodbye, cx: &mut Context) {
        self.peers.handle_introduction(from, None);
        self.needs_review = true;
        if self.has_left {
            return;
        }
        let Saved { roster, ledger, .. } = &mut cx.saved;
        roster.record_departure(Identity {
            name: from.clone(),
            life: goodbye.life,
        });
        let heirs = goodbye
            .heirs
            .iter()
            .filter(|heir| heir.name != cx.config.name);
        roster.inherit(from, heirs.cloned());
        for (pool, &share) in &goodbye.shares {
            // A share must not pass for the missing record of a pool that the node supplies.
            if ledger.shares().contains_key(pool)
                || cx.config.problem.pools().all(|own| own != &**pool)
            {
                ledger.inherit(pool, share);
            }
        }
        self.peers.note_change();
        cx.save();
        cx.tell(Event::Left(from.clone()));
    }

    fn release(&mut self, name: &Name, cx: &mut Context) {
        if cx.saved.roster.release(name) {
            self.peers.note_change();
            cx.save();
            cx.tell(Event::Released(name.clone()));
        }
    }

    // Readiness

    /// Whether the node must have all its neighbours. One that has never agreed on anything cannot
    /// know what an absent neighbour's constraints allow.
    pub fn needs_all(&self, cx: &Context) -> bool {
        cx.config.is_patient() || !cx.saved.is_member()
    }

    pub fn end_grace(&mut self) {
        self.grace_until = Duration::ZERO;
    }

    fn awaits(&self, name: &Name, cx: &Context) -> bool {
        self.needs_all(cx) || cx.now < self.grace_until && cx.saved.roster.knows(name)
    }

    pub fn can_take_part(&self, cx: &Context) -> bool {
        let is_lacking = |(name, peer): (&Name, &Peer)| {
            !peer.is_live() && !peer.parting && self.awaits(name, cx)
        };
        self.ready && !self.has_left && !self.peers.iter().any(is_lacking)
    }

    /// Brings the neighbours up to date with this node's readiness. Returns false if nothing called for it.
    pub fn review(&mut self, cx: &mut Context) -> bool {
        if !std::mem::take(&mut self.needs_review) || self.has_left {
            return false;
        }
        for name in self
            .peers
            .names_where(|_, peer| peer.parting && (peer.session.is_drained() || peer.silent))
        {
            cx.saved.roster.note_dismissal(&name);
            self.release(&name, cx);
            self.peers.forget(name, cx);
        }
        let has_all = self
            .peers
            .iter()
            .all(|(name, peer)| peer.is_there() || !self.awaits(name, cx));
        let ready = has_all || self.ready && !self.needs_all(cx);
        let owes_introductions = std::mem::take(&mut self.owes_introductions);
        if std::mem::replace(&mut self.ready, ready) != ready {
            self.peers.note_change();
            self.introduce_to_all(cx);
        } else if ready && owes_introductions {
            self.introduce_to_all(cx);
        }
        true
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
                life: cx.saved.roster.life(),
                degree,
                weight: neighbor.weight,
            };
            self.peers
                .introduce(&neighbor.name, self.ready.then_some(introduction), cx);
        }
    }

    // For epochs

    /// Returns the live neighbours, sorted. Their absence must be accounted for from now on.
    pub fn enrol(&mut self, cx: &mut Context) -> Vec<Name> {
        let mut live = Vec::new();
        let mut is_news = false;
        for (name, peer) in self.peers.iter() {
            if let Some(theirs) = peer.theirs.filter(|_| peer.is_live()) {
                is_news |= cx.saved.roster.admit(Identity {
                    name: name.clone(),
                    life: theirs.life,
                });
                live.push(name.clone());
            }
        }
        // A node with nothing published and nobody's trust has nothing to lose in a crash.
        if is_news && cx.saved.is_member() {
            cx.save();
        }
        live
    }

    pub fn neighborhood(&self, links: &[Name], cx: &Context) -> Neighborhood {
        report::neighborhood(&self.peers, links, cx)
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
        self.peers.names_where(|name, peer| {
            let is_expected = self.needs_all(cx) && !peer.parting || cx.saved.roster.knows(name);
            let is_here = if self.ready {
                peer.is_live() && !peer.silent
            } else {
                peer.session.is_open()
            };
            is_expected && !is_here
        })
    }

    pub fn clashes(&self) -> impl Iterator<Item = String> {
        let describe = |(name, peer): (&Name, &Peer)| {
            Some(format!(
                "the settings of {name} clash: {}",
                peer.clash.as_ref()?
            ))
        };
        self.peers.iter().filter_map(describe)
    }
}
