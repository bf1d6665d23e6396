//! Setting a sick node aside, so that it holds nobody up.

use std::time::Duration;

use super::Membership;
use crate::context::Context;
use crate::health::Ailment;
use crate::identity::Name;
use crate::plan::JoinState;
use crate::status::Event;

impl Membership {
    pub fn ailment(&self) -> Option<Ailment> {
        self.stalls.is_starved().then_some(Ailment::Starved)
    }

    pub fn has_stalled_lately(&self) -> bool {
        self.stalls.has_backlog()
    }

    pub fn handle_stall(&mut self, length: Duration, cx: &mut Context) {
        let is_established = |join_state| join_state == JoinState::Established;

        let is_running = cx.saved.escrow.is_complete()
            || self
                .peers
                .iter()
                .filter_map(|(_, peer)| peer.theirs)
                .any(|theirs| is_established(theirs.join_state));
        // Nobody could go on without this node at a first start, or if all are patient.
        if !is_running || cx.config.is_patient() || self.peers.iter().next().is_none() {
            return;
        }
        if self.stalls.add_stall(length, cx.now, cx.config.timeout) {
            self.owe_introductions();
            cx.tell(Event::Warning(format!(
                "this node {}; it keeps its share, and the others go on without it until it recovers",
                Ailment::Starved
            )));
        }
    }

    /// A node that `is_busy` finishes its solve among the starved first.
    pub fn watch_recovery(&mut self, is_busy: bool, cx: &Context) {
        self.stalls.run_until(cx.now);
        if !is_busy && self.stalls.recover() {
            self.owe_introductions();
        }
    }

    /// The neighbour has closed the connection for this cause.
    pub fn handle_set_aside(&mut self, name: &Name, ailment: Ailment, cx: &mut Context) {
        let Some(peer) = self.peers.get_mut(name) else {
            return;
        };
        if peer.closed_for.replace(ailment) != Some(ailment) {
            cx.tell(Event::Warning(format!(
                "{name} {ailment}, and is set aside"
            )));
        }
        self.handle_disconnected(name, true, cx);
    }
}
