//! Asking other hosts for tokens, and answering them.
//!
//! An ask goes to every link of the spanning tree. A host that cannot meet it asks its other links in turn, so it
//! travels only as far as it must. Each is asked for all that is lacking, and a surplus stays where it arrives.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::bucket::{Bucket, covers};
use super::lender::{Lender, Timing};
use super::message::{Ask, Body, Loan, Stamp, TokenMessage, Urgency};
use crate::identity::Name;

/// Borrowed tokens must last for this many round trips: one for their way, and the rest since the next may be longer.
const TRIPS_TO_LAST: f64 = 1.5;
/// The least that is allowed for that, in seconds, since a close host may still be slow to get the processor,
const LEAST_LASTING: f64 = 0.02;
/// and the most, as a part of the burst.
const MOST_LASTING: f64 = 0.5;
/// A relay answers within this part of the patience, so that the borrower is still waiting.
const RELAY_PATIENCE: f64 = 0.75;

pub(super) type Outbox = Vec<(Name, TokenMessage)>;

/// What the host's own requests need.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Need {
    /// For those that wait, and for the first of them.
    pub queued: f64,
    pub first: f64,
    pub urgency: Urgency,
    /// For those of the next moment, and their rate.
    pub expected: f64,
    pub rate: f64,
    /// Since when the host has had a debt that others must help to pay.
    pub in_debt_since: Option<f64>,
}

impl Need {
    fn kept_from(&self, theirs: Urgency) -> f64 {
        let is_large = matches!(self.urgency, Urgency::Large(_));
        match theirs >= Urgency::Debt || is_large && theirs > self.urgency {
            true => 0.0,
            false => self.queued + self.expected,
        }
    }
}

/// An ask that has yet to be answered.
#[derive(Debug)]
struct Pending {
    from: Name,
    ask: Ask,
    arrived_at: f64,
    is_relayed: bool,
}

impl Pending {
    fn goes_to(&self, link: &Name, lender: &Lender) -> bool {
        self.is_relayed && lender.is_in_tree && *link != self.from
    }

    /// For how long the tokens must still last.
    fn lasting(&self, now: f64) -> f64 {
        (self.arrived_at + self.ask.lasting - now).max(0.0)
    }

    /// Beyond those that are `kept`.
    fn spare(&self, bucket: &Bucket, kept: f64, now: f64) -> f64 {
        (bucket.level() - kept).min(bucket.lasting_for(self.lasting(now)))
    }
}

#[derive(Debug)]
pub(super) struct Borrowing {
    pub kind: Name,
    clock: u64,
    lenders: BTreeMap<Name, Lender>,
    /// At most one from each link, the most urgent first.
    pending: Vec<Pending>,
}

impl Borrowing {
    pub fn new(kind: Name, clock: u64) -> Borrowing {
        Borrowing {
            kind,
            clock,
            lenders: BTreeMap::new(),
            pending: Vec::new(),
        }
    }

