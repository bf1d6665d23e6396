//! Token buckets on the published amounts. The publisher sets their rates, and the service thread takes from them.

mod bucket;
mod demand;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mdo_proto::Name;
use parking_lot::Mutex;
use tokio::sync::Notify;

use self::bucket::Bucket;
use self::demand::{DemandGauge, TICK};
use super::clock::Clock;
use super::parameters::Tuner;
use super::snapshot::LimiterSnapshot;
use crate::files::LimiterEntry;
use crate::results::Values;

pub(super) enum Admission {
    Granted,
    /// The seconds until the tokens would be there, which are infinite at a rate of zero.
    Refused(f64),
    NoLimiter,
}

#[derive(Clone, Copy, Default)]
struct Amounts {
    published: f64,
    without_lease: f64,
}

struct Limiter {
    entry: LimiterEntry,
    amounts: Amounts,
    bucket: Bucket,
    gauge: Option<DemandGauge>,
    taken: f64,
    refused: f64,
}

impl Limiter {
    fn adjust(&mut self, has_lease_ended: bool, now: f64) {
        let rate = if has_lease_ended {
            self.amounts.without_lease
        } else {
            self.amounts.published
        };
        self.bucket
            .adjust(rate, self.entry.burst.as_secs_f64(), now);
    }
}

pub(super) struct Limiters {
    clock: Clock,
    lease_end: Mutex<Option<Duration>>,
    by_variable: Mutex<BTreeMap<Name, Limiter>>,
    origin: Instant,
    reconfigured: Notify,
}

impl Limiters {
    pub fn new(clock: Clock) -> Arc<Limiters> {
        Arc::new(Limiters {
            clock,
            lease_end: Mutex::default(),
            by_variable: Mutex::default(),
            origin: Instant::now(),
            reconfigured: Notify::new(),
        })
    }

    fn now(&self) -> f64 {
        self.origin.elapsed().as_secs_f64()
    }

    /// A limiter that stays keeps its tokens and its counts. A new one admits nothing until [`Limiters::follow`].
    pub fn configure(&self, entries: &[LimiterEntry]) {
        let mut limiters = self.by_variable.lock();
        let mut old = std::mem::take(&mut *limiters);
        for entry in entries {
            let old = old.remove(&entry.variable);
            let new_gauge = |_| DemandGauge::new(entry.burst.as_secs_f64(), entry.idle_demand);
            let limiter = Limiter {
                entry: entry.clone(),
                amounts: old.as_ref().map(|old| old.amounts).unwrap_or_default(),
                gauge: entry.demand.as_ref().map(new_gauge),
                taken: old.as_ref().map_or(0.0, |old| old.taken),
                refused: old.as_ref().map_or(0.0, |old| old.refused),
                bucket: old.map_or_else(|| Bucket::new(self.now()), |old| old.bucket),
            };
            limiters.insert(entry.variable.clone(), limiter);
        }
        self.reconfigured.notify_one();
    }

    /// A variable that is not published counts as zero.
    pub fn follow(&self, published: &Values, without_lease: &Values, lease_end: Option<Duration>) {
        let mut limiters = self.by_variable.lock();
        self.set_lease_end(lease_end);
        let has_lease_ended = self.has_lease_ended();
        for (variable, limiter) in limiters.iter_mut() {
            limiter.amounts = Amounts {
                published: published.get(variable).copied().unwrap_or(0.0),
                without_lease: without_lease.get(variable).copied().unwrap_or(0.0),
            };
            limiter.adjust(has_lease_ended, self.now());
        }
    }

    pub fn set_lease_end(&self, lease_end: Option<Duration>) {
        *self.lease_end.lock() = lease_end;
    }

    /// Each request reads the clock, since after a freeze or a suspend it may run before any other thread.
    fn has_lease_ended(&self) -> bool {
        self.lease_end
            .lock()
            .is_some_and(|end| end <= self.clock.now())
    }

    pub fn take(&self, variable: &str, tokens: f64) -> Admission {
        let mut limiters = self.by_variable.lock();
        let Some(limiter) = limiters.get_mut(variable) else {
            return Admission::NoLimiter;
        };
        if let Some(gauge) = &mut limiter.gauge {
            gauge.count(tokens);
        }
        limiter.adjust(self.has_lease_ended(), self.now());
        match limiter.bucket.take(tokens, self.now()) {
            Ok(()) => {
                limiter.taken += tokens;
                Admission::Granted
            }
            Err(wait) => {
                limiter.refused += tokens;
                Admission::Refused(wait)
            }
        }
    }

    pub fn snapshot(&self, tuner: &Tuner) -> BTreeMap<Name, LimiterSnapshot> {
        let describe = |(variable, limiter): (&Name, &Limiter)| {
            let snapshot = LimiterSnapshot {
                rate: limiter.bucket.rate(),
                demand: limiter
                    .entry
                    .demand
                    .as_ref()
                    .and_then(|name| tuner.number(name)),
                taken: limiter.taken,
                refused: limiter.refused,
            };
            (variable.clone(), snapshot)
        };
        self.by_variable.lock().iter().map(describe).collect()
    }

    /// Whether a limiter sets this parameter.
    pub fn drives(&self, parameter: &str) -> bool {
        let limiters = self.by_variable.lock();
        limiters
            .values()
            .any(|limiter| limiter.entry.demand.as_deref() == Some(parameter))
    }

    /// Keeps each `demand` parameter near the rate of requests, for as long as the daemon runs.
    pub async fn feed_back(&self, tuner: &Tuner) {
        let mut ticks = tokio::time::interval(Duration::from_secs_f64(TICK));
        loop {
            while !self.measures_demand() {
                self.reconfigured.notified().await;
                ticks.reset();
            }
            ticks.tick().await;
            for (parameter, claim) in self.tick(tuner) {
                if let Some(taken) = tuner.approach(&parameter, claim).await
                    && taken > claim
                {
                    self.note_least_claim(&parameter, taken);
                }
            }
        }
    }

    fn measures_demand(&self) -> bool {
        let limiters = self.by_variable.lock();
        limiters.values().any(|limiter| limiter.gauge.is_some())
    }

    /// The parameters that are due to change, with their new values.
    fn tick(&self, tuner: &Tuner) -> Vec<(String, f64)> {
        let tick = |limiter: &mut Limiter| {
            let parameter = limiter.entry.demand.as_ref()?;
            let gauge = limiter.gauge.as_mut()?;
            let claim = gauge.tick(tuner.number(parameter)?, limiter.bucket.rate())?;
            Some((parameter.clone(), claim))
        };
        self.by_variable
            .lock()
            .values_mut()
            .filter_map(tick)
            .collect()
    }

    fn note_least_claim(&self, parameter: &str, claim: f64) {
        for limiter in self.by_variable.lock().values_mut() {
            if let Some(gauge) = &mut limiter.gauge
                && limiter.entry.demand.as_deref() == Some(parameter)
            {
                gauge.claim_at_least(claim);
            }
        }
    }
}
