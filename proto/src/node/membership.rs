//! Who is in the network: neighbours that join, fall silent, leave or are removed.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Node, NodeConfig, Output};
use crate::admm::Memory;
use crate::link::{Link, Wire};
use crate::wire::{Identity, Introduction, Message};
use crate::{Event, Name, Saved};

impl Node {
    /// Takes a changed problem or neighbour list. The name and the settings must be the same as before.
    pub fn reload(&mut self, config: NodeConfig, now: Duration) {
        self.now = now;
        self.outdated |= config.fingerprint != self.config.fingerprint;
        self.config = config;
        if !self.leaving {
            self.match_links_to_config();
        }
        (self.needs_review, self.owes_introductions) = (true, true);
    }

    /// Withdraws the allocation and says goodbye. The driver may stop once [`Node::undrained`] is empty.
    /// Returns the neighbours that could not be told.
    pub fn leave(&mut self, now: Duration) -> Vec<Name> {
        self.now = now;
        if self.leaving {
            return Vec::new();
        }
        let old = self.withdraw();
        self.leaving = true;
        let behind = old
            .known
            .iter()
            .map(|(name, &life)| (name.clone(), life))
            .chain(old.heirs.values().flatten().cloned());
        let heirs: Vec<Identity> = behind.filter(|heir| !old.departed.contains(heir)).collect();
        // Only one neighbour gets the shares; if the message is lost they lie idle until the network is whole.
        let mut shares = old.shares;
        let (told, untold): (Vec<Name>, Vec<Name>) = old.known.into_keys().partition(|name| {
            self.links
                .get(name)
                .is_some_and(|link| link.wire == Wire::Up)
        });
        for peer in &told {
            self.send(
                peer,
                Message::Goodbye {
                    life: old.life,
                    heirs: heirs.clone(),
                    shares: std::mem::take(&mut shares),
                },
            );
        }
        untold
    }

    /// Ends this life of the node, and returns what it had.
    fn withdraw(&mut self) -> Saved {
        let life = self.draw();
        self.owes_introductions = true;
        (self.current, self.memory, self.outdated, self.needs_review) =
            (None, Memory::default(), true, true);
        self.outputs.push_back(Output::Save);
        std::mem::replace(&mut self.saved, Saved::new(life))
    }

    /// A number that no earlier start or link of this node has used.
    fn draw(&mut self) -> u64 {
        self.seed = self
            .seed
            .wrapping_mul(0x5851_f42d_4c95_7f2d)
            .wrapping_add(0x1405_7b7e_f767_814f);
        self.seed
    }

    pub(super) fn match_links_to_config(&mut self) {
        let listed: BTreeMap<Name, u64> = self
            .config
            .neighbors
            .clone()
            .into_iter()
            .map(|neighbor| (neighbor.name, self.draw()))
            .collect();
        for (name, &session) in &listed {
            self.links
                .entry(name.clone())
                .or_insert_with(|| Link::new(session, self.now))
                .parting = false;
        }
        let dropped: Vec<Name> = self
            .links
            .iter()
            .filter(|(name, link)| !listed.contains_key(*name) && !link.parting)
            .map(|(name, _)| name.clone())
            .collect();
        for peer in &dropped {
            self.introduce(peer, None);
            self.send(peer, Message::Dismiss);
            self.links
                .entry(peer.clone())
                .and_modify(|link| link.parting = true);
        }
        let before = (
            self.saved.known.len(),
            self.saved.heirs.len(),
            self.saved.checkpoints.len(),
        );
        self.saved
            .known
            .retain(|name, _| self.links.contains_key(name));
        self.saved.heirs.retain(|name, _| listed.contains_key(name));
        self.saved.has_dismissed |=
            (before.0, before.1) != (self.saved.known.len(), self.saved.heirs.len());
        self.saved
            .checkpoints
            .retain(|checkpoint| checkpoint.fingerprint == self.config.fingerprint);
        if before
            != (
                self.saved.known.len(),
                self.saved.heirs.len(),
                self.saved.checkpoints.len(),
            )
        {
            self.outputs.push_back(Output::Save);
        }
    }

