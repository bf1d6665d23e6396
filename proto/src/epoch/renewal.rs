//! Keeps a node's lease alive for as long as its plan shows that nobody can take its amounts.

use std::collections::BTreeSet;
use std::time::Duration;

use super::environment::Environment;
use super::fleet_lease::FleetLease;
use super::planned::Planned;
use super::roll_call::RollCall;
use crate::context::Context;
use crate::identity::{Epoch, Name};
use crate::status::Event;
use crate::wire::{Agenda, Call};

/// Only a restart reads the stored lease, and one that is a little old costs it only time.
const RENEWALS_PER_SAVE: u32 = 4;

/// It lasts as long as one plan.
pub(super) struct Renewal {
    roll_call: RollCall,
    /// In a fleet it stands for all that follows.
    in_fleet: Option<FleetLease>,
    /// The published amounts count on nobody outside the plan.
    is_self_sufficient: bool,
    /// If they do, when the oldest loan was last renewed.
    borrowed_since: Option<Duration>,
    /// Amounts that use only these pools count on no loan.
    own_pools: Option<BTreeSet<Name>>,
    /// The node's rights may have run out, and no solve has replaced them yet.
    is_stale: bool,
    confirmed: Option<Duration>,
    unsaved: u32,
}

impl Renewal {
    pub fn new(epoch: Epoch) -> Renewal {
        Renewal {
            roll_call: RollCall::new(epoch),
            in_fleet: None,
            is_self_sufficient: false,
            borrowed_since: None,
            own_pools: None,
            is_stale: false,
            confirmed: None,
            unsaved: 0,
        }
    }

    /// The renewal under the next plan. It renews nothing until that plan has come.
    pub fn next(&self, epoch: Epoch) -> Renewal {
        Renewal {
            is_self_sufficient: self.is_self_sufficient,
            own_pools: self.own_pools.clone(),
            ..Renewal::new(epoch)
        }
    }

    /// `began` is when the node joined the survey.
    pub fn handle_plan(
        &mut self,
        planned: &Planned,
        began: Duration,
        agenda: &Agenda,
        net: &mut Environment,
    ) {
        if net.cx.fleet.is_some() {
            self.in_fleet = FleetLease::adopt(planned, began, agenda.continues, net.cx);
        } else {
            self.weigh_loans(planned, began, agenda.goal.is_probe(), net.cx);
        }
        if let Some(term) = planned.overview.lease.term {
            let period = term.renewal_period();
            let confirmed = self.roll_call.start(&planned.part, period, net);
            self.confirm(confirmed, net.cx);
        }
    }

    fn weigh_loans(
        &mut self,
        planned: &Planned,
        began: Duration,
        is_probe: bool,
        cx: &mut Context,
    ) {
        let Planned { overview, part, .. } = planned;
        let escrow = &mut cx.saved.escrow;
        escrow.lease.set_term(overview.lease.term, cx.now);
        if !part.is_stale {
            escrow.join_cohort(planned.epoch, overview.lease.nets_loans);
        }
        // A probe's records lack the pinned variables, so what the review before it found stands.
        self.is_self_sufficient = (self.is_self_sufficient || !is_probe)
            && overview.lease.is_self_sufficient
            && !part.is_stale;
        let may_have_own_pools = self.own_pools.is_some() || !is_probe;
        self.own_pools = part.own_pools.clone().filter(|_| may_have_own_pools);
        self.is_stale = part.is_stale;
        if let Some(age) = overview.lease.borrowed_age {
            escrow.lease.narrow_to(self.own_pools.as_ref());
            let since = began.saturating_sub(age);
            escrow.lease.backdate(since);
            self.borrowed_since = Some(since);
        }
    }

    /// Every member has lowered, and so has the plan.
    pub fn handle_raise(&mut self, cx: &mut Context) {
        if let Some(lease) = &mut self.in_fleet {
            lease.confirm(None, cx);
        }
    }

    /// The published amounts now count on the plan's loans, if on any, and on nothing older.
    pub fn handle_settlement(&mut self, cx: &mut Context) {
        self.is_stale = false;
        match self.borrowed_since {
            Some(since) => cx.saved.escrow.lease.renew(since, cx.now),
            None => self.is_self_sufficient = true,
        }
        self.confirm(self.confirmed, cx);
    }

    pub fn handle_tick(&mut self, net: &mut Environment) {
        let confirmed = self.roll_call.handle_tick(net);
        self.confirm(confirmed, net.cx);
    }

    pub fn handle_call(&mut self, from: &Name, plan: Epoch, call: Call, net: &mut Environment) {
        let confirmed = self.roll_call.handle_call(from, plan, call, net);
        self.confirm(confirmed, net.cx);
    }

    fn confirm(&mut self, confirmed: Option<Duration>, cx: &mut Context) {
        let Some(as_of) = confirmed else { return };
        self.confirmed = confirmed;
        if let Some(lease) = &mut self.in_fleet {
            lease.confirm(confirmed, cx);
        } else if self.is_self_sufficient {
            cx.saved.escrow.lease.renew(as_of, cx.now);
            self.unsaved = (self.unsaved + 1) % RENEWALS_PER_SAVE;
            if self.unsaved == 0 && cx.saved.escrow.is_complete() {
                cx.save();
            }
        } else if let Some(pools) = self.own_pools.as_ref().filter(|_| !self.is_stale) {
            cx.saved.escrow.lease.renew_for(pools, as_of);
        }
    }
}

/// Notices when the lease lapses, and withdraws the amounts when it expires.
#[derive(Default)]
pub(super) struct LeaseWatch {
    had_lapsed: bool,
}

impl LeaseWatch {
    /// Returns whether either happens just now.
    pub fn check(&mut self, cx: &mut Context) -> bool {
        let escrow = &mut cx.saved.escrow;
        // Rights that the amounts do not use lapse too.
        let has_lapsed = escrow.is_complete() && escrow.lease.at(cx.now).has_lapsed();
        let had_lapsed = std::mem::replace(&mut self.had_lapsed, has_lapsed);
        let expires = escrow
            .lease_at(cx.now)
            .is_some_and(|lease| lease.has_expired())
            && escrow.withdraw();
        if expires {
            cx.save();
            let reason =
                "its lease has run out, and others may take its share; see `release_after`";
            cx.tell(Event::Withdrawn(reason.to_owned()));
        }
        expires || self.had_lapsed && !had_lapsed
    }
}
