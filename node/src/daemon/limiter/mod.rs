//! The host's [`Desk`] among the daemon's threads. The publisher sets its rates, the service thread takes from it, and
//! the loop carries its messages.

mod claims;
mod savings;
mod tickets;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use mdo_model::{Problem, canonical};
use mdo_proto::Name;
use mdo_proto::tokens::{Admission, Desk, Level, Place, Share, Verdict};
use parking_lot::{Mutex, RwLock};
use tokio::sync::{Notify, oneshot};
use tokio::time::timeout;

pub(super) use self::savings::SavingsFile;
pub(super) use self::tickets::Tickets;
use super::clock::Clock;
use super::parameters::Tuner;
use super::snapshot::LimiterSnapshot;
use crate::files::LimiterEntry;
use crate::results::Values;

struct Counter {
    desk: Desk,
    askers: HashMap<Place, oneshot::Sender<Verdict>>,
}

pub(super) struct Limiters {
    clock: Clock,
    /// The desk's times count from here, so that they are finer than a microsecond.
    origin: Duration,
    entries: RwLock<BTreeMap<Name, Arc<LimiterEntry>>>,
    counter: Mutex<Counter>,
    savings: SavingsFile,
    reconfigured: Notify,
    review_is_sooner: Notify,
    pub has_messages: Notify,
}

/// A request in the queue. Dropping it gives up its place.
pub(super) struct Waiting<'a> {
    limiters: &'a Limiters,
    tokens: &'a [(Name, f64)],
    place: Place,
    verdict: oneshot::Receiver<Verdict>,
}

impl Waiting<'_> {
    pub async fn verdict(&mut self) -> Option<Verdict> {
        (&mut self.verdict).await.ok()
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        if self
            .limiters
            .counter
            .lock()
            .askers
            .remove(&self.place)
            .is_some()
        {
            self.limiters
                .with_desk(|desk, now| desk.cancel(self.place, now));
        } else if self.verdict.try_recv() == Ok(Ok(())) {
            // It was granted as the client hung up.
            self.limiters.with_desk(|desk, now| {
                self.tokens
                    .iter()
                    .for_each(|(name, tokens)| desk.settle(name, *tokens, 0.0, now));
            });
        }
    }
}

impl Limiters {
    pub fn new(clock: Clock, savings: SavingsFile) -> Arc<Limiters> {
        Arc::new(Limiters {
            clock,
            origin: clock.now(),
            entries: RwLock::default(),
            counter: Mutex::new(Counter {
                desk: Desk::new(rand::random()),
                askers: HashMap::new(),
            }),
            savings,
            reconfigured: Notify::new(),
            review_is_sooner: Notify::new(),
            has_messages: Notify::new(),
        })
    }

    fn seconds(&self, time: Duration) -> f64 {
        time.saturating_sub(self.origin).as_secs_f64()
    }

    /// `act` is given the time. That is read for each request, since after a freeze or a suspend one may run before any
    /// other thread has seen the lease end.
    pub fn with_desk<T>(&self, act: impl FnOnce(&mut Desk, f64) -> T) -> T {
        self.with_counter(|counter, now| act(&mut counter.desk, now))
    }

    fn with_counter<T>(&self, act: impl FnOnce(&mut Counter, f64) -> T) -> T {
        let counter = &mut *self.counter.lock();
        let due = counter.desk.next_review().unwrap_or(f64::INFINITY);
        let result = act(counter, self.seconds(self.clock.now()));
        let Counter { desk, askers } = counter;
        for (place, verdict) in desk.verdicts() {
            if let Some(asker) = askers.remove(&place) {
                let _ = asker.send(verdict);
            }
        }
        if desk.has_messages() {
            self.has_messages.notify_one();
        }
        if desk.next_review().is_some_and(|time| time < due) {
            self.review_is_sooner.notify_one();
        }
        result
    }