    /// Tells a neighbour whether we take part, if that is news to it.
    fn introduce(&mut self, peer: &Name, introduction: Option<Introduction>) {
        let Some(link) = self
            .links
            .get_mut(peer)
            .filter(|link| link.has_session() && link.ours != introduction)
        else {
            return;
        };
        self.outdated |= link.theirs.is_some();
        link.ours = introduction;
        self.send(peer, Message::Ready(introduction));
    }

    fn introduce_to_all(&mut self) {
        // The degree matters only to multicast, and news of it would restart admm for nothing.
        let is_multicast = self.config.settings.method == crate::Method::Multicast;
        let (life, degree) = (
            self.saved.life,
            if is_multicast {
                self.config.neighbors.len() as u32
            } else {
                0
            },
        );
        for neighbor in self.config.neighbors.clone() {
            self.introduce(
                &neighbor.name,
                self.ready.then_some(Introduction {
                    life,
                    degree,
                    weight: neighbor.weight,
                }),
            );
        }
    }

    pub(super) fn handle_ready(&mut self, peer: &Name, introduction: Option<Introduction>) {
        if let Some(link) = self.links.get_mut(peer) {
            link.theirs = introduction;
            link.dismissed_us &= introduction.is_none();
            self.outdated |= link.ours.is_some();
            self.needs_review = true;
        }
    }

    pub(super) fn handle_dismissal(&mut self, peer: &Name) {
        self.links
            .entry(peer.clone())
            .and_modify(|link| link.dismissed_us = true);
        self.tell(Event::Dismissed(peer.clone()));
        // Once no neighbour counts this node, its share goes to others.
        if self.saved.member
            && self
                .saved
                .known
                .keys()
                .all(|name| self.links.get(name).is_none_or(|link| link.dismissed_us))
        {
            self.withdraw();
        }
        self.send(peer, Message::Heartbeat);
    }

    pub(super) fn handle_goodbye(
        &mut self,
        peer: &Name,
        life: u64,
        heirs: &[Identity],
        shares: &BTreeMap<Name, f64>,
    ) {
        self.handle_ready(peer, None);
        if !self.leaving {
            self.saved.record_departure((peer.clone(), life));
            self.saved.heirs.entry(peer.clone()).or_default().extend(
                heirs
                    .iter()
                    .filter(|heir| heir.0 != self.config.name)
                    .cloned(),
            );
            for (pool, share) in shares {
                // A share must not pass for the missing record of a pool that the node supplies.
                if self.saved.shares.contains_key(pool)
                    || self.config.problem.pools().all(|own| own != &**pool)
                {
                    *self.saved.shares.entry(pool.clone()).or_default() += share;
                }
            }
            self.outdated = true;
            self.outputs.push_back(Output::Save);
            self.tell(Event::Left(peer.clone()));
        }
        self.send(peer, Message::Heartbeat);
    }

    /// Gives up waiting for a neighbour. A patient node keeps the session, to go on where it stood.
    pub(super) fn lose(&mut self, peer: &Name) {
        let patient = self.is_patient();
        let Some(link) = self.links.get_mut(peer) else {
            return;
        };
        if link.wire != Wire::Down || link.clash.is_some() {
            link.wire = Wire::Down;
            self.outputs.push_back(Output::Disconnect(peer.clone()));
        }
        let was_there = link.theirs.is_some() || self.saved.known.contains_key(peer);
        if !std::mem::replace(&mut link.silent, true) && was_there {
            self.outputs
                .push_back(Output::Event(Event::Lost(peer.clone())));
        }
        if !patient || link.is_overflowing() {
            self.outdated |= link.is_live();
            link.reset();
        }
        self.needs_review = true;
    }

