//! The figures of a recorded run.

mod bars;
pub mod page;
pub mod plot;
mod topology;

use self::plot::{Plot, Series};
use super::point::Point;
use super::recorder::Recording;
use crate::files::Scenario;
use crate::results::Results;

const MESSAGES: &str = "messages received, all nodes together";

pub struct Figure {
    /// The stem of its file's name.
    pub name: &'static str,
    pub caption: String,
    pub svg: String,
}

/// The nodes' points side by side. Lock step thins them all alike.
fn moments(recording: &Recording) -> Vec<Vec<&Point>> {
    let mut moments: Vec<Vec<&Point>> = Vec::new();
    for (index, point) in recording
        .nodes
        .iter()
        .flat_map(|node| node.iter().enumerate())
    {
        moments.resize_with(moments.len().max(index + 1), Vec::new);
        moments[index].push(point);
    }
    moments
}

fn first_round(recording: &Recording) -> f64 {
    recording
        .nodes
        .iter()
        .filter_map(|node| node.iter().next())
        .map(|point| point.seconds)
        .fold(f64::INFINITY, f64::min)
}

/// The largest error at any node, against the time since the first round.
pub fn worst_error(recording: &Recording) -> Vec<(f64, f64)> {
    let largest = |moment: &[&Point], value: fn(&Point) -> f64| {
        moment
            .iter()
            .map(|point| value(point))
            .fold(f64::NAN, f64::max)
    };
    let start = first_round(recording);
    moments(recording)
        .iter()
        .skip(1)
        .map(|moment| {
            (
                largest(moment, |point| point.seconds) - start,
                largest(moment, |point| point.error),
            )
        })
        .collect()
}

pub fn figures(
    scenario: &Scenario,
    results: &Results,
    recording: &Recording,
) -> anyhow::Result<Vec<Figure>> {
    let per_round = 2.0 * scenario.edges().len().max(1) as f64;
    let tracks = || scenario.nodes.iter().zip(&recording.nodes);
    let per_node = |place: &dyn Fn(&Point) -> (f64, f64)| {
        tracks()
            .map(|(node, track)| Series::line(&node.name, track.iter().map(place)))
            .collect()
    };
    let by_messages = |value: fn(&Point) -> f64| {
        per_node(&|point| (point.rounds as f64 * per_round, value(point)))
    };
    // On a tree with latency a node's rounds come in pairs, a long wait and then none, so a point spans two.
    let rates = |value: fn(&Point) -> f64| {
        let rate = |(from, to): (&Point, &Point)| {
            (from.solve == to.solve).then(|| {
                (
                    to.rounds as f64,
                    (value(to) - value(from)) / (to.rounds - from.rounds) as f64,
                )
            })
        };
        tracks()
            .map(|(node, track)| {
                Series::line(
                    &node.name,
                    track.iter().zip(track.iter().skip(2)).filter_map(rate),
                )
            })
            .collect()
    };
    let mut plots = Vec::new();
    if let Some(condition) = &recording.condition {
        let line = |(pair, &(a, b)): (usize, &(usize, usize))| {
            let points = condition
                .history
                .iter()
                .map(|(round, values)| ((round + 1) as f64 * per_round, values[pair]));
            Series::line(
                format!("{} – {}", scenario.nodes[a].name, scenario.nodes[b].name),
                points,
            )
        };
        let plot = Plot::new(
            "condition",
            "Condition 2.4",
            MESSAGES,
            "Σ ‖yᵢ − yⱼ‖² / Σ α",
            condition.pairs.iter().enumerate().map(line).collect(),
        );
        let largest = crate::units::short(condition.largest);
        plots.push((
            plot,
            format!(
                "One line for each pair of nodes, as in the paper's Figures 4 and 6–8. The largest value is {largest}."
            ),
        ));
    }
    let start = first_round(recording);
    let mut add =
        |plot: Plot, remark: &str| plots.push((plot, format!("One line for each node{remark}.")));
    let distances = by_messages(|point| point.squared_distance);
    add(
        Plot::new(
            "distance",
            "Squared distance to the optimum",
            MESSAGES,
            "‖z − x*‖²",
            distances,
        )
        .log_y(),
        ", over the variables that it holds, as in the paper's Figure 5",
    );
    add(
        Plot::new(
            "utility",
            "Utility",
            MESSAGES,
            "the node's utility",
            by_messages(|point| point.utility),
        ),
        ", as in the paper's Figure 9",
    );
    let errors = per_node(&|point| (point.seconds - start, point.error));
    add(
        Plot::new(
            "error",
            "Error against time",
            "seconds",
            "largest relative error",
            errors,
        )
        .log_y(),
        ". Errors are relative to the optimum's value, or to a thousandth of the largest",
    );
    add(
        Plot::new(
            "round-time",
            "Round times",
            "round",
            "milliseconds",
            rates(|point| 1e3 * point.seconds),
        ),
        ". Each point is a mean over two rounds, or more in a long run",
    );
    add(
        Plot::new(
            "bytes",
            "Bytes sent",
            "round",
            "bytes a round",
            rates(|point| point.bytes_sent as f64),
        ),
        ": its frames to all neighbours, without QUIC's own bytes",
    );
    let caption = format!(
        "{} nodes and {} edges.",
        scenario.nodes.len(),
        scenario.edges().len()
    );
    let mut figures: Vec<Figure> = topology::draw(scenario)?
        .map(|svg| Figure {
            name: "topology",
            caption,
            svg,
        })
        .into_iter()
        .collect();
    figures.extend(bars::draw(results)?.map(|svg| Figure {
        name: "allocation",
        caption: "A bar for each variable. The black mark is the optimum that one solver finds with every node's problem in hand.".to_owned(),
        svg,
    }));
    for (plot, caption) in plots {
        figures.extend(plot.to_svg()?.map(|svg| Figure {
            name: plot.name,
            caption,
            svg,
        }));
    }
    Ok(figures)
}
