//! One quota or limiter at one host.

use serde::{Deserialize, Serialize};

use super::borrowing::{Borrowing, Need, Outbox};
use super::bucket::{Bucket, covers};
use super::demand::{Claim, RETRIAL, Recent};
use super::desk::Link;
use super::lasting::LastingDemand;
use super::lender::{LEAST_GAP, Lender, Timing};
use super::message::{Body, Urgency};
use crate::identity::Name;

/// A quota's rates take effect this many seconds after they are published. It is the longest round trip over which
/// one request can gather the whole burst. Every host must use the same, so it is part of the protocol.
const AHEAD: f64 = 0.25;
/// That a link has no tokens is believed for this part of the burst, so that none expire unseen behind several links,
const MEMORY: f64 = 0.125;
/// but within these many seconds.
const SHORTEST_MEMORY: f64 = 0.02;
const LONGEST_MEMORY: f64 = 0.5;
/// Seconds that are allowed for a higher claim to be measured and solved.
const TIME_TO_RISE: f64 = 1.0;
/// What a client is told while the host has no share, which may come at any time.
const RETRY_WITHOUT_SHARE: f64 = 1.0;

#[derive(Debug, Clone, PartialEq)]
pub enum Sharing {
    /// A limiter that keeps to its own share.
    Never,
    /// A limiter that borrows from those of the same `kind`.
    Among { kind: Name },
    /// `limit` is the fleet's, in tokens a second.
    Quota { limit: f64, starts_full: bool },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Terms {
    /// In seconds.
    pub burst: f64,
    pub sharing: Sharing,
    /// If the host claims what its requests ask for, the least that it claims.
    pub idle_demand: Option<f64>,
}

/// Tokens since the process started.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Counts {
    pub taken: f64,
    pub refused: f64,
    pub borrowed: f64,
    pub lent: f64,
}

/// How an account stands.
#[derive(Debug, Clone, Copy)]
pub struct Level {
    /// The host's own, in tokens a second, and the fleet's if it is a quota.
    pub rate: f64,
    pub limit: Option<f64>,
    pub burst: f64,
    /// At this host, beyond what waiting requests need.
    pub tokens: f64,
    /// Requests.
    pub waiting: usize,
    pub counts: Counts,
}

/// The requests that wait for an account's tokens.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Queued {
    pub requests: usize,
    pub tokens: f64,
    /// Some of them wait for more than a loan.
    pub has_waiters: bool,
    /// The first one's tokens, and its random number.
    pub first: Option<(f64, u64)>,
}

#[derive(Debug)]
pub(super) struct Account {
    terms: Terms,
    pub bucket: Bucket,
    pub borrowing: Option<Borrowing>,
    /// A limiter's, and a quota's.
    pub claim: Option<Claim>,
    lasting: Option<LastingDemand>,
    recent: Recent,
    pub queued: Queued,
    in_debt_since: Option<f64>,
    pub counts: Counts,
    timing: Timing,
}

impl Account {
    /// It goes on from the `old` one as far as its tokens are worth the same.
    pub fn new(name: &Name, terms: Terms, old: Option<Account>, clock: u64, now: f64) -> Account {
        let (kind, ahead) = match &terms.sharing {
            Sharing::Never => (None, 0.0),
            Sharing::Among { kind } => (Some(format!("uses {kind}").into()), 0.0),
            Sharing::Quota { .. } => (Some(format!("quota {name}").into()), AHEAD),
        };
        let (claim, lasting) = match (terms.idle_demand, &terms.sharing) {
            (None, _) => (None, None),
            (Some(least), &Sharing::Quota { limit, .. }) => {
                (None, Some(LastingDemand::new(terms.burst, least, limit)))
            }
            (Some(least), _) => (Some(Claim::new(terms.burst, least)), None),
        };
        let mut account = Account {
            bucket: Bucket::new(terms.burst, kind.is_some(), ahead, now),
            borrowing: kind.map(|kind: Name| Borrowing::new(kind, clock)),
            claim,
            lasting,
            recent: Recent::default(),
            queued: Queued::default(),
            in_debt_since: None,
            counts: old.as_ref().map(|old| old.counts).unwrap_or_default(),
            timing: Timing {
                now,
                patience: 0.0,
                memory: (MEMORY * terms.burst).clamp(SHORTEST_MEMORY, LONGEST_MEMORY),
            },
            terms,
        };
        match old {
            Some(old) if old.terms == account.terms => return old,
            Some(old) if old.kind() == account.kind() => {
                (account.bucket, account.borrowing) = (old.bucket, old.borrowing);
                account.bucket.burst = account.terms.burst;
            }
            _ => {}
        }
        account
    }