    /// Each link comes with whether it is in the tree. Returns those that are new.
    pub fn set_links<'a>(&mut self, links: impl Iterator<Item = (&'a Name, bool)>) -> Vec<Name> {
        let mut old = std::mem::take(&mut self.lenders);
        let mut new = Vec::new();
        for (name, is_in_tree) in links {
            let kept = old
                .remove(name)
                .filter(|lender| lender.is_in_tree == is_in_tree);
            new.extend(kept.is_none().then(|| name.clone()));
            self.lenders
                .insert(name.clone(), kept.unwrap_or(Lender::new(is_in_tree)));
        }
        new
    }

    pub fn lenders(&self) -> impl ExactSizeIterator<Item = &Lender> + Clone {
        self.lenders.values()
    }

    pub fn is_relaying(&self) -> bool {
        !self.pending.is_empty()
    }

    pub fn send(&self, to: &Name, body: Body, outbox: &mut Outbox) {
        let kind = self.kind.clone();
        outbox.push((to.clone(), TokenMessage { kind, body }));
    }

    pub fn send_to_all(&self, except: Option<&Name>, body: &Body, outbox: &mut Outbox) {
        for link in self.lenders.keys().filter(|&link| Some(link) != except) {
            self.send(link, body.clone(), outbox);
        }
    }

    pub fn handle_offer(&self, from: &Name, now: f64, outbox: &mut Outbox) {
        let ask = Ask {
            stamp: self.stamp(now),
            tokens: f64::MAX,
            lasting: 0.0,
            urgency: Urgency::Handover,
        };
        self.send(from, Body::Ask(ask), outbox);
    }

    fn stamp(&self, time: f64) -> Stamp {
        let clock = self.clock;
        Stamp { clock, time }
    }

    pub fn handle_ask(&mut self, from: &Name, ask: Ask, now: f64) {
        let is_from_tree = self
            .lenders
            .get(from)
            .is_some_and(|lender| lender.is_in_tree);
        self.pending.retain(|pending| pending.from != *from);
        self.pending.push(Pending {
            from: from.clone(),
            ask,
            arrived_at: now,
            is_relayed: is_from_tree && ask.urgency != Urgency::Handover,
        });
        self.pending
            .sort_by_key(|pending| Reverse(pending.ask.urgency));
    }

    /// Returns how many tokens it has brought.
    pub fn handle_loan(&mut self, from: &Name, loan: &Loan, bucket: &mut Bucket, now: f64) -> f64 {
        if loan.stamp.clock != self.clock {
            return 0.0;
        }
        let asked_at = loan.stamp.time.min(now);
        if let Some(lender) = self.lenders.get_mut(from) {
            lender.note_answer(asked_at, loan.spare_rate, now);
        }
        bucket.receive(loan.tokens.iter().map(|span| span.shifted(asked_at)))
    }

    /// Answers the asks that can be met, or cannot be helped further. Returns how many tokens that gave away.
    pub fn answer(
        &mut self,
        bucket: &mut Bucket,
        need: &Need,
        timing: Timing,
        outbox: &mut Outbox,
    ) -> f64 {
        let (now, mut lent) = (timing.now, 0.0);
        // For urgent asks that go on waiting.
        let mut gathered = 0.0;
        for pending in std::mem::take(&mut self.pending) {
            let behind = self
                .lenders
                .iter()
                .filter(|(link, lender)| pending.goes_to(link, lender));
            let behind = behind.map(|(_, lender)| lender);
            let is_exhausted = behind
                .clone()
                .all(|lender| lender.has_declined(pending.ask.urgency, pending.arrived_at, timing));
            let is_due = pending.arrived_at + RELAY_PATIENCE * timing.patience <= timing.now;
            let kept = gathered + need.kept_from(pending.ask.urgency);
            let is_met = covers(pending.spare(bucket, kept, now), pending.ask.tokens);
            if !is_met && !is_exhausted && !is_due {
                if pending.ask.urgency > Urgency::Usual {
                    gathered += pending.ask.tokens;
                }
                self.pending.push(pending);
                continue;
            }
            if !is_met && kept == 0.0 && matches!(pending.ask.urgency, Urgency::Large(_)) {
                bucket.renew(pending.lasting(now));
            }
            let amount = pending.spare(bucket, kept, now).min(pending.ask.tokens);
            let tokens = bucket.give(amount, pending.lasting(now));
            lent += amount.max(0.0);
            let own_spare_rate = (bucket.rate() - need.rate).max(0.0);
            let spare_rate = own_spare_rate + behind.map(Lender::spare_rate).sum::<f64>();
            let loan = Loan {
                stamp: pending.ask.stamp,
                tokens: tokens
                    .iter()
                    .map(|span| span.shifted(-pending.arrived_at))
                    .collect(),
                spare_rate: (!is_met && is_exhausted).then_some(spare_rate),
            };
            self.send(&pending.from, Body::Loan(loan), outbox);
        }
        lent
    }

    /// Asks those links that may have what is lacking, here or for a host whose ask is relayed.
    pub fn ask(&mut self, bucket: &Bucket, need: &Need, timing: Timing, outbox: &mut Outbox) {
        let level = bucket.level();
        // It asks ahead once half of what it expects to need is gone.
        let is_short = !covers(level, need.queued + need.expected / 2.0);
        if !is_short && self.pending.is_empty() {
            return;
        }
        let worth_a_trip = match need.queued > 0.0 {
            true => need.first - level,
            false => need.expected / 2.0,
        };
        let are_worth_it = self
            .lenders()
            .map(|lender| lender.likely(timing))
            .sum::<f64>()
            >= worth_a_trip;
        let stamp = self.stamp(timing.now);
        for (link, lender) in &mut self.lenders {
            if !lender.may_be_asked(timing) {
                continue;
            }
            let may_help = match need.in_debt_since {
                Some(since) => !lender.has_declined(Urgency::Debt, since, timing),
                None => is_short && are_worth_it && lender.likely(timing) > 0.0,
            };
            let mut ask = Ask {
                stamp,
                tokens: 0.0,
                lasting: 0.0,
                urgency: Urgency::Usual,
            };
            if may_help {
                ask.tokens = need.queued + need.expected - level;
                ask.lasting = (TRIPS_TO_LAST * lender.round_trip)
                    .max(LEAST_LASTING)
                    .min(MOST_LASTING * bucket.burst);
                ask.urgency = need.in_debt_since.map_or(need.urgency, |_| Urgency::Debt);
            }
            for pending in &self.pending {
                if pending.goes_to(link, lender)
                    && !lender.has_declined(pending.ask.urgency, pending.arrived_at, timing)
                {
                    let spare =
                        pending.spare(bucket, need.kept_from(pending.ask.urgency), timing.now);
                    ask.tokens = ask.tokens.max(pending.ask.tokens - spare);
                    ask.lasting = ask.lasting.max(pending.lasting(timing.now));
                    ask.urgency = ask.urgency.max(pending.ask.urgency);
                }
            }
            if ask.tokens > 0.0 {
                lender.note_ask(ask.urgency, timing.now);
                let (kind, body) = (self.kind.clone(), Body::Ask(ask));
                outbox.push((link.clone(), TokenMessage { kind, body }));
            }
        }
    }
}

/// What a host answers that has no tokens of this kind.
pub(super) fn decline(kind: Name, ask: &Ask) -> TokenMessage {
    let body = Body::Loan(Loan {
        stamp: ask.stamp,
        tokens: Vec::new(),
        spare_rate: Some(0.0),
    });
    TokenMessage { kind, body }
}
