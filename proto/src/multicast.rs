//! Algorithm 2.9 of Iiduka (2013).

use std::collections::BTreeMap;

use mdo_model::{Approximation, Fault, Layout, LocalStep, Problem};
use serde::{Deserialize, Serialize};

use crate::wire::{Body, Epoch, all_finite};
use crate::{Name, Outcome, Settings, Status, View};

/// The weight of an edge for which the user sets none. It gives the paper's Examples 2.6 and 2.7.
pub fn default_weight(degree: usize, neighbor_degree: usize) -> f64 {
    1.0 / (1 + degree.max(neighbor_degree)) as f64
}

/// All that the rounds up to and including `round` leave behind.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Checkpoint {
    /// The epoch in which the run began, and a hash of the node's file.
    pub run: Epoch,
    pub fingerprint: u64,
    pub round: u64,
    mixed: Vec<f64>,
    weighted_sum: Vec<f64>,
    alpha_sum: f64,
    /// For each neighbour, the sum of the squared distances between its y and ours.
    distances: Vec<f64>,
}

pub(crate) struct Multicast {
    settings: Settings,
    variables: Vec<Name>,
    /// Where each of the node's own variables stands in `variables`.
    own: Vec<usize>,
    name: Name,
    weights: Vec<(Name, f64)>,
    exact: LocalStep,
    approximation: Option<Approximation>,
    /// The round whose iterate is in `iterate`.
    round: u64,
    iterate: Vec<f64>,
    mean: Vec<f64>,
    state: Checkpoint,
    scratch: [Vec<f64>; 3],
    /// Equation 4.1 met an infinite gradient, and the exact step stood in.
    pub fell_back: bool,
}

/// Why the run cannot go on.
pub(crate) type Halt = (Status, String);

impl Multicast {
    pub fn new(
        name: &Name,
        problem: &Problem,
        settings: Settings,
        variables: &[Name],
        weights: Vec<(Name, f64)>,
        run: Epoch,
        fingerprint: u64,
    ) -> Result<Multicast, Halt> {
        let total: f64 = weights.iter().map(|edge| edge.1).sum();
        if total > 1.0 + 1e-12 {
            return Err((
                Status::Failed,
                format!(
                    "the weights on the edges of {name} add up to {total}; lower them to at most 1"
                ),
            ));
        }
        let own: Option<Vec<usize>> = problem
            .variables()
            .iter()
            .map(|own| variables.binary_search_by(|v| (**v).cmp(own)).ok())
            .collect();
        let own = own.ok_or((
            Status::Failed,
            format!("the plan omits a variable of {name}"),
        ))?;
        let start = vec![settings.start; variables.len()];
        let weighted_sum = vec![0.0; variables.len()];
        Ok(Multicast {
            settings,
            variables: variables.to_vec(),
            name: name.clone(),
            exact: LocalStep::new(problem, &Layout::default()),
            approximation: settings.inner.map(|_| Approximation::new(problem)),
            round: 0,
            iterate: start.clone(),
            mean: start.clone(),
            state: Checkpoint {
                run,
                fingerprint,
                round: 0,
                mixed: start,
                weighted_sum,
                alpha_sum: 0.0,
                distances: vec![0.0; weights.len()],
            },
            scratch: std::array::from_fn(|_| vec![0.0; own.len()]),
            own,
            weights,
            fell_back: false,
        })
    }

    pub fn resume(&mut self, checkpoint: &Checkpoint) -> Result<(), Halt> {
        let shape = |c: &Checkpoint| (c.mixed.len(), c.weighted_sum.len(), c.distances.len());
        if shape(checkpoint) != shape(&self.state) {
            return Err((
                Status::Failed,
                format!(
                    "the checkpoint of {} does not fit the network; delete its state",
                    self.name
                ),
            ));
        }
        (self.state, self.round) = (checkpoint.clone(), checkpoint.round.saturating_add(1));
        Ok(())
    }

    /// The state after the last whole round. Warm starts are dropped, so a run resumed here repeats every bit.
    pub fn checkpoint(&mut self) -> Checkpoint {
        self.exact.forget();
        self.approximation
            .iter_mut()
            .for_each(Approximation::forget);
        self.state.clone()
    }

    pub fn round(&self) -> u64 {
        self.round
    }

