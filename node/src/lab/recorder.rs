//! Measures each sample against the optimum, for the traces and the plots.

use mdo_proto::{Method, Name};

use super::condition::Condition;
use super::point::Point;
use super::thinned::Thinned;
use super::trace::{Trace, TraceOptions};
use crate::files::Scenario;
use crate::results::{Values, error_floor};
use crate::sample::Sample;

#[derive(Default)]
struct Track {
    variables: Vec<Name>,
    optimum: Vec<f64>,
    point: Point,
    /// The last sample, if the trace has yet to get it.
    last: Option<Sample>,
}

/// What the plots are made from.
pub struct Recording {
    pub nodes: Vec<Thinned<Point>>,
    pub condition: Option<Condition>,
}

pub struct Recorder {
    names: Vec<Name>,
    optimum: Values,
    floor: f64,
    tracks: Vec<Track>,
    trace: Trace,
    recording: Recording,
    failure: anyhow::Result<()>,
}

impl Recorder {
    pub fn new(
        scenario: &Scenario,
        optimum: &Values,
        options: &TraceOptions,
    ) -> anyhow::Result<Recorder> {
        let condition =
            (scenario.settings.method == Method::Multicast).then(|| Condition::new(scenario));
        Ok(Recorder {
            names: scenario
                .nodes
                .iter()
                .map(|node| node.name.clone())
                .collect(),
            optimum: optimum.clone(),
            floor: error_floor(optimum),
            tracks: scenario.nodes.iter().map(|_| Track::default()).collect(),
            trace: Trace::create(options)?,
            recording: Recording {
                nodes: vec![Thinned::default(); scenario.nodes.len()],
                condition,
            },
            failure: Ok(()),
        })
    }

    pub fn add(&mut self, node: usize, mut sample: Sample) {
        if let Some(variables) = sample.variables.take() {
            self.write_last(node);
            let track = &mut self.tracks[node];
            track.optimum = variables
                .iter()
                .map(|name| self.optimum.get(name).copied().unwrap_or(f64::NAN))
                .collect();
            (track.variables, track.point.solve) = (variables, track.point.solve + 1);
        }
        let track = &mut self.tracks[node];
        let gaps = || {
            sample
                .allocation
                .iter()
                .zip(&track.optimum)
                .map(|(value, best)| (value - best, best.abs()))
        };
        track.point = Point {
            solve: track.point.solve,
            rounds: track.point.rounds + 1,
            seconds: sample.seconds,
            messages_received: track.point.messages_received + sample.messages_received,
            bytes_sent: track.point.bytes_sent + sample.bytes_sent,
            utility: sample.utility,
            error: gaps()
                .map(|(gap, best)| gap.abs() / best.max(self.floor))
                .fold(f64::NAN, f64::max),
            squared_distance: gaps().map(|(gap, _)| gap * gap).sum(),
        };
        self.recording.nodes[node].push(track.point);
        self.recording
            .condition
            .iter_mut()
            .for_each(|condition| condition.add(node, sample.round, &sample.mixed));
        let is_due = sample.round.is_multiple_of(self.trace.every);
        track.last = Some(sample);
        if is_due {
            self.write_last(node);
        }
    }

    fn write_last(&mut self, node: usize) {
        let track = &mut self.tracks[node];
        if let Some(sample) = track.last.take().filter(|_| self.failure.is_ok()) {
            self.failure =
                self.trace
                    .write(&self.names[node], &track.variables, &sample, &track.point);
        }
    }

    pub fn finish(mut self) -> anyhow::Result<Recording> {
        (0..self.tracks.len()).for_each(|node| self.write_last(node));
        self.failure?;
        self.trace.finish().map(|()| self.recording)
    }
}