    /// The clock's work: heartbeats, silence, and shares that have been held long enough.
    pub(super) fn watch_links(&mut self) {
        let (now, timeout) = (self.now, self.config.timeout);
        self.next_tick = now + Link::tick(timeout);
        self.needs_review |= !self.ready || self.current.is_none();
        for peer in self.links.keys().cloned().collect::<Vec<_>>() {
            let link = &self.links[&peer];
            let (silent_from, beat) = (
                link.last_heard + timeout,
                link.needs_heartbeat(timeout, now),
            );
            if !link.silent && now >= silent_from || link.is_overflowing() {
                self.lose(&peer);
            } else if !link.silent {
                self.next_tick = self.next_tick.min(silent_from);
                if beat {
                    self.send(&peer, Message::Heartbeat);
                }
            }
            let link = &self.links[&peer];
            let expired = self.config.release_after.is_some_and(|limit| {
                !link.is_live() && link.silent && now >= link.last_heard + limit
            });
            if expired && !self.is_patient() {
                self.release(&peer);
            }
        }
    }

    fn release(&mut self, peer: &Name) {
        if self.saved.known.remove(peer).is_some() | self.saved.heirs.remove(peer).is_some() {
            (self.outdated, self.needs_review) = (true, true);
            self.outputs.push_back(Output::Save);
            self.tell(Event::Released(peer.clone()));
        }
    }

    /// Whether the node must have all its neighbours. One that has never agreed on anything cannot know what
    /// an absent neighbour's constraints allow.
    pub(super) fn needs_all(&self) -> bool {
        self.is_patient() || !self.saved.member
    }

    pub(super) fn can_take_part(&self) -> bool {
        let is_awaited = |name: &Name| {
            self.needs_all() || self.is_fresh() && self.saved.known.contains_key(name)
        };
        self.ready
            && self
                .links
                .iter()
                .all(|(name, link)| link.is_live() || link.parting || !is_awaited(name))
    }

    /// After a restart, the neighbours get a moment before the node goes on without them.
    fn is_fresh(&self) -> bool {
        self.now < self.started + self.config.timeout && self.highest_epoch == 0
    }

    /// Brings the neighbours up to date with this node's readiness, and opens an epoch if the last is outdated.
    pub(super) fn review(&mut self) {
        self.needs_review = false;
        if self.leaving {
            return;
        }
        let parted = self
            .links
            .iter()
            .filter(|(_, link)| link.parting && (link.is_drained() || link.silent));
        for peer in parted.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
            self.links.remove(&peer);
            self.saved.has_dismissed |= self.saved.known.contains_key(&peer);
            self.release(&peer);
            self.outputs.push_back(Output::Forget(peer));
        }

        let is_there = |link: &Link| link.has_session() && !link.dismissed_us || link.parting;
        let ready = if self.needs_all() {
            self.links.values().all(is_there)
        } else {
            self.ready
                || !self.is_fresh()
                || self
                    .saved
                    .known
                    .keys()
                    .all(|name| self.links.get(name).is_none_or(is_there))
        };
        self.outdated |= ready != self.ready;
        let is_news = ready != self.ready || ready && self.owes_introductions;
        (self.ready, self.owes_introductions) = (ready, false);
        if is_news {
            self.introduce_to_all();
        }
        if self.outdated {
            self.current = None;
            if self.can_take_part() {
                self.open_epoch();
            }
        }
    }

    /// Records the live neighbours as members, whose absence must be accounted for from now on.
    pub(super) fn remember_neighbors(&mut self) {
        let mut changed = false;
        for (name, link) in self.links.iter().filter(|(_, link)| link.is_live()) {
            let life = link.theirs.map_or(0, |theirs| theirs.life);
            changed |= self.saved.known.insert(name.clone(), life) != Some(life);
        }
        // A node with nothing published and nobody's trust has nothing to lose in a crash.
        if changed && self.saved.member {
            self.outputs.push_back(Output::Save);
        }
    }
}
