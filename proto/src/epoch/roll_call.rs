//! The wave that renews the members' leases: `Roll` down the tree, `Present` up it, and `Confirm` down.
//!
//! A confirmed call shows that every link of the tree worked after the root began it. The root says
//! how long the call took, so each member can date that beginning on its own clock, or earlier.

use std::time::Duration;

use super::environment::Environment;
use crate::identity::{Epoch, Name};
use crate::plan::{Part, TreeRole};
use crate::wire::{Call, Message};

pub(super) struct RollCall {
    /// The epoch of the plan whose tree it follows.
    plan: Epoch,
    tree: Option<Branching>,
    /// A call can arrive before the plan does.
    is_called_early: bool,
    /// The children that have yet to answer the call under way.
    unanswered: Option<usize>,
    /// When the root began the last call, or when any other member answered it.
    marked: Duration,
}

struct Branching {
    parent: Option<Name>,
    children: Vec<Name>,
    period: Duration,
}

impl RollCall {
    pub fn new(plan: Epoch) -> RollCall {
        RollCall {
            plan,
            tree: None,
            is_called_early: false,
            unanswered: None,
            marked: Duration::ZERO,
        }
    }

    /// Like the next two, it returns the time as of which the lease is confirmed, if it is just now.
    pub fn start(
        &mut self,
        part: &Part,
        period: Duration,
        net: &mut Environment,
    ) -> Option<Duration> {
        let parent = part.related(TreeRole::Parent).next().cloned();
        let is_due = parent.is_none() || self.is_called_early;
        self.tree = Some(Branching {
            parent,
            children: part.related(TreeRole::Child).cloned().collect(),
            period,
        });
        if is_due { self.call(net) } else { None }
    }

    pub fn handle_tick(&mut self, net: &mut Environment) -> Option<Duration> {
        let tree = self.tree.as_ref()?;
        let is_due = tree.parent.is_none()
            && self.unanswered.is_none()
            && net.cx.now >= self.marked + tree.period;
        if is_due { self.call(net) } else { None }
    }

    pub fn handle_call(
        &mut self,
        from: &Name,
        plan: Epoch,
        call: Call,
        net: &mut Environment,
    ) -> Option<Duration> {
        if plan != self.plan {
            return None;
        }
        let Some(tree) = &self.tree else {
            self.is_called_early = true;
            return None;
        };
        let is_from_parent = tree.parent.as_ref() == Some(from);
        match call {
            Call::Roll if is_from_parent => self.call(net),
            Call::Present if !is_from_parent => {
                self.unanswered = Some(self.unanswered?.saturating_sub(1));
                self.answer(net)
            }
            Call::Confirm { took } if is_from_parent => {
                net.send(&tree.children, Message::Lease(plan, call));
                self.marked.checked_sub(took)
            }
            Call::Roll | Call::Present | Call::Confirm { .. } => None,
        }
    }

    fn call(&mut self, net: &mut Environment) -> Option<Duration> {
        let tree = self.tree.as_ref()?;
        net.send(&tree.children, Message::Lease(self.plan, Call::Roll));
        self.unanswered = Some(tree.children.len());
        self.marked = net.cx.now;
        if let Some(fleet) = &mut net.cx.fleet {
            fleet.voter.note_call(self.plan);
        }
        self.answer(net)
    }

    fn answer(&mut self, net: &mut Environment) -> Option<Duration> {
        let tree = self.tree.as_ref()?;
        self.unanswered.take_if(|unanswered| *unanswered == 0)?;
        if let Some(parent) = &tree.parent {
            net.send([parent], Message::Lease(self.plan, Call::Present));
            self.marked = net.cx.now;
            return None;
        }
        let took = net.cx.now.saturating_sub(self.marked);
        net.send(
            &tree.children,
            Message::Lease(self.plan, Call::Confirm { took }),
        );
        Some(self.marked)
    }
}
