//! All of a host's accounts, and the requests that wait for them in order of arrival.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::account::{Account, Level, Queued, Terms};
use super::borrowing::{Outbox, decline};
use super::bucket::{Savings, Share};
use super::message::{Body, TokenMessage, Urgency};
use crate::identity::{Name, stable_hash};

/// One more is refused. It is as many as may be connected.
const MOST_WAITING: usize = 4096;
/// An answer is waited for during this part of the `timeout`,
const PATIENCE: f64 = 0.25;
/// and a request that does not wait is held for this many answers at most.
const ASKS_PER_REQUEST: f64 = 2.0;

#[derive(Debug, Clone, PartialEq)]
pub struct Link {
    pub name: Name,
    pub is_in_tree: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Refusal {
    /// There should be enough in so many seconds.
    Later(f64),
    /// It asks for more than the whole fleet's burst, which is `most`.
    Never {
        name: Name,
        most: f64,
    },
    Unknown(Name),
}

pub type Verdict = Result<(), Refusal>;

/// A waiting request's number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place(u64);

#[derive(Debug, PartialEq)]
pub enum Admission {
    Decided(Verdict),
    /// Its verdict comes from [`Desk::verdicts`].
    Queued(Place),
}

#[derive(Debug)]
struct Waiter {
    place: Place,
    /// Random, and the same for as long as it waits.
    number: u64,
    tokens: Vec<(Name, f64)>,
    arrived_at: f64,
    deadline: f64,
}

#[derive(Debug)]
pub struct Desk {
    /// It differs at each start.
    seed: u64,
    accounts: BTreeMap<Name, Account>,
    links: Vec<Link>,
    patience: f64,
    queue: VecDeque<Waiter>,
    places: u64,
    /// Once the host is leaving: until when it waits, and the kinds that nobody has taken over yet.
    handover: Option<(f64, BTreeSet<Name>)>,
    next_review: Option<f64>,
    outbox: Outbox,
    verdicts: Vec<(Place, Verdict)>,
}

impl Desk {
    pub fn new(seed: u64) -> Desk {
        Desk {
            seed,
            accounts: BTreeMap::new(),
            links: Vec::new(),
            patience: 0.0,
            queue: VecDeque::new(),
            places: 0,
            handover: None,
            next_review: None,
            outbox: Vec::new(),
            verdicts: Vec::new(),
        }
    }

    // What the host's file and its node say

    /// An account that stays keeps its tokens. A new one has none until [`Desk::follow`].
    pub fn configure(&mut self, accounts: impl IntoIterator<Item = (Name, Terms)>, now: f64) {
        let mut old = std::mem::take(&mut self.accounts);
        for (name, terms) in accounts {
            let mut account = Account::new(&name, terms, old.remove(&name), self.seed, now);
            account.advance(now);
            account.set_links(&self.links, self.patience, &mut self.outbox);
            self.accounts.insert(name, account);
        }
        self.review(now);
    }

    /// `share` gives each account's from its name and the one that it has.
    pub fn follow(&mut self, share: impl Fn(&Name, Share) -> Share, now: f64) {
        for (name, account) in &mut self.accounts {
            account.advance(now);
            account.bucket.follow(share(name, account.bucket.share()));
        }
    }

    /// `timeout` is the node's, in seconds.
    pub fn set_links(&mut self, links: Vec<Link>, timeout: f64, now: f64) {
        if links == self.links && PATIENCE * timeout == self.patience {
            return;
        }
        (self.links, self.patience) = (links, PATIENCE * timeout);
        for account in self.accounts.values_mut() {
            account.advance(now);
            account.set_links(&self.links, self.patience, &mut self.outbox);
        }
        self.review(now);
    }

    /// This host has founded its fleet.
    pub fn found(&mut self, now: f64) {
        for account in self.accounts.values_mut() {
            account.advance(now);
            account.found();
        }
    }

    /// Call it every [`TICK`](super::TICK) with the rate that the host claims. Returns a new one, if that is due.
    pub fn tick(&mut self, name: &str, claim: f64) -> Option<f64> {
        self.accounts.get_mut(name)?.tick(claim)
    }

    /// The host's problem takes no lower claim.
    pub fn claim_at_least(&mut self, name: &str, least: f64) {
        if let Some(claim) = self
            .accounts
            .get_mut(name)
            .and_then(|account| account.claim.as_mut())
        {
            claim.at_least(least);
        }
    }

    /// The present share is the answer to this claim.
    pub fn note_answer(&mut self, name: &str, answered: f64) {
        if let Some(claim) = self
            .accounts
            .get_mut(name)
            .and_then(|account| account.claim.as_mut())
        {
            claim.note_answer(answered);
        }
    }