    /// Has the desk review its queue whenever that is due, for as long as the daemon runs.
    pub async fn keep_time(&self) {
        loop {
            let nap = self.with_desk(|desk, now| {
                if desk.next_review().is_some_and(|time| time <= now) {
                    desk.review(now);
                }
                desk.next_review()
                    .and_then(|time| Duration::try_from_secs_f64((time - now).max(0.0)).ok())
            });
            let _ = timeout(
                nap.unwrap_or(Duration::MAX),
                self.review_is_sooner.notified(),
            )
            .await;
        }
    }

    /// A limiter that stays keeps its tokens and its counts. A new one admits nothing until [`Limiters::follow`].
    pub fn configure(&self, entries: &[LimiterEntry]) {
        let by_name = entries
            .iter()
            .map(|entry| (entry.name.clone(), Arc::new(entry.clone())));
        *self.entries.write() = by_name.collect();
        let terms = entries
            .iter()
            .map(|entry| (entry.name.clone(), entry.terms()));
        self.with_desk(|desk, now| desk.configure(terms, now));
        self.reconfigured.notify_one();
    }

    /// A variable that is not published counts as zero.
    pub fn follow(&self, published: &Values, without_lease: &Values, lease_end: Option<Duration>) {
        let entries = self.entries.read();
        let share = |name: &Name, _| {
            let amount_in = |amounts: &Values| {
                entries
                    .get(name)
                    .and_then(|entry| amounts.get(&entry.variable).copied())
            };
            Share {
                rate: amount_in(published).unwrap_or(0.0),
                rate_without_lease: amount_in(without_lease).unwrap_or(0.0),
                lease_end: lease_end.map(|end| self.seconds(end)),
            }
        };
        self.with_desk(|desk, now| desk.follow(share, now));
    }

    pub fn set_lease_end(&self, lease_end: Option<Duration>) {
        let lease_end = lease_end.map(|end| self.seconds(end));
        self.with_desk(|desk, now| desk.follow(|_, share| Share { lease_end, ..share }, now));
    }

    /// The name may be spelt in any way that a file could.
    pub fn entry(&self, name: &str) -> Option<Arc<LimiterEntry>> {
        let entries = self.entries.read();
        let respelt = || {
            entries
                .get(&*canonical(name))
                .or_else(|| entries.get(&*Problem::variable_name(name)))
        };
        entries.get(name).or_else(respelt).cloned()
    }

    /// Takes all the tokens or none.
    pub fn take<'a>(
        &'a self,
        tokens: &'a [(Name, f64)],
        wait: Duration,
    ) -> Result<Verdict, Waiting<'a>> {
        self.with_counter(
            |counter, now| match counter.desk.take(tokens, wait.as_secs_f64(), now) {
                Admission::Decided(verdict) => Ok(verdict),
                Admission::Queued(place) => {
                    let (asker, verdict) = oneshot::channel();
                    counter.askers.insert(place, asker);
                    Err(Waiting {
                        limiters: self,
                        tokens,
                        place,
                        verdict,
                    })
                }
            },
        )
    }

    pub fn level(&self, name: &str) -> Option<Level> {
        self.with_desk(|desk, now| desk.level(name, now))
    }

    fn entries(&self) -> Vec<Arc<LimiterEntry>> {
        self.entries.read().values().cloned().collect()
    }

    pub fn snapshot(&self, tuner: &Tuner) -> BTreeMap<Name, LimiterSnapshot> {
        let describe = |entry: Arc<LimiterEntry>| {
            let level = self.level(&entry.name)?;
            let snapshot = LimiterSnapshot {
                rate: level.rate,
                demand: entry.demand.as_ref().and_then(|name| tuner.number(name)),
                limit: level.limit,
                tokens: level.tokens,
                waiting: level.waiting,
                counts: level.counts,
            };
            Some((entry.name.clone(), snapshot))
        };
        self.entries().into_iter().filter_map(describe).collect()
    }
}
