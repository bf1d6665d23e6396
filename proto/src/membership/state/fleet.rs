//! The links of a host in a fleet, which come and go with the list and with who answers.

use super::Membership;
use crate::context::{Context, Output};
use crate::fleet::Listing;
use crate::membership::change::ChangeKind;
use crate::membership::departure;
use crate::membership::peer::Peer;
use crate::status::Event;
use crate::wire::Message;

/// A lost neighbour is remembered for this many timeouts, so that one which keeps coming back is kept out.
const TIMEOUTS_REMEMBERED: u32 = 3;

impl Membership {
    /// A host that is taken off the list leaves, and may come back as a new one.
    pub fn handle_list(&mut self, listing: Listing, cx: &mut Context) {
        let lease = cx.lease();
        let Some(fleet) = &mut cx.fleet else { return };
        if listing == *fleet.voter.listing() {
            return;
        }
        let is_taken_off = fleet.address().is_some_and(|own| listing.own != Some(own));
        fleet.read_list(listing, lease);
        if !fleet.holds_supply() {
            let cause = format!("the list has changed at {}", cx.config.name);
            self.peers.note_change(ChangeKind::Roster, cause);
        }
        if is_taken_off && !self.has_left {
            departure::leave(&mut self.peers, cx);
            cx.tell(Event::Withdrawn(
                "it has been taken off the list".to_owned(),
            ));
        }
        self.needs_choice = true;
        self.owe_introductions();
    }

    /// Says which addresses to dial, and tells each neighbour whether its link is needed.
    pub fn choose_links(&mut self, cx: &mut Context) {
        let needs_choice = std::mem::take(&mut self.needs_choice) && !self.has_left;
        let Some(fleet) = cx.fleet.as_mut().filter(|_| needs_choice) else {
            return;
        };
        let live = self.peers.iter().filter(|(_, peer)| peer.is_live());
        let linked = live.filter_map(|(_, peer)| peer.theirs?.address).collect();
        let has_changed = fleet.choose_links(&linked);
        let mut news = Vec::new();
        for (name, peer) in self.peers.iter_mut() {
            let Some(address) = peer.theirs.and_then(|theirs| theirs.address) else {
                continue;
            };
            let is_chosen = fleet.chosen().contains(&address);
            if peer.is_chosen_here.replace(is_chosen) != Some(is_chosen) {
                news.push((name.clone(), is_chosen));
            }
        }
        for (name, is_chosen) in news {
            self.send(&name, Message::Chosen(is_chosen), cx);
        }
        if has_changed {
            cx.emit(Output::Dial);
        }
    }

    /// The clock's work in a fleet. A link that nobody needs is closed only while the node `is_idle`,
    /// since that would break off a solve.
    pub fn tend_fleet(&mut self, is_idle: bool, cx: &mut Context) {
        let lease = cx.lease();
        let Some(fleet) = &mut cx.fleet else { return };
        self.needs_choice = true;
        if let Some(cause) = fleet.handle_tick(lease, cx.now) {
            // A solve that is under way divides less than there is, and would only hold the next one up.
            self.peers.note_change(ChangeKind::Own, cause.to_owned());
        }
        let is_needless = |peer: &Peer| {
            let choices = [peer.is_chosen_here, peer.is_chosen_there];
            is_idle && !peer.parting && choices == [Some(false); 2]
        };
        for name in self.peers.names_where(|_, peer| is_needless(peer)) {
            self.peers.introduce(&name, None, cx);
            if let Some(peer) = self.peers.get_mut(&name) {
                peer.parting = true;
            }
        }
        let memory = cx.config.timeout.saturating_mul(TIMEOUTS_REMEMBERED);
        let is_gone = |peer: &Peer| {
            let is_long_silent = peer.silent && peer.session.last_heard() + memory <= cx.now;
            peer.parting && peer.session.is_drained()
                || is_long_silent && !peer.is_kept_out() && peer.clash.is_none()
        };
        for name in self.peers.names_where(|_, peer| is_gone(peer)) {
            self.peers.forget(name, cx);
        }
    }
}
