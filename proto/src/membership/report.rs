//! How the neighbours stand, as told to the planner and to the driver.

use super::peer::{Expiry, Peer};
use super::peers::Peers;
use crate::context::Context;
use crate::identity::{Identity, Name};
use crate::plan::{Awaited, JoinState, Neighborhood, Sought};
use crate::roster::Roster;
use crate::session::ConnectionState;
use crate::status::LinkState;

/// `links` are the epoch's, sorted.
pub(super) fn neighborhood(
    peers: &Peers,
    links: &[Name],
    join_state: JoinState,
    cx: &Context,
) -> Neighborhood {
    let roster = &cx.saved.roster;
    let round_trip = |name: &Name| {
        let time = peers.get(name).and_then(|peer| peer.session.round_trip());
        time.map_or(0, |time| time.as_millis().clamp(1, u32::MAX.into()) as u32)
    };
    let linked = Neighborhood {
        incarnation: roster.incarnation(),
        round_trips: links.iter().map(round_trip).collect(),
        join_state,
        neighbors: links.to_vec(),
        ..Neighborhood::default()
    };
    // A fleet tells who is absent by its members, and not by its links.
    if cx.fleet.is_some() {
        return linked;
    }
    let is_outside = |name: &Name| links.binary_search(name).is_err();
    // A newcomer never goes ahead without a neighbour that runs and does not list it.
    let has_expired = |peer: &Peer| {
        peer.has_expired() && (join_state == JoinState::Established || !peer.dismissed_us)
    };
    let by_way_of = |neighbor: &Name, node: Identity| Sought {
        has_expired: peers.get(neighbor).is_some_and(has_expired),
        has_dismissed_us: peers.get(neighbor).is_some_and(|peer| peer.dismissed_us),
        ailment: peers
            .get(neighbor)
            .filter(|_| node.name == *neighbor)
            .and_then(Peer::ailment),
        node,
    };
    let mut sought = Vec::new();
    let mut awaited = Vec::new();
    let unknown = peers
        .iter()
        .filter(|(name, peer)| is_outside(name) && !peer.parting && !roster.knows(name));
    for (name, peer) in unknown {
        if join_state != JoinState::Established {
            sought.push(by_way_of(
                name,
                Identity {
                    name: name.clone(),
                    incarnation: 0,
                },
            ));
        } else {
            awaited.push(Awaited {
                name: name.clone(),
                has_expired: peer.has_expired(),
            });
        }
    }
    let absent = roster.known().filter(|node| is_outside(&node.name));
    sought.extend(absent.map(|node| by_way_of(&node.name.clone(), node)));
    // A neighbour that takes part is out of a detached node's epoch only by that node's choice.
    if join_state == JoinState::Detached {
        sought.retain(|sought| !peers.get(&sought.node.name).is_some_and(Peer::is_at_hand));
    }
    if join_state == JoinState::Established {
        sought.extend(
            roster
                .behind()
                .map(|(leaver, node)| by_way_of(leaver, node.clone())),
        );
    }
    let is_new = |name: &Name| {
        let theirs = peers.get(name).and_then(|peer| peer.theirs);
        theirs.is_none_or(|theirs| {
            !roster.knows_incarnation(&Identity {
                name: name.clone(),
                incarnation: theirs.incarnation,
            })
        })
    };
    Neighborhood {
        has_new_neighbor: links.iter().any(is_new),
        sought,
        departed: roster.departed().cloned().collect(),
        awaited,
        has_dismissed: roster.has_dismissed(),
        has_just_dismissed: peers.release_delay.has_just_dismissed(),
        just_replaced: peers.release_delay.just_replaced().cloned().collect(),
        has_outlived_old_leases: peers.release_delay.has_outlived_old_leases(cx),
        fresh_dismissals: peers.fresh_dismissals,
        ..linked
    }
}

pub(super) fn missing(peers: &Peers, is_ready: bool, cx: &Context) -> Vec<Name> {
    let is_newcomer = !cx.saved.escrow.is_complete() && cx.fleet.is_none();
    let needs_all = cx.config.is_patient() || is_newcomer;
    peers.names_where(|name, peer| {
        let is_expected = needs_all && !peer.parting
            || cx.saved.roster.knows(name) && peer.expiry != Expiry::Released;
        let is_here = if is_ready {
            peer.is_live() && !peer.silent
        } else {
            peer.session.is_open()
        };
        is_expected && !is_here
    })
}

pub(super) fn trouble(name: &Name, peer: &Peer) -> Option<String> {
    if let Some(clash) = &peer.clash {
        Some(format!("the settings of {name} clash: {clash}"))
    } else if peer.dismissed_us {
        Some(format!("{name} does not list this node as a neighbour"))
    } else {
        peer.is_kept_out()
            .then(|| format!("{name} keeps breaking off solves, and is left out for a while"))
    }
}

pub(super) fn link_state(name: &Name, peer: &Peer, roster: &Roster) -> Option<LinkState> {
    if peer.parting {
        return None;
    }
    let is_known = roster.knows(name);
    let has_left =
        !is_known && peer.theirs.is_none() && roster.departed().any(|gone| gone.name == *name);
    let has_met = is_known || peer.session.is_open();
    Some(if peer.clash.is_some() {
        LinkState::Refused
    } else if has_left {
        LinkState::Left
    } else if peer.session.connection() == ConnectionState::Up {
        LinkState::Connected
    } else if !has_met {
        LinkState::Waiting
    } else if peer.silent {
        LinkState::Lost
    } else {
        LinkState::Reconnecting
    })
}
