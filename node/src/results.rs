//! What a run came to, as JSON and as a table.

use std::collections::BTreeMap;
use std::fmt::Write;

use mdo_model::{Certificate, Fault, Problem};
use mdo_proto::{Name, Outcome, Status};
use serde::Serialize;

use crate::files::ScenarioNode;
use crate::table::plain_table;
use crate::units::short;

/// Rows of the table for people; JSON has them all.
const MOST_ROWS: usize = 200;

pub type Values = BTreeMap<Name, f64>;

/// How each node stood when a run ended.
pub struct Ending {
    /// Nothing for a node that is not running; otherwise its outcome, if it has one.
    pub outcomes: Vec<Option<Option<Outcome>>>,
    pub published: Vec<Values>,
    pub seconds: f64,
    /// From the last event to the last node's outcome, if there were events.
    pub settling_seconds: Option<f64>,
    pub failure: Option<String>,
}

/// Whether all outcomes come from one epoch, apart from those of nodes that only hold their shares.
pub fn is_one_solve<'a>(outcomes: impl Iterator<Item = &'a Outcome>) -> bool {
    let mut epochs = outcomes
        .filter(|outcome| outcome.status != Status::Holding)
        .map(|outcome| &outcome.epoch);
    epochs
        .next()
        .is_none_or(|first| epochs.all(|epoch| epoch == first))
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct NodeResult {
    pub allocation: Values,
    pub utility: f64,
    #[serde(skip_serializing_if = "Values::is_empty")]
    pub iterate: Values,
    #[serde(skip_serializing_if = "Values::is_empty")]
    pub weights: Values,
    #[serde(skip_serializing_if = "Values::is_empty")]
    pub condition: Values,
}

#[derive(Debug, Clone, Serialize)]
pub struct Comparison {
    pub objective: f64,
    /// The largest relative error of any variable at any node.
    pub distance: f64,
    pub allocation: Values,
}

#[derive(Debug, Clone, Serialize)]
pub struct Results {
    pub status: Status,
    pub method: String,
    pub rounds: u64,
    pub seconds: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub settling_seconds: Option<f64>,
    pub objective: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    pub allocation: Values,
    pub prices: Values,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub certificate: Option<Certificate>,
    pub nodes: BTreeMap<Name, NodeResult>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub optimum: Option<Comparison>,
    /// Each variable with the node that `allocation` takes it from, in the file's order.
    #[serde(skip)]
    pub owners: Vec<(Name, Name)>,
    /// Some node has published amounts, which are worth showing even without an answer.
    #[serde(skip)]
    pub has_published: bool,
}

fn utility(problem: &Problem, values: &Values) -> f64 {
    let x: Vec<f64> = problem
        .valued()
        .iter()
        .map(|name| values.get(name.as_str()).copied().unwrap_or(f64::NAN))
        .collect();
    problem.utility(&x)
}

/// Errors are relative to the optimum's value, or to this if that is more: a thousandth of the largest.
pub fn error_floor(optimum: &Values) -> f64 {
    let largest = optimum
        .values()
        .fold(0.0, |largest: f64, value| largest.max(value.abs()));
    if largest > 0.0 { largest / 1e3 } else { 1.0 }
}

impl Results {
    fn assemble(
        status: Status,
        method: String,
        nodes: &[(&Name, &Problem)],
        results: Vec<NodeResult>,
    ) -> Results {
        let (mut allocation, mut owners) = (Values::new(), Vec::new());
        for names in [Problem::valued, Problem::variables] {
            for ((node, problem), result) in nodes.iter().zip(&results) {
                for (name, &value) in names(problem)
                    .iter()
                    .filter_map(|name| result.allocation.get_key_value(name.as_str()))
                {
                    if !allocation.contains_key(name) {
                        allocation.insert(name.clone(), value);
                        owners.push((name.clone(), (*node).clone()));
                    }
                }
            }
        }
        let objective = results.iter().map(|result| result.utility).sum::<f64>() + 0.0;
        let nodes = nodes
            .iter()
            .map(|node| node.0.clone())
            .zip(results)
            .collect();
        Results {
            status,
            method,
            rounds: 0,
            seconds: 0.0,
            settling_seconds: None,
            objective,
            reason: None,
            allocation,
            prices: Values::new(),
            certificate: None,
            nodes,
            optimum: None,
            owners,
            has_published: false,
        }
    }

    pub fn of_run(
        method: mdo_proto::Method,
        nodes: &[(&Name, &Problem)],
        ending: Ending,
    ) -> Results {
        let running = || ending.outcomes.iter().flatten();
        let stuck = ending
            .outcomes
            .iter()
            .position(|outcome| matches!(outcome, Some(None)));
        // The node that has no answer says more than those that hold for it.
        let worst = running().flatten().min_by_key(|outcome| {
            (
                outcome.status.is_success(),
                outcome.status == Status::Holding,
            )
        });
        let (status, reason) = match (ending.failure.clone(), stuck, worst) {
            (Some(failure), ..) => (Status::Failed, Some(failure)),
            (_, Some(node), _) => (
                Status::Failed,
                Some(format!(
                    "{} was still waiting for its neighbours when the run was given up",
                    nodes[node].0
                )),
            ),
            (.., None) => (Status::Failed, Some("no node was left running".to_owned())),
            _ if !is_one_solve(running().flatten()) => (
                Status::Failed,
                Some("the network has split into parts that each solved alone".to_owned()),
            ),
            (.., Some(outcome)) => (outcome.status, outcome.reason.clone()),
        };
        let method = worst.and_then(|outcome| outcome.method).unwrap_or(method);
        let certificate = worst.and_then(|outcome| outcome.certificate);
        let rounds = running()
            .flatten()
            .map(|outcome| outcome.rounds)
            .max()
            .unwrap_or(0);
        let prices = running()
            .flatten()
            .flat_map(|outcome| outcome.prices.clone())
            .collect();
        let has_published = ending.published.iter().any(|values| !values.is_empty());
        // Without an answer, a network that has had one goes on with what it has published.
        let shows_published = |status: Status| match status {
            Status::Holding => true,
            Status::Infeasible | Status::Unbounded | Status::Failed => has_published,
            _ => false,
        };
        let results = ending
            .outcomes
            .into_iter()
            .zip(ending.published)
            .zip(nodes)
            .map(|((outcome, published), node)| {
                let mut result = match outcome
                    .flatten()
                    .filter(|outcome| !shows_published(outcome.status))
                {
                    Some(Outcome {
                        allocation,
                        iterate,
                        weights,
                        condition,
                        ..
                    }) => NodeResult {
                        allocation,
                        utility: 0.0,
                        iterate,
                        weights,
                        condition,
                    },
                    None => NodeResult {
                        allocation: published,
                        ..NodeResult::default()
                    },
                };
                result.utility = utility(node.1, &result.allocation);
                result
            });
        Results {
            rounds,
            seconds: ending.seconds,
            settling_seconds: ending.settling_seconds,
            reason,
            prices,
            certificate,
            has_published,
            ..Results::assemble(status, method.to_string(), nodes, results.collect())
        }
    }

    /// The centralised optimum of these nodes' problems.
    pub fn central(nodes: &[ScenarioNode]) -> Results {
        let began = std::time::Instant::now();
        let solved = mdo_model::solve(nodes.iter().map(|node| &*node.problem));
        let status = match &solved {
            Ok(_) => Status::Converged,
            Err(Fault::Infeasible(_)) => Status::Infeasible,
            Err(Fault::Unbounded(_)) => Status::Unbounded,
            Err(Fault::Stalled(_)) => Status::Failed,
        };
        let results = nodes.iter().map(|node| {
            let value = |name: &String| {
                Some((
                    name.as_str().into(),
                    *solved.as_ref().ok()?.allocation.get(name)?,
                ))
            };
            let allocation: Values = node.problem.variables().iter().filter_map(value).collect();
            NodeResult {
                utility: utility(&node.problem, &allocation),
                allocation,
                ..NodeResult::default()
            }
        });
        let results = Results::assemble(
            status,
            "central".to_owned(),
            &problems(nodes),
            results.collect(),
        );
        let prices = solved
            .iter()
            .flat_map(|optimum| &optimum.prices)
            .map(|(name, &price)| (name.as_str().into(), price))
            .collect();
        Results {
            seconds: began.elapsed().as_secs_f64(),
            reason: solved.err().map(|fault| fault.to_string()),
            prices,
            ..results
        }
    }

    pub fn compare_with(&mut self, central: &Results) {
        if central.status != Status::Converged || self.allocation.is_empty() {
            return;
        }
        let floor = error_floor(&central.allocation);
        let values = self.nodes.values().flat_map(|node| &node.allocation);
        let errors = values.filter_map(|(name, value)| {
            central
                .allocation
                .get(name)
                .map(|best| (value - best).abs() / best.abs().max(floor))
        });
        self.optimum = Some(Comparison {
            objective: central.objective,
            distance: errors.fold(0.0, f64::max),
            allocation: central.allocation.clone(),
        });
    }

    pub fn headline(&self) -> String {
        let how = if self.method == "central" {
            "solved centrally".to_owned()
        } else {
            format!("{} rounds of {}", self.rounds, self.method)
        };
        format!("{}: {how} in {:.3} s", self.status, self.seconds)
    }

    pub fn to_table(&self) -> String {
        let mut text = self.headline() + "\n";
        self.reason
            .iter()
            .for_each(|reason| _ = writeln!(text, "{reason}"));
        if !self.has_published
            && !matches!(
                self.status,
                Status::Converged | Status::Finished | Status::RoundLimit | Status::Holding
            )
        {
            return text;
        }
        let optimum = self.optimum.as_ref();
        let amount = if self.status == Status::RoundLimit {
            "last value"
        } else {
            "allocation"
        };
        let header = ["node", "variable", amount]
            .into_iter()
            .chain(optimum.map(|_| "optimum"));
        let rows = self.owners.iter().take(MOST_ROWS).map(|(variable, node)| {
            let best = optimum
                .and_then(|optimum| optimum.allocation.get(variable))
                .map(|&best| short(best));
            [
                node.to_string(),
                variable.to_string(),
                short(self.allocation[variable]),
            ]
            .into_iter()
            .chain(best)
            .collect()
        });
        let _ = writeln!(text, "\n{}", plain_table(header, rows));
        if self.owners.len() > MOST_ROWS {
            let _ = writeln!(
                text,
                "... and {} more variables, which --json gives",
                self.owners.len() - MOST_ROWS
            );
        }
        format!("{text}\n{}\n", self.summary().join("\n"))
    }

    /// The lines that follow the allocation.
    pub fn summary(&self) -> Vec<String> {
        let mut lines: Vec<String> = self
            .prices
            .iter()
            .map(|(pool, &price)| format!("price of {pool}: {}", short(price)))
            .collect();
        lines.push(format!("total utility: {}", short(self.objective)));
        if let Some(optimum) = &self.optimum {
            lines.push(format!(
                "largest relative distance from the centralised optimum: {:.1e}",
                optimum.distance
            ));
            if self.status == Status::Converged
                && optimum.distance > 1e-3
                && (self.objective - optimum.objective).abs() <= 1e-6 * optimum.objective.abs()
            {
                lines.push(
                    "the total utility is the same, so this problem has more than one optimum"
                        .to_owned(),
                );
            }
        }
        lines
    }
}

pub fn problems(nodes: &[ScenarioNode]) -> Vec<(&Name, &Problem)> {
    nodes
        .iter()
        .map(|node| (&node.name, &*node.problem))
        .collect()
}
