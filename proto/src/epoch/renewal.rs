//! Keeps a node's lease alive for as long as its plan shows that nobody can take its amounts.

use std::time::Duration;

use super::roll_call::RollCall;
use super::surroundings::Surroundings;
use crate::context::Context;
use crate::identity::{Epoch, Name};
use crate::ledger::Absence;
use crate::plan::{Overview, Part};
use crate::wire::Call;

/// Only a restart reads the stored lease, and one that is a little old costs it only time.
const RENEWALS_PER_SAVE: u32 = 4;

/// It lasts as long as one plan.
pub(super) struct Renewal {
    roll_call: RollCall,
    /// The published amounts count on nobody outside the plan.
    is_self_sufficient: bool,
    confirmed: Option<Duration>,
    unsaved: u32,
}

impl Renewal {
    pub fn new(epoch: Epoch) -> Renewal {
        Renewal {
            roll_call: RollCall::new(epoch),
            is_self_sufficient: false,
            confirmed: None,
            unsaved: 0,
        }
    }

    /// `began` is when the node joined the survey.
    pub fn handle_plan(
        &mut self,
        overview: &Overview,
        part: &Part,
        began: Duration,
        net: &mut Surroundings,
    ) {
        let ledger = &mut net.cx.saved.ledger;
        ledger.set_lease_term(overview.lease.term, net.cx.now);
        match overview.lease.borrowed_age {
            Some(age) => ledger.backdate_lease(began.saturating_sub(age)),
            None => self.is_self_sufficient = true,
        }
        if let Some(term) = overview.lease.term {
            let confirmed = self.roll_call.start(part, term.renewal_period(), net);
            self.confirm(confirmed, net.cx);
        }
    }

    /// Unless the solve counted on loans from the absent, the published amounts no longer do.
    pub fn handle_settlement(&mut self, overview: &Overview, cx: &mut Context) {
        self.is_self_sufficient |= overview.absence != Absence::Holding;
        self.confirm(self.confirmed, cx);
    }

    pub fn handle_tick(&mut self, net: &mut Surroundings) {
        let confirmed = self.roll_call.handle_tick(net);
        self.confirm(confirmed, net.cx);
    }

    pub fn handle_call(&mut self, from: &Name, plan: Epoch, call: Call, net: &mut Surroundings) {
        let confirmed = self.roll_call.handle_call(from, plan, call, net);
        self.confirm(confirmed, net.cx);
    }

    fn confirm(&mut self, confirmed: Option<Duration>, cx: &mut Context) {
        let Some(as_of) = confirmed else { return };
        self.confirmed = confirmed;
        if self.is_self_sufficient {
            cx.saved.ledger.renew_lease(as_of, cx.now);
            self.unsaved = (self.unsaved + 1) % RENEWALS_PER_SAVE;
            if self.unsaved == 0 && cx.saved.ledger.is_complete() {
                cx.save();
            }
        }
    }
}
