//! Whether the node takes part in epochs, and telling its neighbours so.

use std::time::Duration;

use super::Membership;
use crate::config::Neighbor;
use crate::context::Context;
use crate::identity::Name;
use crate::membership::change::ChangeKind;
use crate::membership::departure;
use crate::membership::peer::Peer;
use crate::wire::Introduction;

impl Membership {
    /// Others have begun an epoch, and must not wait for this node's neighbours.
    pub fn end_grace(&mut self) {
        self.needs_review |= !self.can_take_part && self.grace_until > Duration::ZERO;
        self.grace_until = Duration::ZERO;
    }

    fn awaits(&self, name: &Name, cx: &Context) -> bool {
        let is_expected = cx.saved.roster.knows(name) || !cx.saved.escrow.is_complete();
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
        let ready = match &cx.fleet {
            Some(fleet) => fleet.address().is_some(),
            None => has_all || self.ready && !cx.config.is_patient(),
        };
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
        let mut neighbors = cx.config.neighbors.clone();
        if cx.fleet.is_some() {
            let peers = self.peers.names_where(|_, peer| !peer.parting);
            neighbors.extend(
                peers
                    .into_iter()
                    .map(|name| Neighbor { name, weight: None }),
            );
        }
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
                is_starved: self.stalls.is_starved(),
                degree,
                weight: neighbor.weight,
                address: cx.fleet.as_ref().and_then(|fleet| fleet.address()),
            };
            self.peers
                .introduce(&neighbor.name, self.ready.then_some(introduction), cx);
        }
    }
}
