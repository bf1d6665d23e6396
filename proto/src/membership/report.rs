//! How the neighbours stand, as told to the planner and to the driver.

use super::peer::Peer;
use super::peers::Peers;
use crate::context::Context;
use crate::identity::Name;
use crate::plan::Neighborhood;
use crate::roster::Roster;
use crate::session::ConnectionState;
use crate::status::LinkState;

/// `links` are the epoch's, sorted.
pub(super) fn neighborhood(peers: &Peers, links: &[Name], cx: &Context) -> Neighborhood {
    let roster = &cx.saved.roster;
    let absent = roster
        .known()
        .filter(|node| links.binary_search(&node.name).is_err());
    let awaited = peers.names_where(|name, peer| {
        let has_expired = peer.silent && cx.config.release_after.is_some();
        !(peer.is_live() || peer.parting || has_expired || roster.knows(name))
    });
    Neighborhood {
        neighbors: links.to_vec(),
        sought: absent.chain(roster.heirs().cloned()).collect(),
        departed: roster.departed().cloned().collect(),
        awaited,
        has_dismissed: roster.has_dismissed(),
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
