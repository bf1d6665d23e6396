//! Token buckets on the published amounts. The daemon's loop sets their rates, and the service thread takes from them.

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

struct Limiter {
    entry: LimiterEntry,
    bucket: Bucket,
    gauge: Option<DemandGauge>,
    taken: f64,
    refused: f64,
}

pub(super) struct Limiters {
    by_variable: Mutex<BTreeMap<Name, Limiter>>,
    origin: Instant,
    reconfigured: Notify,
}

impl Limiters {
    pub fn new() -> Arc<Limiters> {
        Arc::new(Limiters {
            by_variable: Mutex::default(),
            origin: Instant::now(),
            reconfigured: Notify::new(),
        })
    }

    fn now(&self) -> f64 {
        self.origin.elapsed().as_secs_f64()
    }

    /// A limiter that stays keeps its tokens and its counts.
    pub fn configure(&self, entries: &[LimiterEntry], allocation: &Values) {
        let mut limiters = self.by_variable.lock();
        let mut old = std::mem::take(&mut *limiters);
        for entry in entries {
            let old = old.remove(&entry.variable);
            let new_gauge = |_| DemandGauge::new(entry.burst.as_secs_f64(), entry.idle_demand);
            let limiter = Limiter {
                entry: entry.clone(),
                gauge: entry.demand.as_ref().map(new_gauge),
                taken: old.as_ref().map_or(0.0, |old| old.taken),
                refused: old.as_ref().map_or(0.0, |old| old.refused),
                bucket: old.map_or_else(|| Bucket::new(self.now()), |old| old.bucket),
            };
            limiters.insert(entry.variable.clone(), limiter);
        }
        drop(limiters);
        self.follow(allocation);
        self.reconfigured.notify_one();
    }

    /// A variable that is not published counts as zero.
    pub fn follow(&self, allocation: &Values) {
        for (variable, limiter) in self.by_variable.lock().iter_mut() {
            let rate = allocation.get(variable).copied().unwrap_or(0.0);
            let burst = limiter.entry.burst.as_secs_f64();
            limiter.bucket.adjust(rate, burst, self.now());
        }
    }

    pub fn take(&self, variable: &str, tokens: f64) -> Admission {
        let mut limiters = self.by_variable.lock();
        let Some(limiter) = limiters.get_mut(variable) else {
            return Admission::NoLimiter;
        };
        if let Some(gauge) = &mut limiter.gauge {
            gauge.count(tokens);
        }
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
