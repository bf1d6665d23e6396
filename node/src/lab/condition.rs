//! The quantity of the paper's Condition 2.4, for pairs of nodes that need not be neighbours.

use std::collections::BTreeMap;

use mdo_proto::Step;

use super::thinned::Thinned;
use crate::files::Scenario;

/// With more nodes than this, only pairs among this many evenly chosen ones are followed.
const MOST_NODES: usize = 64;

pub struct Condition {
    step: Step,
    chosen: Vec<usize>,
    pub pairs: Vec<(usize, usize)>,
    /// Each chosen node's y in the rounds that some have yet to report. Lock step keeps these few.
    pending: BTreeMap<u64, BTreeMap<usize, Vec<f64>>>,
    next_round: u64,
    sums: Vec<f64>,
    alpha_sum: f64,
    /// The round, and each pair's quantity.
    pub history: Thinned<(u64, Vec<f64>)>,
    pub largest: f64,
}

impl Condition {
    pub fn new(scenario: &Scenario) -> Condition {
        let chosen: Vec<usize> = (0..scenario.nodes.len())
            .step_by(scenario.nodes.len().div_ceil(MOST_NODES))
            .collect();
        let pairs: Vec<_> = chosen
            .iter()
            .flat_map(|&a| chosen.iter().filter(move |&&b| a < b).map(move |&b| (a, b)))
            .collect();
        let sums = vec![0.0; pairs.len()];
        Condition {
            step: scenario.settings.step,
            chosen,
            pairs,
            pending: BTreeMap::new(),
            next_round: 0,
            sums,
            alpha_sum: 0.0,
            history: Thinned::default(),
            largest: 0.0,
        }
    }

    /// Rounds that a restart repeats count once.
    pub fn add(&mut self, node: usize, round: u64, mixed: &[f64]) {
        if round >= self.next_round && self.chosen.binary_search(&node).is_ok() {
            self.pending
                .entry(round)
                .or_default()
                .insert(node, mixed.to_vec());
        }
        let Some(whole) = self
            .pending
            .get(&round)
            .filter(|reported| reported.len() == self.chosen.len())
        else {
            return;
        };
        self.alpha_sum += self.step.alpha(round + 1);
        for (sum, (a, b)) in self.sums.iter_mut().zip(&self.pairs) {
            *sum += whole[a]
                .iter()
                .zip(&whole[b])
                .map(|(a, b)| (a - b) * (a - b))
                .sum::<f64>();
        }
        let quantities: Vec<f64> = self.sums.iter().map(|sum| sum / self.alpha_sum).collect();
        self.largest = quantities.iter().copied().fold(self.largest, f64::max);
        self.history.push((round, quantities));
        // A killed node's last reports are lost, and the rounds that lack them are dropped here.
        self.next_round = round + 1;
        self.pending = self.pending.split_off(&self.next_round);
    }
}
