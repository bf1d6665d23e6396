//! Requests for a quota's tokens during a schedule. It judges only from the verdicts.

use std::collections::HashMap;
use std::time::Duration;

use mdo_node::lab::simulator::Simulator;
use mdo_proto::Name;
use mdo_proto::tokens::{Admission, Place, Sharing, Terms};
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use super::world::Verdict;
use crate::common::bucket::CentralBucket;

pub const LIMIT: f64 = 600.0;
const VARIABLE: &str = "rate";

pub struct Load {
    rng: ChaCha8Rng,
    burst: f64,
    pub next_at: Duration,
    waiting: HashMap<(usize, Place), f64>,
    /// Grants that may yet be refunded.
    unsettled: Vec<(usize, f64)>,
    central: CentralBucket,
    /// The least that was left of the central bucket, as a part of it. Near zero, one more token would have shown.
    pub least_left: f64,
}

impl Load {
    pub fn new(seed: u64) -> Load {
        let mut rng = ChaCha8Rng::seed_from_u64(!seed);
        let burst = *[0.2, 1.0, 1.0, 5.0].choose(&mut rng).unwrap();
        Load {
            rng,
            burst,
            next_at: Duration::ZERO,
            waiting: HashMap::new(),
            unsettled: Vec::new(),
            central: CentralBucket::full(LIMIT, LIMIT * burst),
            least_left: 1.0,
        }
    }

    pub fn accounts(&self) -> Vec<(Name, Terms)> {
        let terms = Terms {
            burst: self.burst,
            sharing: Sharing::Quota {
                limit: LIMIT,
                starts_full: false,
            },
            idle_demand: None,
        };
        vec![(VARIABLE.into(), terms)]
    }

    /// Quiet times let every store of tokens fill, and then all the `hosts` try to empty them at once.
    pub fn act(&mut self, hosts: &[usize], simulator: &mut Simulator) -> Verdict {
        let whole = LIMIT * self.burst;
        let host = hosts.choose(&mut self.rng).copied();
        match (self.rng.random_range(0..10), host) {
            (0..2, _) => {
                for part in (1..8).map(|halvings| 0.5_f64.powi(halvings)) {
                    for &host in hosts {
                        self.take(host, part * whole, 0.0, simulator)?;
                    }
                }
            }
            (2, _) if !self.unsettled.is_empty() => {
                let (host, tokens) = self
                    .unsettled
                    .swap_remove(self.rng.random_range(0..self.unsettled.len()));
                simulator.with_desk(host, |desk, now| {
                    desk.settle(&VARIABLE.into(), tokens, 0.0, now)
                });
                self.central.take(-tokens, simulator.now().as_secs_f64());
                self.hear(simulator)?;
            }
            (_, Some(host)) => {
                let part = *[0.01, 0.1, 0.6, 1.0].choose(&mut self.rng).unwrap();
                let wait = *[0.0, 0.0, 1.0].choose(&mut self.rng).unwrap();
                self.take(host, part * whole, wait, simulator)?;
            }
            (_, None) => {}
        }
        let longest = *[0.02, 0.2, 2.0 * self.burst].choose(&mut self.rng).unwrap();
        self.next_at =
            simulator.now() + Duration::from_secs_f64(longest * self.rng.random::<f64>());
        Ok(())
    }

    fn take(&mut self, host: usize, tokens: f64, wait: f64, simulator: &mut Simulator) -> Verdict {
        match simulator.with_desk(host, |desk, now| {
            desk.take(&[(VARIABLE.into(), tokens)], wait, now)
        }) {
            Some(Admission::Decided(Ok(()))) => return self.grant(host, tokens, simulator.now()),
            Some(Admission::Queued(place)) => _ = self.waiting.insert((host, place), tokens),
            Some(Admission::Decided(Err(_))) | None => {}
        }
        Ok(())
    }

    pub fn hear(&mut self, simulator: &mut Simulator) -> Verdict {
        while let Some(decided) = simulator.next_decided() {
            let tokens = self.waiting.remove(&(decided.host, decided.place)).unwrap();
            if decided.verdict.is_ok() {
                self.grant(decided.host, tokens, simulator.now())?;
            }
        }
        Ok(())
    }

    fn grant(&mut self, host: usize, tokens: f64, now: Duration) -> Verdict {
        if !self.central.take(tokens, now.as_secs_f64()) {
            return Err(format!(
                "too many: h{host} granted {tokens} at {now:?}, when {} were left",
                self.central.level
            ));
        }
        self.unsettled.push((host, tokens));
        self.least_left = self
            .least_left
            .min(self.central.level / (LIMIT * self.burst));
        Ok(())
    }
}
