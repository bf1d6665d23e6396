//! A scenario: a whole network in one file.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use mdo_proto::{Method, Name, Neighbor, NodeConfig, Settings, default_weight};
use petgraph::unionfind::UnionFind;
use toml::Spanned;
use toml::de::DeValue;

use super::directory::{Directory, ScenarioEdge, ScenarioNode};
use super::events::{self, NodeAction, TimedEvent};
use super::node_file::{MAX_NEIGHBORS, Timing, read_weight};
use super::source::Source;
use super::table::{self, Value};
use super::{algorithm, impair, limiter, problem};
use crate::impairment::Impairment;
use crate::input::BadInput;

/// Over all nodes. A few lines with ranges could otherwise fill any memory.
const MAX_TERMS: usize = 30_000_000;

const KEYS: &[&str] = &[
    "format",
    "edges",
    "node",
    "algorithm",
    "link",
    "impair",
    "event",
    "share_amounts",
];

#[derive(Debug, Clone)]
pub struct Scenario {
    pub path: PathBuf,
    pub nodes: Vec<ScenarioNode>,
    pub settings: Settings,
    pub timing: Timing,
    pub impairment: Impairment,
    /// For the node files that are written from it.
    pub share_amounts: bool,
    /// In order of time. Cuts are among their edges' outages.
    pub events: Vec<TimedEvent>,
}

impl Scenario {
    pub fn load(path: &Path) -> Result<Scenario, BadInput> {
        let source = Source::read(path)?;
        Scenario::from_source(&source)
    }

    /// Reads a scenario that is not in a file.
    pub fn parse(text: &str) -> Result<Scenario, BadInput> {
        Scenario::from_source(&Source::new("scenario".into(), text.to_owned()))
    }

    fn from_source(source: &Source) -> Result<Scenario, BadInput> {
        let document = source.parse()?;
        if table::peek(&document, "listen").is_some() {
            return Err(BadInput::in_file(
                &source.path,
                "is a node file, not a scenario; start it with `mdo-node run --config`",
            ));
        }
        Scenario::from_document(source, &document)
    }

    pub(super) fn from_document(
        source: &Source,
        document: &Spanned<DeValue<'_>>,
    ) -> Result<Scenario, BadInput> {
        table::check_format(source, document)?;
        let file = Value::root(source, document).table(&[KEYS, Timing::KEYS])?;
        let (mut nodes, mut places, mut directory) = (Vec::new(), Vec::new(), Directory::default());
        let mut terms = 0;
        for item in file.list("node") {
            let table = item.table(&[&["name", limiter::KEY], problem::KEYS])?;
            let value = table.require("name", "\"s1\"")?;
            let name: Name = value.name()?.into();
            if !directory.add(name.clone()) {
                return Err(value.error(&format!("two nodes are named {name}"), "rename one"));
            }
            let (text, problem) = problem::read(&table, &name)?;
            terms += problem.term_count();
            if terms > MAX_TERMS {
                return Err(value.error(
                    &format!("with this node the scenario passes the limit of {MAX_TERMS} terms, with sums and families written out"),
                    "shorten the ranges, or give each node a file of its own",
                ));
            }
            nodes.push(ScenarioNode {
                limiters: limiter::read(&table, &text, &problem)?,
                name,
                text,
                problem: Arc::new(problem),
                edges: BTreeMap::new(),
            });
            places.push(value);
        }
        if nodes.is_empty() {
            return Err(BadInput::in_file(
                &source.path,
                "has no nodes; add a [[node]] with a `name`",
            ));
        }

        let mut groups = UnionFind::new(nodes.len());
        for item in file.list("edges") {
            let (a, b) = directory.pair(item)?;
            groups.union(a, b);
            for (from, to) in [(a, b), (b, a)] {
                nodes[from].edges.insert(to, ScenarioEdge::default());
                if nodes[from].edges.len() > MAX_NEIGHBORS {
                    return Err(item.error(
                        &format!(
                            "{} has more than {MAX_NEIGHBORS} neighbours",
                            nodes[from].name
                        ),
                        "let some reach it through others",
                    ));
                }
            }
        }
        if let Some(apart) = (1..nodes.len()).find(|&node| !groups.equiv(0, node)) {
            let (first, name) = (&nodes[0].name, &nodes[apart].name);
            return Err(places[apart].error(
                &format!("no path joins {name} to {first}"),
                &format!("add an edge such as [{first:?}, {name:?}] to `edges`"),
            ));
        }
        for item in file.list("link") {
            let table = item.table(&[&["between", "weight"], impair::KEYS])?;
            let (weight, impairment) = (read_weight(&table)?, impair::read(&table)?);
            let change = |edge: &mut ScenarioEdge| {
                *edge = ScenarioEdge {
                    weight: weight.or(edge.weight),
                    impairment: impairment.over(&edge.impairment),
                }
            };
            directory.change_edge(
                table.require("between", "[\"a\", \"b\"]")?,
                &mut nodes,
                change,
            )?;
        }
        let events = events::read(&file, &directory, &mut nodes)?;
        let (settings, timing, impairment) = (
            algorithm::read(&file)?,
            Timing::read(&file)?,
            impair::read_general(&file)?,
        );
        Ok(Scenario {
            path: source.path.clone(),
            nodes,
            settings,
            timing,
            impairment,
            share_amounts: file.read("share_amounts", Value::flag)?.unwrap_or(false),
            events,
        })
    }