    /// Computes x_n and z_n (equations 2.1 and 2.3), and returns the message for all neighbours.
    pub fn step(&mut self) -> Result<Body, Halt> {
        let alpha = self.settings.step.alpha(self.round);
        self.local_step(alpha).map_err(|fault| {
            let status = if matches!(fault, Fault::Infeasible(_)) {
                Status::Infeasible
            } else {
                Status::Failed
            };
            (status, format!("at {}, {fault}", self.name))
        })?;
        if !self.iterate.iter().all(|value| value.abs() < 1e150) {
            let remedy = if self.approximation.is_some() {
                "; lower `inner.rate` or run fewer rounds"
            } else {
                ""
            };
            return Err((
                Status::Failed,
                format!("the iterates of {} overflowed{remedy}", self.name),
            ));
        }
        if self.round > 0 {
            self.state.alpha_sum += alpha;
            for ((sum, mean), x) in self
                .state
                .weighted_sum
                .iter_mut()
                .zip(&mut self.mean)
                .zip(&self.iterate)
            {
                *sum += alpha * x;
                *mean = *sum / self.state.alpha_sum;
            }
        }
        Ok(Body::Multicast {
            iterate: self.iterate.clone(),
            mixed: self.state.mixed.clone(),
        })
    }

    fn local_step(&mut self, alpha: f64) -> Result<(), Fault> {
        let [weights, centre, x] = &mut self.scratch;
        centre
            .iter_mut()
            .zip(&self.own)
            .for_each(|(centre, &place)| *centre = self.state.mixed[place]);
        let mut done = false;
        if let (Some(approximation), Some(inner)) = (&mut self.approximation, self.settings.inner) {
            done = approximation.step(centre, alpha, inner.rate, inner.steps, x)?;
            self.fell_back |= !done;
        }
        if !done {
            weights.fill(alpha.recip());
            self.exact.solve(weights, centre, x)?;
        }
        // The node's problem says nothing of the other variables, so they stay at y.
        self.iterate.copy_from_slice(&self.state.mixed);
        x.iter()
            .zip(&self.own)
            .for_each(|(value, &place)| self.iterate[place] = *value);
        Ok(())
    }

    /// Computes y_n (equation 2.2) from the neighbours' messages. A message that does not fit gives its position.
    pub fn mix<'a>(
        &mut self,
        bodies: impl Iterator<Item = Option<&'a Body>> + Clone,
    ) -> Result<(), usize> {
        let count = self.variables.len();
        let parts = |body: Option<&'a Body>| match body {
            Some(Body::Multicast { iterate, mixed })
                if iterate.len() == count && mixed.len() == count =>
            {
                Some((iterate, mixed))
            }
            _ => None,
        };
        for (link, body) in bodies.clone().enumerate() {
            let (_, theirs) = parts(body).ok_or(link)?;
            if self.round > 0 {
                self.state.distances[link] += theirs
                    .iter()
                    .zip(&self.state.mixed)
                    .map(|(a, b)| (a - b) * (a - b))
                    .sum::<f64>();
            }
        }
        let own_weight = self.own_weight();
        self.state
            .mixed
            .iter_mut()
            .zip(&self.iterate)
            .for_each(|(y, x)| *y = own_weight * x);
        for ((theirs, _), (_, weight)) in bodies.filter_map(parts).zip(&self.weights) {
            self.state
                .mixed
                .iter_mut()
                .zip(theirs)
                .for_each(|(y, x)| *y += weight * x);
        }
        self.state.round = self.round;
        Ok(())
    }

    pub fn is_last_round(&self) -> bool {
        self.round >= self.settings.round_limit()
    }

    pub fn next_round(&mut self) {
        self.round += 1;
    }

    fn own_weight(&self) -> f64 {
        1.0 - self.weights.iter().map(|edge| edge.1).sum::<f64>()
    }

    pub fn view(&self) -> View<'_> {
        View {
            round: self.round,
            variables: &self.variables,
            allocation: &self.mean,
            iterate: &self.iterate,
            mixed: &self.state.mixed,
            residual: None,
        }
    }

    pub fn outcome(&self) -> Outcome {
        let named = |values: &[f64]| {
            self.variables
                .iter()
                .cloned()
                .zip(values.iter().copied())
                .collect()
        };
        let sums = self.weights.iter().zip(&self.state.distances);
        let condition: BTreeMap<Name, f64> = sums
            .map(|(edge, sum)| (edge.0.clone(), sum / self.state.alpha_sum))
            .collect();
        Outcome {
            allocation: named(&self.mean),
            iterate: named(&self.iterate),
            weights: self
                .weights
                .iter()
                .cloned()
                .chain([(self.name.clone(), self.own_weight())])
                .collect(),
            condition: if all_finite(condition.values()) {
                condition
            } else {
                BTreeMap::new()
            },
            ..Outcome::new(Status::Finished, self.round, None)
        }
    }
}
