//! The lease of a host in a fleet. Only a plan that holds the supply renews it, and all its rights end with it.

use std::time::Duration;

use super::planned::Planned;
use crate::context::Context;
use crate::escrow::{Lease, LeaseTerm};
use crate::identity::Epoch;
use crate::plan::TreeRole;
use crate::status::Event;

/// Under one plan that holds the supply.
pub(super) struct FleetLease {
    plan: Epoch,
    term: LeaseTerm,
    /// When the host joined its survey, and then the time as of which it was last confirmed.
    as_of: Duration,
}

impl FleetLease {
    /// Nothing unless the plan is a fleet's, and holds the supply.
    pub fn adopt(
        planned: &Planned,
        began: Duration,
        continues: bool,
        cx: &mut Context,
    ) -> Option<FleetLease> {
        let (fleet, decision) = cx.fleet.as_mut().zip(planned.overview.fleet.as_ref())?;
        let is_root = planned.part.related(TreeRole::Parent).next().is_none();
        fleet.adopt(decision, is_root, continues, cx.now);
        let term = planned.overview.lease.term?;
        cx.saved.escrow.join_cohort(planned.epoch, false);
        Some(FleetLease {
            plan: planned.epoch,
            term,
            as_of: began,
        })
    }

    /// Every host has adopted the plan. A roll call also shows that all were still under it at `as_of`.
    pub fn confirm(&mut self, as_of: Option<Duration>, cx: &mut Context) {
        if let Some(fleet) = &mut cx.fleet {
            fleet.voter.commit(self.plan);
        }
        self.as_of = self.as_of.max(as_of.unwrap_or_default());
        cx.saved.escrow.lease = Lease::new(Some(self.term), self.as_of);
    }
}

/// Returns whether the lease ends just now. The host must then leave the epoch that counted its rights.
pub(super) fn forfeit_if_expired(cx: &mut Context) -> bool {
    let escrow = &mut cx.saved.escrow;
    if cx.fleet.is_none() || !escrow.lease.at(cx.now).has_expired() {
        return false;
    }
    escrow.forfeit();
    cx.save();
    let reason = "its lease has run out, since it was not confirmed by a majority of the fleet";
    cx.tell(Event::Withdrawn(reason.to_owned()));
    true
}

/// Before a survey. Rights that came to a host with no lease are on nobody's record, so they cannot count.
pub(super) fn forfeit_if_unconfirmed(cx: &mut Context) {
    let escrow = &mut cx.saved.escrow;
    if cx.fleet.is_some() && escrow.lease.end().is_none() {
        escrow.forfeit();
    }
}
