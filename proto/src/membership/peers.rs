//! The neighbours' connections, sessions and silence.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::peer::Peer;
use crate::context::{Context, Output};
use crate::identity::Name;
use crate::session::{ConnectionState, Resumption};
use crate::status::Event;
use crate::violation::Violation;
use crate::wire::{Frame, Hello, Introduction, Message};

#[derive(Debug, Default)]
pub(super) struct Peers {
    by_name: BTreeMap<Name, Peer>,
    /// A live link has come, gone or changed since [`Peers::take_change`].
    has_changed: bool,
}

impl Peers {
    pub fn get(&self, name: &Name) -> Option<&Peer> {
        self.by_name.get(name)
    }

    pub fn get_mut(&mut self, name: &Name) -> Option<&mut Peer> {
        self.by_name.get_mut(name)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Name, &Peer)> {
        self.by_name.iter()
    }

    pub fn names_where(&self, wanted: impl Fn(&Name, &Peer) -> bool) -> Vec<Name> {
        let found = self.iter().filter(|(name, peer)| wanted(name, peer));
        found.map(|(name, _)| name.clone()).collect()
    }

    /// Adds a neighbour that the file lists, or keeps one that was parting.
    pub fn list(&mut self, name: &Name, cx: &mut Context) {
        let new = Peer::new(cx.draw(), cx.now);
        self.by_name.entry(name.clone()).or_insert(new).parting = false;
    }

    pub fn forget(&mut self, name: Name, cx: &mut Context) {
        self.by_name.remove(&name);
        cx.emit(Output::Forget(name));
    }

    pub fn note_change(&mut self) {
        self.has_changed = true;
    }

    pub fn take_change(&mut self) -> bool {
        std::mem::take(&mut self.has_changed)
    }

    pub fn send(&mut self, to: &Name, message: Arc<Message>, cx: &mut Context) {
        let Some(peer) = self.by_name.get_mut(to) else {
            return;
        };
        if let Some(frame) = peer.session.send(message, cx.now) {
            cx.emit(Output::Send(to.clone(), frame));
        }
    }

    /// Tells a neighbour whether we take part, if that is news to it.
    pub fn introduce(&mut self, to: &Name, introduction: Option<Introduction>, cx: &mut Context) {
        let Some(peer) = self.by_name.get_mut(to) else {
            return;
        };
        if !peer.session.is_open() || peer.ours == introduction {
            return;
        }
        self.has_changed |= peer.theirs.is_some();
        peer.ours = introduction;
        self.send(to, Arc::new(Message::Ready(introduction)), cx);
    }

    pub fn handle_introduction(&mut self, from: &Name, introduction: Option<Introduction>) {
        let Some(peer) = self.by_name.get_mut(from) else {
            return;
        };
        peer.theirs = introduction;
        peer.dismissed_us &= introduction.is_none();
        self.has_changed |= peer.ours.is_some();
    }

    pub fn handle_hello(
        &mut self,
        from: &Name,
        hello: &Hello,
        cx: &mut Context,
    ) -> Result<(), Violation> {
        let Some(peer) = self.by_name.get_mut(from) else {
            return Ok(());
        };
        let clashes = cx.config.settings.clashes(&hello.settings);
        if !clashes.is_empty() {
            // The connection stays, so that the peer gets our greeting and can say the same.
            peer.session.disconnect();
            let clash = clashes.join(", and ");
            if peer.clash.replace(clash.clone()).as_ref() != Some(&clash) {
                cx.tell(Event::Clash(from.clone(), clash));
            }
            return Ok(());
        }
        let was_silent = std::mem::take(&mut peer.silent);
        peer.clash = None;
        let greeted = peer.session.handle_hello(hello, cx.now);
        if let Ok(Resumption::Resumed(frames)) = greeted {
            if was_silent {
                cx.tell(Event::Connected(from.clone()));
            }
            let send = |frame: Frame| cx.emit(Output::Send(from.clone(), frame));
            frames.into_iter().for_each(send);
            return Ok(());
        }
        self.has_changed |= peer.is_live();
        peer.forget_introductions();
        greeted.inspect_err(|_| peer.session.reset())?;
        peer.dismissed_us = false;
        cx.tell(Event::Connected(from.clone()));
        Ok(())
    }

    /// Gives up waiting for a neighbour. A patient node keeps the session, to go on where it stood.
    pub fn lose(&mut self, name: &Name, cx: &mut Context) {
        let Some(peer) = self.by_name.get_mut(name) else {
            return;
        };
        if peer.session.connection() != ConnectionState::Down || peer.clash.is_some() {
            peer.session.disconnect();
            cx.emit(Output::Disconnect(name.clone()));
        }
        let was_there = peer.theirs.is_some() || cx.saved.roster.knows(name);
        if was_there && !peer.silent {
            cx.tell(Event::Lost(name.clone()));
        }
        peer.silent = true;
        if !cx.config.is_patient() || peer.session.is_overflowing() {
            self.has_changed |= peer.is_live();
            peer.session.reset();
            peer.forget_introductions();
        }
    }
}