    pub fn level(&mut self, name: &str, now: f64) -> Option<Level> {
        let account = self.accounts.get_mut(name)?;
        account.advance(now);
        Some(account.level())
    }

    // Requests

    /// Takes all the tokens or none. No name may come twice. The request may `wait` for so many seconds.
    pub fn take(&mut self, tokens: &[(Name, f64)], wait: f64, now: f64) -> Admission {
        if let Err(refusal) = self.check(tokens, now) {
            return Admission::Decided(self.carry_out(tokens, Err(refusal)));
        }
        self.each(tokens, |account, tokens| account.count_demand(tokens));
        let admission = match self.judge(tokens, now, now + wait, now) {
            Some(verdict) => Admission::Decided(self.carry_out(tokens, verdict)),
            None if self.queue.len() == MOST_WAITING => {
                Admission::Decided(self.carry_out(tokens, Err(self.refusal(tokens))))
            }
            None => {
                self.places += 1;
                let waiter = Waiter {
                    place: Place(self.places),
                    number: stable_hash(&format!("{} {}", self.places, self.seed)),
                    tokens: tokens.to_vec(),
                    arrived_at: now,
                    deadline: now + wait,
                };
                self.enqueue(waiter, now);
                Admission::Queued(Place(self.places))
            }
        };
        for (name, _) in tokens {
            self.trade(name);
        }
        admission
    }

    fn check(&mut self, tokens: &[(Name, f64)], now: f64) -> Verdict {
        for (name, tokens) in tokens {
            let account = self
                .accounts
                .get_mut(name)
                .ok_or_else(|| Refusal::Unknown(name.clone()))?;
            account.advance(now);
            if let Some(most) = account.is_beyond(*tokens) {
                let name = name.clone();
                return Err(Refusal::Never { name, most });
            }
        }
        Ok(())
    }

    fn each(&mut self, tokens: &[(Name, f64)], mut act: impl FnMut(&mut Account, f64)) {
        for (name, tokens) in tokens {
            if let Some(account) = self.accounts.get_mut(name) {
                act(account, *tokens);
            }
        }
    }

    /// The accounts that lack their part of a request.
    fn short_of<'a>(
        &'a self,
        tokens: &'a [(Name, f64)],
    ) -> impl Iterator<Item = (&'a Account, f64)> {
        let named = tokens
            .iter()
            .filter_map(|(name, tokens)| Some((self.accounts.get(name)?, *tokens)));
        named.filter(|(account, tokens)| *tokens > 0.0 && !account.has(*tokens))
    }

    /// Nothing if the request should wait. It stands behind those that the accounts have queued.
    fn judge(
        &self,
        tokens: &[(Name, f64)],
        arrived_at: f64,
        deadline: f64,
        now: f64,
    ) -> Option<Verdict> {
        if self.short_of(tokens).next().is_none() {
            return Some(Ok(()));
        }
        let may_be_held = now < arrived_at + ASKS_PER_REQUEST * self.patience;
        let has_hope = |(account, tokens): (&Account, f64)| {
            may_be_held && account.may_borrow(tokens, arrived_at)
                || account.may_have_by(tokens, deadline)
        };
        let waits = self.handover.is_none() && self.short_of(tokens).all(has_hope);
        (!waits).then(|| Err(self.refusal(tokens)))
    }

    fn refusal(&self, tokens: &[(Name, f64)]) -> Refusal {
        let times = self
            .short_of(tokens)
            .map(|(account, tokens)| account.retry_after(tokens));
        Refusal::Later(times.fold(0.0, f64::max))
    }

    fn carry_out(&mut self, tokens: &[(Name, f64)], verdict: Verdict) -> Verdict {
        match verdict {
            Ok(()) => self.each(tokens, Account::grant),
            Err(Refusal::Later(_)) => self.each(tokens, |account, tokens| {
                account.refuse(tokens, !account.has(tokens))
            }),
            Err(_) => self.each(tokens, |account, tokens| account.refuse(tokens, false)),
        }
        verdict
    }

    fn enqueue(&mut self, waiter: Waiter, now: f64) {
        self.each(&waiter.tokens, |account, tokens| {
            account.queued.requests += 1;
            account.queued.has_waiters |= waiter.deadline > waiter.arrived_at;
            account.queued.tokens += tokens;
            account.queued.first.get_or_insert((tokens, waiter.number));
        });
        let held_until = waiter.arrived_at + ASKS_PER_REQUEST * self.patience;
        for time in [waiter.deadline, held_until]
            .into_iter()
            .filter(|&time| time > now)
        {
            self.review_by(time);
        }
        self.queue.push_back(waiter);
    }

    /// The client has hung up.
    pub fn cancel(&mut self, place: Place, now: f64) {
        self.queue.retain(|waiter| waiter.place != place);
        self.review_by(now);
    }