    /// Whether the method, which a flag may have changed, can run this network.
    pub fn check_method(&self) -> Result<(), BadInput> {
        if self.settings.method != Method::Multicast {
            return Ok(());
        }
        let refuse = |reason: String| BadInput::in_file(&self.path, reason);
        for node in &self.nodes {
            problem::refuse_pools(&node.name, &node.problem).map_err(refuse)?;
            let weight = |(&other, edge): (&usize, &ScenarioEdge)| {
                edge.weight.unwrap_or(default_weight(
                    node.edges.len(),
                    self.nodes[other].edges.len(),
                ))
            };
            let total: f64 = node.edges.iter().map(weight).sum();
            if total > 1.0 + 1e-12 {
                return Err(refuse(format!(
                    "the weights on the edges of {} add up to {total}; lower them to at most 1",
                    node.name
                )));
            }
        }
        self.events
            .iter()
            .try_for_each(|event| match &event.action {
                NodeAction::Change(_, problem) => {
                    problem::refuse_pools(&self.nodes[event.node].name, problem).map_err(refuse)
                }
                NodeAction::Leave => Err(refuse(
                    "under `multicast` no node can leave; use `method = \"admm\"`".to_owned(),
                )),
                _ => Ok(()),
            })
    }

    /// A warning for each `change` event that will do nothing.
    pub fn rejected_changes(&self) -> Vec<String> {
        let warning = |event: &TimedEvent| match &event.action {
            NodeAction::RejectedChange(rejection) => Some(format!(
                "the change at {} is rejected, as such a reload would be: {}",
                humantime::format_duration(event.at),
                rejection.summary
            )),
            _ => None,
        };
        self.events.iter().filter_map(warning).collect()
    }

    /// Each edge once, by its ends' positions.
    pub fn edges(&self) -> Vec<(usize, usize)> {
        self.nodes
            .iter()
            .enumerate()
            .flat_map(|(a, node)| node.edges.range(a..).map(move |(&b, _)| (a, b)))
            .collect()
    }

    pub fn impairment_of(&self, edge: &ScenarioEdge) -> Impairment {
        edge.impairment.over(&self.impairment)
    }

    /// When the last event or outage has happened, if there are any.
    pub fn last_disturbance(&self) -> Option<Duration> {
        let edges = self.nodes.iter().flat_map(|node| node.edges.values());
        let outages = edges
            .flat_map(|edge| &edge.impairment.outages)
            .chain(&self.impairment.outages);
        outages
            .map(|outage| outage.last_change())
            .chain(self.events.iter().map(|event| event.at))
            .max()
    }

    pub fn longest_delay(&self) -> Duration {
        let edges = self.nodes.iter().flat_map(|node| node.edges.values());
        edges
            .map(|edge| self.impairment_of(edge).longest_delay())
            .max()
            .unwrap_or_default()
    }

    pub fn node_config(&self, node: &ScenarioNode) -> NodeConfig {
        let neighbors = node.edges.iter().map(|(&other, edge)| Neighbor {
            name: self.nodes[other].name.clone(),
            weight: edge.weight,
        });
        let delay = node
            .edges
            .values()
            .map(|edge| self.impairment_of(edge).longest_delay())
            .max()
            .unwrap_or_default();
        self.timing.node_config(
            &node.name,
            &node.text,
            &node.problem,
            self.settings,
            neighbors.collect(),
            delay,
        )
    }

    /// The nodes as the events leave them; one that has left has an empty problem.
    pub fn final_nodes(&self) -> Vec<ScenarioNode> {
        let mut nodes = self.nodes.clone();
        let mut left = vec![false; nodes.len()];
        for event in &self.events {
            match &event.action {
                NodeAction::Change(text, problem) => {
                    (nodes[event.node].text, nodes[event.node].problem) =
                        (text.clone(), problem.clone())
                }
                NodeAction::Leave | NodeAction::Restart => {
                    left[event.node] = matches!(event.action, NodeAction::Leave)
                }
                _ => {}
            }
        }
        nodes
            .iter_mut()
            .zip(left)
            .filter(|pair| pair.1)
            .for_each(|(node, _)| node.problem = Arc::default());
        nodes
    }
}
