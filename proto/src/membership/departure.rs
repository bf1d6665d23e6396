//! Leaving, being left, removing a neighbour and being removed.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::change::ChangeKind;
use super::peer::Peer;
use super::peers::Peers;
use crate::context::Context;
use crate::identity::{Identity, Name};
use crate::saved::Saved;
use crate::session::ConnectionState;
use crate::status::Event;
use crate::wire::{Goodbye, Message};

/// Withdraws the allocation and says goodbye. Returns the neighbours that could not be told.
pub(super) fn leave(peers: &mut Peers, cx: &mut Context) -> Vec<Name> {
    let identity = cx.identity();
    let knowledge = cx.fleet.as_mut().map(|fleet| fleet.voter.leave(identity));
    let next_incarnation = Saved::new(cx.draw());
    let Saved { roster, escrow, .. } = std::mem::replace(&mut cx.saved, next_incarnation);
    cx.save();
    peers.note_change(ChangeKind::Own, format!("{} left", cx.config.name));
    let further = roster.behind().map(|(_, node)| node.clone());
    let has_not_left = |node: &Identity| roster.departed().all(|gone| gone != node);
    let behind: Vec<Identity> = roster.known().chain(further).filter(has_not_left).collect();
    // A neighbour that is reconnecting gets the message when its session resumes.
    let is_in_reach = |peer: &Peer| {
        peer.session.connection() == ConnectionState::Up || peer.session.is_open() && !peer.silent
    };
    let told = peers.names_where(|_, peer| is_in_reach(peer));
    // If the message is lost, the balance lies idle until an audit finds it.
    let mut handover = Some(escrow.handover());
    for name in &told {
        let is_in_fleet = knowledge.is_some() && peers.get(name).is_some_and(Peer::is_live);
        let goodbye = Goodbye {
            incarnation: roster.incarnation(),
            behind: behind.clone(),
            delays_release: peers.release_delay.is_running(),
            handover: handover.take_if(|_| roster.knows(name) || is_in_fleet),
            knowledge: knowledge.clone(),
        };
        peers.send(name, Arc::new(Message::Goodbye(goodbye)), cx);
    }
    roster
        .known()
        .map(|node| node.name)
        .filter(|name| !told.contains(name))
        .collect()
}

pub(super) fn handle_goodbye(from: &Name, goodbye: &Goodbye, peers: &mut Peers, cx: &mut Context) {
    if let Some((fleet, knowledge)) = cx.fleet.as_mut().zip(goodbye.knowledge.as_ref()) {
        fleet.voter.learn(knowledge);
        if let Some(handover) = &goodbye.handover {
            cx.saved.escrow.take_over(from, handover);
        }
    } else {
        record_goodbye(from, goodbye, peers, cx);
    }
    cx.tell(Event::Left(from.clone()));
    peers.note_change(ChangeKind::Roster, format!("{from} left"));
    peers.handle_introduction(from, None, cx);
}

fn record_goodbye(from: &Name, goodbye: &Goodbye, peers: &mut Peers, cx: &mut Context) {
    let Saved { roster, escrow, .. } = &mut cx.saved;
    let leaver = Identity {
        name: from.clone(),
        incarnation: goodbye.incarnation,
    };
    // The share of a node that was removed has gone to others already.
    if let Some(handover) = goodbye
        .handover
        .as_ref()
        .filter(|_| roster.knows_incarnation(&leaver))
    {
        escrow.take_over(from, handover);
    }
    roster.record_departure(leaver);
    let behind = goodbye
        .behind
        .iter()
        .filter(|node| node.name != cx.config.name);
    roster.add_behind(from, behind.cloned());
    cx.save();
    if goodbye.delays_release {
        peers.release_delay.note_dismissal(cx);
    }
}

/// Adds the neighbours that the file lists, and dismisses the others.
pub(super) fn follow_file(peers: &mut Peers, cx: &mut Context) {
    let listed: BTreeSet<Name> = cx
        .config
        .neighbors
        .iter()
        .map(|neighbor| neighbor.name.clone())
        .collect();
    for name in &listed {
        if peers.get(name).is_none() && !cx.saved.escrow.is_complete() {
            peers.note_change(
                ChangeKind::Roster,
                format!("{} listed {name}", cx.config.name),
            );
        }
        peers.list(name, cx);
    }
    for name in peers.names_where(|name, peer| !listed.contains(name) && !peer.parting) {
        peers.introduce(&name, None, cx);
        peers.send(&name, Arc::new(Message::Dismiss), cx);
        if let Some(peer) = peers.get_mut(&name) {
            peer.parting = true;
            peers.has_farewells = true;
        }
    }
    // These were taken out of the file while the node was down.
    for name in cx.saved.roster.accounted() {
        if peers.get(&name).is_none() {
            cx.saved.roster.remove(&name);
            cx.save();
        }
    }
}

/// Forgets the dismissed neighbours that have been told, or cannot be.
pub(super) fn finish_partings(peers: &mut Peers, cx: &mut Context) {
    for name in
        peers.names_where(|_, peer| peer.parting && (peer.session.is_drained() || peer.silent))
    {
        if cx.saved.roster.remove(&name) {
            peers.note_dismissal(cx);
            cx.save();
            cx.tell(Event::Released(name.clone()));
        }
        peers.note_change(
            ChangeKind::Roster,
            format!("{} removed {name}", cx.config.name),
        );
        peers.forget(name, cx);
    }
}

/// The escrow stays, since the node may still owe something to those behind the neighbour.
pub(super) fn handle_dismissal(from: &Name, peers: &mut Peers, cx: &mut Context) {
    let Some(peer) = peers.get_mut(from).filter(|peer| !peer.dismissed_us) else {
        return;
    };
    peer.dismissed_us = true;
    peers.has_farewells = true;
    if cx.saved.roster.knows(from) || !cx.saved.escrow.is_complete() {
        cx.saved.roster.note_dismissal_by(from);
        cx.save();
    }
    if cx.saved.roster.knows(from) {
        cx.tell(Event::Dismissed(from.clone()));
    }
    peers.note_change(
        ChangeKind::Roster,
        format!("{from} removed {}", cx.config.name),
    );
    // The neighbour gives the share to others as soon as this message is acknowledged.
    withdraw_if_shunned(peers, cx);
}

/// Whether a neighbour has removed the node and no other is in reach, so that all may have. It then
/// withdraws its amounts.
pub(super) fn withdraw_if_shunned(peers: &mut Peers, cx: &mut Context) -> bool {
    let roster = &cx.saved.roster;
    let is_dismissed = peers
        .iter()
        .any(|(name, peer)| peer.dismissed_us && roster.may_count_on(name));
    let is_shunned = is_dismissed && !peers.iter().any(|(_, peer)| peer.is_live());
    if is_shunned && cx.saved.escrow.withdraw() {
        cx.save();
        cx.tell(Event::Withdrawn(
            "a neighbour no longer lists this node, and no other is in reach".to_owned(),
        ));
        peers.note_change(
            ChangeKind::Own,
            format!("{} withdrew its amounts", cx.config.name),
        );
    }
    is_shunned
}