    pub fn kind(&self) -> Option<&Name> {
        self.borrowing.as_ref().map(|borrowing| &borrowing.kind)
    }

    fn limit(&self) -> Option<f64> {
        match self.terms.sharing {
            Sharing::Quota { limit, .. } => Some(limit),
            Sharing::Never | Sharing::Among { .. } => None,
        }
    }

    pub fn advance(&mut self, now: f64) {
        self.timing.now = self.timing.now.max(now);
        self.bucket.advance(now);
    }

    pub fn level(&self) -> Level {
        Level {
            rate: self.bucket.rate(),
            limit: self.limit(),
            burst: self.terms.burst,
            tokens: (self.bucket.level() - self.queued.tokens).max(0.0),
            waiting: self.queued.requests,
            counts: self.counts,
        }
    }

    /// Every host of a fleet has its quotas, so the tree reaches them all. A limiter's lenders may be off the tree.
    pub fn set_links(&mut self, links: &[Link], patience: f64, outbox: &mut Outbox) {
        self.timing.patience = patience;
        let is_quota = self.limit().is_some();
        let Some(borrowing) = &mut self.borrowing else {
            return;
        };
        let used = links.iter().filter(|link| link.is_in_tree || !is_quota);
        for new in borrowing.set_links(used.map(|link| (&link.name, link.is_in_tree))) {
            let left = self.bucket.pause();
            if left > AHEAD {
                borrowing.send(&new, Body::Pause { added: 0.0, left }, outbox);
            }
        }
    }

    pub fn found(&mut self) {
        if let Sharing::Quota {
            limit,
            starts_full: true,
        } = self.terms.sharing
        {
            self.bucket.fill_at(limit);
        }
    }

    // Requests

    /// If no share could ever hold so many tokens, the most that one could.
    pub fn is_beyond(&self, tokens: f64) -> Option<f64> {
        let most = self.limit()? * self.terms.burst;
        (!covers(most, tokens)).then_some(most)
    }

    fn is_oversize(&self, tokens: f64) -> bool {
        self.bucket.rate() > 0.0 && !covers(self.bucket.capacity(), tokens)
    }

    pub fn count_demand(&mut self, tokens: f64) {
        let now = self.timing.now;
        if self.borrowing.is_some() {
            self.recent.count(tokens, now);
        }
        if let Some(lasting) = &mut self.lasting {
            lasting.count(tokens);
        }
        let is_oversize = self.is_oversize(tokens);
        match &mut self.claim {
            Some(claim) if is_oversize => claim.count_oversize(tokens, now),
            Some(claim) => claim.count(tokens),
            None => {}
        }
    }

    /// Returns a new claim, if one is due.
    pub fn tick(&mut self, present: f64) -> Option<f64> {
        match &mut self.lasting {
            Some(lasting) => lasting.tick(present, self.queued.has_waiters),
            None => self.claim.as_mut()?.tick(present, self.bucket.rate()),
        }
    }

    /// Whether it has these tokens beyond those that earlier requests need.
    pub fn has(&self, tokens: f64) -> bool {
        covers(self.bucket.level() - self.queued.tokens, tokens)
    }