    /// A request that was granted so many tokens has `used` more or fewer.
    pub fn settle(&mut self, name: &Name, reserved: f64, used: f64, now: f64) {
        if let Some(account) = self.accounts.get_mut(name) {
            account.advance(now);
            account.settle(reserved, used);
            self.review(now);
        }
    }

    /// Those of the requests that waited.
    pub fn verdicts(&mut self) -> impl Iterator<Item = (Place, Verdict)> {
        self.verdicts.drain(..)
    }

    // The clock

    /// When [`Desk::review`] is next due.
    pub fn next_review(&self) -> Option<f64> {
        self.next_review
    }

    fn review_by(&mut self, time: f64) {
        self.next_review = Some(self.next_review.map_or(time, |next| next.min(time)));
    }

    /// Judges every waiting request again, and then trades with the other hosts.
    pub fn review(&mut self, now: f64) {
        self.next_review = None;
        for account in self.accounts.values_mut() {
            account.advance(now);
            account.queued = Queued::default();
        }
        for waiter in std::mem::take(&mut self.queue) {
            let verdict = match self.check(&waiter.tokens, now) {
                Ok(()) => self.judge(&waiter.tokens, waiter.arrived_at, waiter.deadline, now),
                refused => Some(refused),
            };
            match verdict {
                Some(verdict) => {
                    let verdict = self.carry_out(&waiter.tokens, verdict);
                    self.verdicts.push((waiter.place, verdict));
                }
                None => self.enqueue(waiter, now),
            }
        }
        for name in self.accounts.keys().cloned().collect::<Vec<_>>() {
            self.trade(&name);
        }
    }

    // Other hosts

    fn trade(&mut self, name: &Name) {
        let Some(account) = self.accounts.get_mut(name) else {
            return;
        };
        account.trade(self.handover.is_some(), &mut self.outbox);
        if let Some(time) = account.next_review() {
            self.review_by(time);
        }
    }

    pub fn handle_message(&mut self, from: &Name, message: &TokenMessage, now: f64) {
        let mut accounts = self.accounts.values_mut();
        let Some(account) = accounts.find(|account| account.kind() == Some(&message.kind)) else {
            if let Body::Ask(ask) = &message.body {
                self.outbox
                    .push((from.clone(), decline(message.kind.clone(), ask)));
            }
            return;
        };
        account.advance(now);
        account.handle_message(
            from,
            &message.body,
            self.handover.is_some(),
            &mut self.outbox,
        );
        if let Some((_, untaken)) = &mut self.handover
            && matches!(message.body, Body::Ask(ask) if ask.urgency == Urgency::Handover)
        {
            untaken.remove(&message.kind);
        }
        self.review(now);
    }

    pub fn has_messages(&self) -> bool {
        !self.outbox.is_empty()
    }

    /// To send, each to a neighbour.
    pub fn messages(&mut self) -> Vec<(Name, TokenMessage)> {
        std::mem::take(&mut self.outbox)
    }

    // Leaving and stopping

    /// Offers the tokens to the neighbours, and borrows no more.
    pub fn begin_handover(&mut self, now: f64) {
        let mut offered = BTreeSet::new();
        for account in self.accounts.values_mut() {
            account.advance(now);
            account.spread_debt(&mut self.outbox);
            if let Some(borrowing) = account.borrowing.as_ref().filter(|b| b.lenders().len() > 0) {
                borrowing.send_to_all(None, &Body::Offer, &mut self.outbox);
                offered.insert(borrowing.kind.clone());
            }
        }
        self.handover = Some((now + self.patience, offered));
        self.review(now);
    }

    /// Whether the host should stay for its tokens to be taken over.
    pub fn is_handing_over(&self, now: f64) -> bool {
        let is_busy = |(until, untaken): &(f64, BTreeSet<Name>)| {
            now < *until && (!untaken.is_empty() || self.has_messages())
        };
        self.handover.as_ref().is_some_and(is_busy)
    }

    /// Empties the buckets.
    pub fn take_savings(&mut self, now: f64) -> BTreeMap<Name, Savings> {
        let take = |(name, account): (&Name, &mut Account)| {
            account.advance(now);
            (name.clone(), account.bucket.take_savings())
        };
        self.accounts.iter_mut().map(take).collect()
    }

    /// They were taken at least `age` seconds ago, and must never be restored again.
    pub fn restore(&mut self, savings: &BTreeMap<Name, Savings>, age: f64, now: f64) {
        for (name, account) in &mut self.accounts {
            if let Some(savings) = savings.get(name) {
                account.advance(now);
                account.bucket.restore(savings, age);
            }
        }
    }
}
