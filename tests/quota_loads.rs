//! Simulated fleets with a quota, beside one central bucket that is fed the same requests.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use mdo_model::{Parameter, Problem, ProblemText};
use mdo_node::files::{QuotaEntry, Timing};
use mdo_node::impairment::Impairment;
use mdo_node::lab::simulator::Simulator;
use mdo_proto::tokens::{Admission, Place, TICK};
use mdo_proto::{NodeConfig, Settings, Supply};
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use crate::common::bucket::CentralBucket;
use crate::fleet_schedules::address;

const VARIABLE: &str = "rate";

#[derive(Debug, Clone, Copy)]
struct Request {
    at: f64,
    host: usize,
    tokens: f64,
    wait: f64,
}

struct Fleet {
    simulator: Simulator,
    quotas: Vec<QuotaEntry>,
    claims: Vec<f64>,
    ticks: u32,
    waiting: HashMap<(usize, Place), f64>,
    /// By host.
    granted: Vec<f64>,
    held: usize,
    judge: CentralBucket,
}

impl Fleet {
    /// So many hosts of these weights, in turn. They have had ten seconds to fill their buckets.
    fn new(hosts: usize, weights: &[f64], limit: f64, latency_ms: u64) -> Fleet {
        let quota = |host: usize| QuotaEntry {
            name: "api".into(),
            tokens: limit,
            period: Duration::from_secs(1),
            burst: Duration::from_secs(1),
            weight: weights[host % weights.len()],
            starts_full: false,
            variable: VARIABLE.into(),
        };
        let mut fleet = Fleet {
            simulator: Simulator::new(0),
            quotas: (0..hosts).map(quota).collect(),
            claims: vec![quota(0).limiter().idle_demand; hosts],
            ticks: 0,
            waiting: HashMap::new(),
            granted: vec![0.0; hosts],
            held: 0,
            judge: CentralBucket::full(limit, limit),
        };
        let impairment = Impairment {
            latency: Some(Duration::from_millis(latency_ms)),
            ..Impairment::default()
        };
        fleet
            .simulator
            .impair_fleet(Box::new(move |_, _| impairment.clone()));
        let list: Arc<_> = Arc::new((0..hosts).map(address).collect());
        for host in 0..hosts {
            let supply = Supply::from([("api".into(), limit)]);
            fleet
                .simulator
                .add_fleet_host(fleet.config(host), address(host), supply);
            let terms = fleet.quotas[host].limiter().terms();
            fleet
                .simulator
                .give_accounts(host, vec![(VARIABLE.into(), terms)]);
            fleet.simulator.show_list(host, Arc::clone(&list));
            fleet.simulator.start(host);
        }
        fleet.run_until(10.0);
        fleet
    }

    fn config(&self, host: usize) -> NodeConfig {
        let mut text = ProblemText::default();
        self.quotas[host].add_to(&mut text);
        text.parameters
            .values_mut()
            .for_each(|demand| *demand = Parameter::Number(self.claims[host]));
        let problem = Arc::new(Problem::parse(&text).unwrap());
        let timing = Timing {
            timeout: None,
            release_after: Some(Duration::ZERO),
        };
        let name = format!("h{host}").into();
        timing.node_config(
            &name,
            &text,
            &problem,
            Settings::default(),
            Vec::new(),
            Duration::ZERO,
        )
    }

    fn now(&self) -> f64 {
        self.simulator.now().as_secs_f64()
    }

    fn grant(&mut self, host: usize, tokens: f64) {
        self.granted[host] += tokens;
        assert!(
            self.judge.take(tokens, self.now()),
            "too many at {}",
            self.now()
        );
    }

    fn run_until(&mut self, end: f64) {
        loop {
            let tick = f64::from(self.ticks) * TICK;
            while self
                .simulator
                .step(Duration::from_secs_f64(tick.min(end)), &mut |_, _, _, _| {})
            {
                while let Some(decided) = self.simulator.next_decided() {
                    let tokens = self.waiting.remove(&(decided.host, decided.place)).unwrap();
                    if decided.verdict.is_ok() {
                        self.grant(decided.host, tokens);
                    }
                }
            }
            if tick > end {
                return;
            }
            self.ticks += 1;
            for host in 0..self.claims.len() {
                let claim = self.claims[host];
                if let Some(Some(claim)) = self
                    .simulator
                    .with_desk(host, |desk, _| desk.tick(VARIABLE, claim))
                {
                    self.claims[host] = claim;
                    self.simulator.reload(host, self.config(host));
                }
            }
        }
    }

    /// Their times count from now. Returns the tokens that are granted.
    fn play(&mut self, requests: &[Request]) -> f64 {
        let (origin, before) = (self.now(), self.granted.iter().sum::<f64>());
        for request in requests {
            self.run_until(origin + request.at);
            let tokens = [(VARIABLE.into(), request.tokens)];
            match self
                .simulator
                .with_desk(request.host, |desk, now| {
                    desk.take(&tokens, request.wait, now)
                })
                .unwrap()
            {
                Admission::Decided(Ok(())) => self.grant(request.host, request.tokens),
                Admission::Decided(Err(_)) => {}
                Admission::Queued(place) => {
                    self.held += 1;
                    self.waiting.insert((request.host, place), request.tokens);
                }
            }
        }
        while !self.waiting.is_empty() {
            self.run_until(self.now() + 0.01);
        }
        self.granted.iter().sum::<f64>() - before
    }
}

