//! One scenario under every combination of methods, latencies, losses and seeds.

use std::time::Duration;

use mdo_proto::{Method, Status};
use serde::Serialize;

use super::experiment::{self, Engine};
use super::report::plot::{Plot, Series};
use super::report::worst_error;
use super::trace::TraceOptions;
use crate::files::{Scenario, parse_method};
use crate::impairment::parse_delay;
use crate::table::plain_table;
use crate::units::{self, short};

#[derive(Debug, Clone, clap::Args)]
#[command(about = None, long_about = None)]
pub struct Grid {
    /// Such as admm,multicast [default: the file's]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_method)]
    methods: Vec<Method>,
    /// Such as 0ms,5ms,20ms [default: the file's]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_delay)]
    latencies: Vec<Duration>,
    /// Such as 0%,1%,5% [default: the file's]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = units::probability)]
    losses: Vec<f64>,
    /// Such as 1,2,3 [default: the file's]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    seeds: Vec<u64>,
}

pub const COLUMNS: &[&str] = &[
    "method", "latency", "loss", "seed", "status", "rounds", "seconds", "distance",
];

#[derive(Debug, Clone, Serialize)]
pub struct Run {
    method: Method,
    /// In seconds.
    latency: f64,
    loss: f64,
    seed: u64,
    pub status: Status,
    rounds: u64,
    seconds: f64,
    distance: Option<f64>,
}

pub struct Sweep {
    /// The runs of each combination, one for each seed.
    pub groups: Vec<Vec<Run>>,
    pub plot: Plot,
}

fn or_default<T: Copy + Default>(given: &[T], default: Option<T>) -> Vec<T> {
    if given.is_empty() {
        vec![default.unwrap_or_default()]
    } else {
        given.to_vec()
    }
}

impl Grid {
    /// Only with `plotted` is each combination's first run recorded.
    pub fn run(&self, scenario: &Scenario, engine: Engine, plotted: bool) -> anyhow::Result<Sweep> {
        let mut combinations = Vec::new();
        for method in or_default(&self.methods, Some(scenario.settings.method)) {
            for latency in or_default(&self.latencies, scenario.impairment.latency) {
                for loss in or_default(&self.losses, scenario.impairment.loss) {
                    let mut scenario = scenario.clone();
                    (
                        scenario.settings.method,
                        scenario.impairment.latency,
                        scenario.impairment.loss,
                    ) = (method, Some(latency), Some(loss));
                    scenario.check_method()?;
                    combinations.push((scenario, method, latency.as_secs_f64(), loss));
                }
            }
        }
        let (mut groups, mut series) = (Vec::new(), Vec::new());
        for (mut scenario, method, latency, loss) in combinations {
            let mut runs = Vec::new();
            for seed in or_default(&self.seeds, scenario.impairment.seed) {
                scenario.impairment.seed = Some(seed);
                let trace = (plotted && runs.is_empty()).then(TraceOptions::default);
                let (results, recording) = experiment::run(&scenario, engine, trace.as_ref())?;
                let distance = results.optimum.map(|optimum| optimum.distance);
                let run = Run {
                    method,
                    latency,
                    loss,
                    seed,
                    status: results.status,
                    rounds: results.rounds,
                    seconds: results.seconds,
                    distance,
                };
                series.extend(recording.map(|recording| {
                    Series::line(run.conditions().join(", "), worst_error(&recording))
                }));
                runs.push(run);
            }
            groups.push(runs);
        }
        let plot = Plot::new(
            "sweep",
            "Error against time",
            "seconds",
            "largest relative error",
            series,
        )
        .log_x()
        .log_y();
        Ok(Sweep { groups, plot })
    }
}

impl Run {
    fn conditions(&self) -> [String; 3] {
        [
            self.method.to_string(),
            format!("{} ms", short(1e3 * self.latency)),
            format!("{}%", short(1e2 * self.loss)),
        ]
    }
}

impl Sweep {
    pub fn to_table(&self) -> String {
        let rows = self.groups.iter().map(|runs| {
            let worst = runs
                .iter()
                .find(|run| !run.status.is_success())
                .unwrap_or(&runs[0]);
            let mean =
                |value: fn(&Run) -> f64| runs.iter().map(value).sum::<f64>() / runs.len() as f64;
            let seconds = || runs.iter().map(|run| run.seconds);
            let figures = [
                worst.status.to_string(),
                format!("{:.0}", mean(|run| run.rounds as f64)),
                format!("{:.3}", mean(|run| run.seconds)),
                format!(
                    "{:.3} to {:.3}",
                    seconds().fold(f64::INFINITY, f64::min),
                    seconds().fold(0.0, f64::max)
                ),
                format!(
                    "{:.2}",
                    mean(|run| 1e3 * run.seconds / run.rounds.max(1) as f64)
                ),
                runs.iter()
                    .filter_map(|run| run.distance)
                    .reduce(f64::max)
                    .map(|distance| format!("{distance:.1e}"))
                    .unwrap_or_default(),
            ];
            worst.conditions().into_iter().chain(figures).collect()
        });
        plain_table(
            [
                "method",
                "latency",
                "loss",
                "status",
                "rounds",
                "seconds",
                "over the seeds",
                "ms a round",
                "distance",
            ],
            rows,
        ) + "\n"
    }
}
