//! Runs a scenario, with its events, in the simulator.

use std::time::Duration;

use mdo_proto::{Event, Node, Status};

use super::observer::Observer;
use super::patience::settling_time;
use super::simulator::{Notice, Simulator};
use crate::files::{NodeAction, Scenario};
use crate::results::Ending;
use crate::sample::Sampler;

/// How often, in virtual time, a quiet network is looked at.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub fn simulate(scenario: &Scenario, observer: &mut dyn Observer) -> Ending {
    let disturbed_until = scenario.last_disturbance();
    let mut nodes = scenario.nodes.clone();
    let mut simulator = Simulator::new(scenario.impairment.seed.unwrap_or(0));
    for node in &nodes {
        simulator.add_host(mdo_proto::NodeConfig {
            wait_for_all: disturbed_until.is_none(),
            ..scenario.node_config(node)
        });
    }
    for (host, node) in nodes.iter().enumerate() {
        node.edges
            .iter()
            .for_each(|(&other, edge)| simulator.impair(host, other, scenario.impairment_of(edge)));
    }
    (0..nodes.len()).for_each(|host| simulator.start(host));

    let mut samplers: Vec<Sampler> = nodes.iter().map(|_| Sampler::default()).collect();
    let (sampling, patience) = (observer.wants_samples(), settling_time(scenario));
    let (mut first_round, mut last_outcome, mut last_progress) =
        (None, Duration::ZERO, Duration::ZERO);
    let mut events = scenario.events.iter().peekable();
    loop {
        let until = events
            .peek()
            .map_or(Duration::MAX, |event| event.at)
            .min(simulator.now() + POLL_INTERVAL);
        let mut watcher = |now: Duration, host: usize, node: &Node, notice: Notice| match notice {
            Notice::Sent(frame) if sampling => {
                samplers[host].bytes_sent += frame.encoded_len() as u64
            }
            Notice::Event(event) => {
                if let Event::Started { neighbors, .. } = event {
                    first_round.get_or_insert(now);
                    samplers[host].begin_solve(&nodes[host].problem, u64::from(*neighbors));
                }
                observer.event(host, event);
            }
            Notice::Round => {
                last_progress = now;
                match node.view() {
                    Some(view) if sampling => {
                        observer.sample(host, samplers[host].sample(view, now.as_secs_f64()))
                    }
                    Some(view) if host == 0 => observer.progress(view.round),
                    _ => {}
                }
            }
            Notice::Outcome => (last_outcome, last_progress) = (now, now),
            Notice::Sent(_) | Notice::Saved => {}
        };
        while simulator.step(until, &mut watcher) {}

        while let Some(event) = events.next_if(|event| event.at <= until) {
            let host = event.node;
            match &event.action {
                NodeAction::Stop => simulator.stop(host),
                NodeAction::Kill => simulator.kill(host),
                NodeAction::Restart => simulator.start(host),
                NodeAction::Freeze => simulator.freeze(host),
                NodeAction::Thaw => simulator.thaw(host),
                NodeAction::Leave => simulator.leave(host),
                NodeAction::RejectedChange(_) => {}
                NodeAction::Change(text, problem) => {
                    (nodes[host].text, nodes[host].problem) = (text.clone(), problem.clone());
                    simulator.reload(host, scenario.node_config(&nodes[host]));
                }
            }
        }
        let calm_since = disturbed_until.unwrap_or_default();
        let calm_for = disturbed_until.map(|since| until.saturating_sub(since));
        if !patience.has_noticed(calm_for) {
            continue;
        }
        let has_left =
            |node: &Node| disturbed_until.is_some() && node.standing().status == Status::Left;
        let running = || {
            (0..nodes.len())
                .filter_map(|host| simulator.node(host))
                .filter(|node| !has_left(node))
        };
        if patience.is_over(calm_for, running().map(Node::outcome))
            || until > last_progress.max(calm_since) + patience.give_up
        {
            let outcomes = (0..nodes.len()).map(|host| {
                simulator
                    .node(host)
                    .filter(|node| !has_left(node))
                    .map(|node| node.outcome().cloned())
            });
            let published = (0..nodes.len()).map(|host| {
                simulator
                    .disk(host)
                    .map(mdo_proto::Saved::published)
                    .unwrap_or_default()
            });
            let seconds = last_outcome
                .saturating_sub(first_round.unwrap_or_default())
                .as_secs_f64();
            let ending = Ending {
                outcomes: outcomes.collect(),
                published: published.collect(),
                seconds,
                settling_seconds: disturbed_until
                    .map(|last| last_outcome.saturating_sub(last).as_secs_f64()),
                failure: None,
            };
            // Freeing a large network takes seconds, for which the result need not wait.
            rayon::spawn(move || drop(simulator));
            return ending;
        }
    }
}