fn poisson(
    rate: f64,
    seconds: f64,
    mut request: impl FnMut(f64, &mut ChaCha8Rng) -> (usize, f64),
) -> Vec<Request> {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut at = 0.0;
    let next = || {
        at -= rng.random::<f64>().ln() / rate;
        let (host, tokens) = request(at, &mut rng);
        (at < seconds).then_some(Request {
            at,
            host,
            tokens,
            wait: 0.0,
        })
    };
    std::iter::from_fn(next).collect()
}

/// Each with its limit.
fn loads(hosts: usize) -> Vec<(&'static str, f64, Vec<Request>)> {
    let scattered = |rate| poisson(rate, 12.0, |_, rng| (rng.random_range(0..hosts), 1.0));
    let hopping =
        |rate, stay: f64| poisson(rate, 12.0, |at, _| ((at / stay) as usize * 7 % hosts, 1.0));
    let mut batches = hopping(3000.0, 1.5);
    batches.retain(|request| request.at % 1.5 < 0.05);
    let mixed = poisson(100.0, 12.0, |_, rng| {
        (
            rng.random_range(0..hosts),
            2_f64.powf(rng.random_range(4.0..13.0)).round(),
        )
    });
    vec![
        ("steady", 200.0, scattered(160.0)),
        ("hopping", 200.0, hopping(100.0, 2.0)),
        ("hopping fast", 200.0, hopping(180.0, 0.3)),
        ("batches", 200.0, batches),
        ("overload", 200.0, scattered(400.0)),
        ("overload that hops", 200.0, hopping(400.0, 2.0)),
        ("low", 3.0, hopping(2.4, 12.0)),
        ("mixed sizes", 130_000.0, mixed),
    ]
}

fn compare(hosts: usize, latency_ms: u64) {
    let mut short = Vec::new();
    for (name, limit, requests) in loads(hosts) {
        let mut central = CentralBucket::full(limit, limit);
        let admitted = requests
            .iter()
            .filter(|request| central.take(request.tokens, request.at));
        let ideal: f64 = admitted.map(|request| request.tokens).sum();
        let mut fleet = Fleet::new(hosts, &[1.0], limit, latency_ms);
        let ratio = fleet.play(&requests) / ideal;
        let held = fleet.held as f64 / requests.len() as f64;
        println!(
            "{hosts} hosts at {latency_ms} ms, {name}: {ratio:.3} of central; {:.0}% waited for a loan",
            100.0 * held
        );
        // One request is 5% of the low load.
        if ratio < if name == "low" { 0.85 } else { 0.95 } {
            short.push(name);
        }
    }
    assert!(short.is_empty(), "{short:?}");
}

#[test]
fn five_hosts_admit_what_one_bucket_would() {
    compare(5, 0);
    compare(5, 20);
}

#[test]
fn fifty_hosts_admit_what_one_bucket_would() {
    compare(50, 20);
}

#[test]
fn busy_hosts_get_their_weights_parts_of_what_the_others_leave() {
    let mut fleet = Fleet::new(4, &[1.0, 2.0, 3.0, 4.0], 600.0, 20);
    let busy = poisson(2400.0, 10.0, |_, rng| (rng.random_range(0..3), 1.0));
    fleet.play(&busy);
    fleet.granted.fill(0.0);
    fleet.play(&busy);
    for (granted, due) in fleet.granted.iter().zip([1000.0, 2000.0, 3000.0]) {
        assert!((granted / due - 1.0).abs() < 0.03, "{:?}", fleet.granted);
    }
}

#[test]
fn hosts_that_become_busy_soon_get_their_parts_from_one_that_had_it_all() {
    let mut fleet = Fleet::new(3, &[1.0], 600.0, 5);
    fleet.play(&poisson(1200.0, 8.0, |_, _| (2, 1.0)));
    let all = |seconds| poisson(1800.0, seconds, |_, rng| (rng.random_range(0..3), 1.0));
    fleet.play(&all(1.5));
    fleet.granted.fill(0.0);
    fleet.play(&all(1.0));
    assert!(
        fleet.granted.iter().all(|&granted| granted > 180.0),
        "{:?}",
        fleet.granted
    );
}

#[test]
fn one_request_can_have_the_whole_burst() {
    for (hosts, latency_ms) in [(1, 0), (3, 1), (12, 20), (30, 5)] {
        for host in 0..hosts.min(4) {
            let whole = Request {
                at: 0.0,
                host,
                tokens: 10.0,
                wait: 0.0,
            };
            assert_eq!(
                Fleet::new(hosts, &[1.0], 10.0, latency_ms).play(&[whole]),
                10.0,
                "{host} of {hosts}"
            );
        }
    }
}

#[test]
fn hosts_that_each_wait_for_most_of_the_burst_take_turns() {
    let large = |host| Request {
        at: 0.0,
        host,
        tokens: 80.0,
        wait: 10.0,
    };
    let mut fleet = Fleet::new(4, &[1.0], 100.0, 20);
    assert_eq!(fleet.play(&[0, 1, 2, 3].map(large)), 320.0);
    assert!(fleet.now() < 10.0 + 4.0, "{}", fleet.now());
}

#[test]
fn a_debt_is_paid_by_every_host() {
    let mut fleet = Fleet::new(20, &[1.0], 100.0, 20);
    fleet.simulator.with_desk(7, |desk, now| {
        desk.settle(&VARIABLE.into(), 0.0, 500.0, now)
    });
    fleet.run_until(10.5);
    let granted = fleet.play(&poisson(400.0, 9.5, |_, rng| {
        (rng.random_range(0..20), 1.0)
    }));
    assert!((540.0..=610.0).contains(&granted), "{granted}");
}
