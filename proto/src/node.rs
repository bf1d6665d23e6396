//! One node's whole state machine. It owns the parts, and passes events among them.

use std::time::Duration;

use crate::config::NodeConfig;
use crate::context::{Context, Output};
use crate::epoch::Epochs;
use crate::identity::Name;
use crate::membership::Membership;
use crate::saved::Saved;
use crate::status::{LinkState, Outcome, Standing, Status, View};
use crate::violation::Violation;
use crate::wire::{Frame, Message};

pub struct Node {
    cx: Context,
    membership: Membership,
    epochs: Epochs,
}

impl Node {
    /// Times are counted from any fixed instant. `seed` must differ at every start.
    pub fn new(config: NodeConfig, saved: Option<Saved>, seed: u64, now: Duration) -> Node {
        let saved = saved.unwrap_or_else(|| Saved::new(seed));
        let mut cx = Context::new(config, saved, seed, now);
        let membership = Membership::new(&mut cx);
        let mut node = Node {
            cx,
            membership,
            epochs: Epochs::default(),
        };
        node.drop_stale_checkpoints();
        node
    }

    /// Takes a changed problem or neighbour list. The name and the settings must be the same as before.
    pub fn reload(&mut self, config: NodeConfig, now: Duration) {
        debug_assert_eq!(config.name, self.cx.config.name);
        self.cx.now = now;
        if config.fingerprint != self.cx.config.fingerprint {
            self.epochs.abandon();
        }
        self.cx.config = config;
        self.membership.follow_file(&mut self.cx);
        self.drop_stale_checkpoints();
        self.follow_membership();
    }

    fn drop_stale_checkpoints(&mut self) {
        if self
            .cx
            .saved
            .checkpoints
            .keep_only(self.cx.config.fingerprint)
        {
            self.cx.save();
        }
    }

    /// Withdraws the allocation and says goodbye. The driver may stop once [`Node::undrained`] is
    /// empty. Returns the neighbours that could not be told.
    pub fn leave(&mut self, now: Duration) -> Vec<Name> {
        self.cx.now = now;
        let untold = self.membership.leave(&mut self.cx);
        self.follow_membership();
        untold
    }

    /// A connection to this neighbour is up and authenticated. It replaces any earlier one.
    pub fn handle_connected(&mut self, peer: &Name, now: Duration) {
        self.cx.now = now;
        self.membership.handle_connected(peer, &mut self.cx);
    }

    /// The connection is gone. If the peer said that it is `stopping`, there is no point in waiting for it.
    pub fn handle_disconnected(&mut self, peer: &Name, stopping: bool, now: Duration) {
        self.cx.now = now;
        self.membership
            .handle_disconnected(peer, stopping, &mut self.cx);
        self.follow_membership();
    }

    /// On a violation the frame is ignored and the driver must close the connection. The session survives.
    pub fn handle_frame(
        &mut self,
        peer: &Name,
        frame: Frame,
        now: Duration,
    ) -> Result<(), Violation> {
        self.cx.now = now;
        let result = self.route_frame(peer, frame);
        if result.is_err() {
            self.membership
                .handle_disconnected(peer, false, &mut self.cx);
        }
        self.follow_membership();
        result
    }

    fn route_frame(&mut self, peer: &Name, frame: Frame) -> Result<(), Violation> {
        let Node {
            cx,
            membership,
            epochs,
        } = self;
        let Some(message) = membership.open_frame(peer, frame, cx)? else {
            return Ok(());
        };
        if let Message::InEpoch(epoch, stage) = &*message {
            epochs.handle_stage(peer, *epoch, stage, membership, cx)?;
        }
        membership.accept(peer, &message, cx);
        Ok(())
    }

    fn follow_membership(&mut self) {
        if self.membership.take_change() {
            self.epochs.abandon();
        }
    }

    /// When [`Node::handle_timeout`] is next due. It never moves earlier between calls of that.
    pub fn poll_timeout(&self) -> Duration {
        self.membership.next_tick()
    }

    pub fn handle_timeout(&mut self, now: Duration) {
        self.cx.now = now;
        if now >= self.membership.next_tick() {
            self.membership.handle_tick(&mut self.cx);
            self.follow_membership();
        }
    }

    /// Call until it gives nothing, after every input. A call computes at most one round.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.compute();
        self.cx.next_output()
    }

    /// Does the work that the next [`Node::poll_output`] would do. Returns how many outputs then need none.
    pub fn compute(&mut self) -> usize {
        if self.cx.queued_outputs() == 0 && self.membership.review(&mut self.cx) {
            self.follow_membership();
            self.epochs.open_if_none(&mut self.membership, &mut self.cx);
        }
        while self.cx.queued_outputs() == 0 && self.epochs.work(&mut self.membership, &mut self.cx)
        {
        }
        self.cx.queued_outputs()
    }

    pub fn saved(&self) -> &Saved {
        &self.cx.saved
    }

    /// How the present epoch ended, once it has.
    pub fn outcome(&self) -> Option<&Outcome> {
        self.epochs.outcome()
    }

    pub fn view(&self) -> Option<View<'_>> {
        self.epochs.view()
    }

    /// The neighbours that have yet to acknowledge something that matters.
    pub fn undrained(&self) -> impl Iterator<Item = &Name> {
        self.membership.undrained()
    }

    pub fn link_state(&self, peer: &Name) -> Option<LinkState> {
        self.membership.link_state(peer, &self.cx)
    }

    pub fn standing(&self) -> Standing {
        let planned = self.epochs.missing();
        let missing = match planned {
            Some(missing) if !self.cx.config.is_patient() => missing.to_vec(),
            _ => self.membership.missing(&self.cx),
        };
        let outcome = self.outcome();
        // A first survey stands still for as long as any node of the network is absent.
        let is_waiting =
            self.membership.needs_all(&self.cx) && (planned.is_none() || !missing.is_empty());
        let status = match outcome {
            _ if self.membership.has_left() => Status::Left,
            Some(outcome) => outcome.status,
            None if is_waiting => Status::Waiting,
            None if missing.is_empty() && self.epochs.is_open() => Status::Solving,
            None => Status::Holding,
        };
        let reasons = outcome
            .and_then(|outcome| outcome.reason.clone())
            .into_iter();
        let round = outcome
            .map(|outcome| outcome.rounds)
            .or(self.view().map(|view| view.round));
        Standing {
            status,
            round: round.unwrap_or(0),
            reason: reasons
                .chain(self.membership.clashes())
                .reduce(|a, b| format!("{a}; {b}")),
            missing,
            residual: self.epochs.residual(),
            neighbors: self.membership.link_states(&self.cx),
        }
    }
}