    pub fn grant(&mut self, tokens: f64) {
        self.bucket.spend(tokens);
        self.counts.taken += tokens;
        if let Some(lasting) = &mut self.lasting {
            lasting.count_grant(tokens);
        }
    }

    pub fn refuse(&mut self, tokens: f64, was_short: bool) {
        self.counts.refused += tokens;
        if let Some(lasting) = self.lasting.as_mut().filter(|_| was_short) {
            lasting.count_refusal(tokens);
        }
    }

    fn lenders(&self) -> impl Iterator<Item = &Lender> {
        self.borrowing.iter().flat_map(Borrowing::lenders)
    }

    fn lacking(&self, tokens: f64) -> f64 {
        self.queued.tokens + tokens - self.bucket.level()
    }

    /// Whether borrowing may yet bring the tokens of a request that came at `arrived_at`.
    pub fn may_borrow(&self, tokens: f64, arrived_at: f64) -> bool {
        let timing = self.timing;
        let untried = self
            .lenders()
            .filter(|lender| !lender.is_exhausted_since(arrived_at, timing));
        let likely: f64 = untried.map(|lender| lender.likely(timing)).sum();
        likely > 0.0 && covers(likely, self.lacking(tokens))
    }

    /// False only if it is clear that they cannot all be there by the `deadline`.
    pub fn may_have_by(&self, tokens: f64, deadline: f64) -> bool {
        let now = self.timing.now;
        let making_time = (deadline - now - self.bucket.pause()).max(0.0);
        let Some(limit) = self.limit() else {
            let may_rise = self
                .claim
                .as_ref()
                .is_some_and(|claim| claim.retrial_in(tokens, now).is_none());
            let is_made = !self.is_oversize(tokens)
                && covers(self.bucket.rate() * making_time, self.lacking(tokens));
            return now < deadline && (is_made || may_rise || self.borrowing.is_some());
        };
        let unseen_for = |lender: &Lender| lender.emptied_at().map_or(f64::INFINITY, |at| now - at);
        let unseen_for = self.lenders().map(unseen_for).fold(0.0, f64::max);
        let most = limit * (unseen_for.min(self.terms.burst) + making_time);
        now < deadline && covers(most, self.lacking(tokens))
    }

    /// Seconds until a request that is refused now would be granted, if no others came.
    pub fn retry_after(&self, tokens: f64) -> f64 {
        let (now, own_rate) = (self.timing.now, self.bucket.rate());
        let mut rate = own_rate + self.lenders().map(Lender::spare_rate).sum::<f64>();
        if let Some(limit) = self.limit() {
            // The request raises the host's claim, so it gets a part even of a busy fleet's tokens.
            let part = limit / (1 + self.lenders().count()) as f64;
            rate = rate.clamp(part, limit);
        } else if own_rate <= 0.0 {
            return RETRY_WITHOUT_SHARE;
        }
        let filled_in = self.bucket.pause() + self.lacking(tokens) / rate;
        let is_too_large = !covers(self.bucket.capacity().max(rate * self.terms.burst), tokens);
        match &self.claim {
            _ if self.limit().is_some() => filled_in,
            Some(claim) if is_too_large => claim
                .retrial_in(tokens, now)
                .unwrap_or(TIME_TO_RISE + self.terms.burst.min(1.0)),
            Some(claim) if claim.holds_down(own_rate) && self.bucket.level() >= 0.0 => {
                filled_in.min(TIME_TO_RISE + 1.0)
            }
            None if is_too_large => RETRIAL,
            _ => filled_in,
        }
    }

    pub fn settle(&mut self, reserved: f64, used: f64) {
        self.counts.taken += (used - reserved).max(0.0);
        if used <= reserved {
            return self.bucket.refund(reserved - used);
        }
        self.count_demand(used - reserved);
        self.bucket.spend(used - reserved);
        if self.bucket.level() < 0.0 && self.limit().is_some() {
            self.in_debt_since.get_or_insert(self.timing.now);
        }
    }

    // Other hosts

