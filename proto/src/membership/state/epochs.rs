//! What an epoch asks of the membership, and tells it.

use std::time::Duration;

use super::Membership;
use crate::context::Context;
use crate::escrow::Absence;
use crate::identity::{Identity, Name};
use crate::membership::peer::{Expiry, Peer};
use crate::membership::report;
use crate::methods::{LinkEnd, LinkEnds};
use crate::plan::Neighborhood;
use crate::status::Event;
use crate::wire::Introduction;

impl Membership {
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
        if cx.fleet.is_some() {
            return;
        }
        let roster = &mut cx.saved.roster;
        for name in links {
            if let Some(theirs) = self.peers.get(name).and_then(|peer| peer.theirs) {
                roster.admit(Identity {
                    name: name.clone(),
                    incarnation: theirs.incarnation,
                });
            }
        }
        if !cx.saved.escrow.is_complete() {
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
        if !cx.saved.escrow.is_complete() {
            self.owe_introductions();
        }
        if absence == Absence::Nobody {
            self.stalls.note_whole_solve();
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

    /// How long no lease can have been renewed over the link to this node.
    pub fn silence(&self, name: &Name, now: Duration) -> Duration {
        let last_contact = self.peers.get(name).map_or(now, |peer| peer.last_contact);
        now.saturating_sub(last_contact)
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

    /// The loss of this neighbour has broken off a solve.
    pub fn note_interruption(&mut self, name: &Name, cx: &mut Context) {
        let peer = self.peers.get_mut(name).filter(|_| !cx.config.is_patient());
        if let Some(pause) = peer.and_then(|peer| peer.note_interruption(cx.now, cx.config.timeout))
        {
            cx.tell(Event::Flapping(name.clone(), pause));
        }
    }
}
