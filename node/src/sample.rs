//! One node's state after one round, as the simulator and the testbed's daemons both report it.

use std::collections::HashMap;
use std::sync::Arc;

use mdo_model::Problem;
use mdo_proto::{Name, View};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Sample {
    pub round: u64,
    pub seconds: f64,
    /// Since the last sample.
    pub messages_received: u64,
    pub bytes_sent: u64,
    pub utility: f64,
    pub residual: Option<f64>,
    /// Given in a solve's first sample.
    pub variables: Option<Vec<Name>>,
    pub allocation: Vec<f64>,
    pub iterate: Vec<f64>,
    pub mixed: Vec<f64>,
}

/// Makes one node's samples.
#[derive(Debug, Default)]
pub struct Sampler {
    pub bytes_sent: u64,
    problem: Arc<Problem>,
    neighbors: u64,
    /// Where the variables of the utility stand in the view, once the solve has shown one.
    places: Option<Vec<usize>>,
}

impl Sampler {
    pub fn begin_solve(&mut self, problem: &Arc<Problem>, neighbors: u64) {
        (self.problem, self.neighbors, self.places) = (problem.clone(), neighbors, None);
    }

    pub fn sample(&mut self, view: View, seconds: f64) -> Sample {
        let variables = self.places.is_none().then(|| view.variables.to_vec());
        let places = self.places.get_or_insert_with(|| {
            let index: HashMap<&str, usize> = view
                .variables
                .iter()
                .enumerate()
                .map(|(place, name)| (&**name, place))
                .collect();
            self.problem
                .valued()
                .iter()
                .map(|name| index.get(name.as_str()).copied().unwrap_or(usize::MAX))
                .collect()
        });
        let own: Vec<f64> = places
            .iter()
            .map(|&place| view.allocation.get(place).copied().unwrap_or(f64::NAN))
            .collect();
        Sample {
            round: view.round,
            seconds,
            messages_received: self.neighbors,
            bytes_sent: std::mem::take(&mut self.bytes_sent),
            utility: self.problem.utility(&own),
            residual: view.residual,
            variables,
            allocation: view.allocation.to_vec(),
            iterate: view.iterate.to_vec(),
            mixed: view.mixed.to_vec(),
        }
    }
}