    pub fn handle_message(
        &mut self,
        from: &Name,
        body: &Body,
        is_leaving: bool,
        outbox: &mut Outbox,
    ) {
        let now = self.timing.now;
        let Some(borrowing) = &mut self.borrowing else {
            return;
        };
        match *body {
            Body::Ask(ask) => borrowing.handle_ask(from, ask, now),
            Body::Loan(ref loan) => {
                self.counts.borrowed += borrowing
                    .handle_loan(from, loan, &mut self.bucket, now)
                    .max(0.0)
            }
            Body::Offer if is_leaving => {}
            Body::Offer => borrowing.handle_offer(from, now, outbox),
            Body::Pause { added, left } => self.pause(added, left, Some(from), outbox),
        }
    }

    fn pause(&mut self, added: f64, at_least: f64, from: Option<&Name>, outbox: &mut Outbox) {
        let before = self.bucket.pause();
        let left = at_least.max(before + added.max(0.0));
        // A pause that is repeated for a new link has grown by the delay on its way, and that is no news.
        if added <= 0.0 && left <= before + AHEAD {
            return;
        }
        self.bucket.pause_for(left);
        if let Some(borrowing) = &self.borrowing {
            borrowing.send_to_all(from, &Body::Pause { added, left }, outbox);
        }
    }

    /// What the other hosts' tokens could not pay is paid from everyone's next.
    pub fn spread_debt(&mut self, outbox: &mut Outbox) {
        if let Some(limit) = self.in_debt_since.take().and(self.limit()) {
            let seconds = self.bucket.pass_on_debt() / limit;
            self.pause(seconds, 0.0, None, outbox);
        }
    }

    /// Answers and asks the other hosts.
    pub fn trade(&mut self, is_leaving: bool, outbox: &mut Outbox) {
        let timing = self.timing;
        if let Some(since) = self.in_debt_since {
            let is_collected = self
                .lenders()
                .all(|lender| lender.has_declined(Urgency::Debt, since, timing));
            if is_collected || self.bucket.level() >= 0.0 || since + timing.patience <= timing.now {
                self.spread_debt(outbox);
            }
        }
        if self.borrowing.is_none() {
            return;
        }
        let need = if is_leaving {
            Need::default()
        } else {
            self.need()
        };
        if let Some(borrowing) = &mut self.borrowing {
            if borrowing.is_relaying() {
                self.counts.lent += borrowing.answer(&mut self.bucket, &need, timing, outbox);
            }
            borrowing.ask(&self.bucket, &need, timing, outbox);
        }
    }

    fn need(&self) -> Need {
        let (first, number) = self.queued.first.unwrap_or_default();
        Need {
            queued: self.queued.tokens,
            first,
            urgency: match covers(self.bucket.capacity(), first) {
                true => Urgency::Usual,
                false => Urgency::Large(number),
            },
            expected: self.recent.expected(self.timing.now),
            rate: self.recent.rate(self.timing.now),
            in_debt_since: self.in_debt_since,
        }
    }

    /// When something may change without a message or a request.
    pub fn next_review(&self) -> Option<f64> {
        let now = self.timing.now;
        if self.in_debt_since.is_some()
            || self.borrowing.as_ref().is_some_and(Borrowing::is_relaying)
        {
            return Some(now + LEAST_GAP);
        }
        let (first, _) = self.queued.first?;
        let lacking = first - self.bucket.level();
        let rate = self.bucket.rate() + self.lenders().map(Lender::spare_rate).sum::<f64>();
        let likely: f64 = self
            .lenders()
            .map(|lender| lender.likely(self.timing))
            .sum();
        let wait = match self.borrowing {
            // Its first request waits for another account.
            _ if lacking <= 0.0 => self.timing.memory,
            Some(_) if likely >= lacking => 0.0,
            _ => (lacking - likely) / rate,
        };
        Some(now + wait.clamp(LEAST_GAP, self.timing.memory))
    }
}
