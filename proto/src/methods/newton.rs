//! The interior-point method on the plan's tree, as a [`Solver`]. The mathematics is the model's.
//!
//! Only the wave front works: in each trip a node waits for its children, tells its parent, waits for
//! the answer, and passes it down. Links off the tree carry nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use mdo_model::{
    Answer, Ascent, Descent, InteriorPoint, Memory, NoOptimum, Separator, Site, SitePool, Subject,
    TerminationCheck,
};
use serde::{Deserialize, Serialize};

use super::inbox::{Inbox, RoundMessage};
use super::solver::{Assignment, Carries, Conclusion, Outgoing, Progress, Solver, WarmStart};
use crate::escrow::Direction;
use crate::identity::Name;
use crate::plan::{Plan, TreeRole};
use crate::status::{Outcome, Status, View};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Wave {
    Up(Box<Ascent>),
    Down(Descent),
}

impl Wave {
    pub fn is_finite(&self) -> bool {
        match self {
            Wave::Up(ascent) => ascent.is_finite(),
            Wave::Down(descent) => descent.is_finite(),
        }
    }
}

/// What the next call of `advance` does.
enum Awaited {
    Children,
    Parent(usize),
    /// The descent has been passed on. The driver gets a look at the point before any end.
    Look(Option<Box<Conclusion>>),
    End(Box<Conclusion>),
}

pub(super) struct Newton<B> {
    point: InteriorPoint,
    /// Links.
    parent: Option<usize>,
    children: Vec<usize>,
    /// Only the root's is asked.
    termination: TerminationCheck,
    awaited: Awaited,
    /// From the first children, in this trip.
    heard: Vec<Arc<RoundMessage<B>>>,
    trips: u64,
    earlier_rounds: u64,
    /// A trip up and down counts as the exchanges that it takes in sequence.
    rounds_per_trip: u64,
    round_limit: Option<u64>,
    variables: Vec<Name>,
    fixed: Vec<Option<f64>>,
    /// The variables of which less is safe.
    reducible: Vec<usize>,
    tolerance: f64,
    allocation: Vec<f64>,
    /// By pool of the part, its name if the node's problem names it.
    pools: Vec<Option<Name>>,
}

impl<B: Carries<Wave>> Newton<B> {
    pub fn new(plan: &Plan, assignment: Assignment) -> Newton<B> {
        let site = site(plan, &assignment);
        let part = assignment.part;
        let links = |role: TreeRole| {
            (0..part.links.len()).filter(move |&link| part.links[link].role == role)
        };
        let pools = site.pools.iter().zip(&part.pools);
        let mut newton = Newton {
            point: InteriorPoint::new(assignment.problem, &site),
            parent: links(TreeRole::Parent).next(),
            children: links(TreeRole::Child).collect(),
            termination: TerminationCheck::new(assignment.settings.tolerance),
            awaited: Awaited::Children,
            heard: Vec::new(),
            trips: 0,
            earlier_rounds: assignment.earlier_rounds,
            rounds_per_trip: (2 * u64::from(plan.height)).max(1),
            round_limit: assignment.settings.rounds,
            variables: assignment
                .problem
                .variables()
                .iter()
                .map(|name| name.as_str().into())
                .collect(),
            fixed: fixed_values(&assignment),
            reducible: (0..assignment.problem.variables().len())
                .filter(|&variable| part.variables[variable].direction == Direction::Down)
                .collect(),
            tolerance: assignment.settings.tolerance,
            allocation: Vec::new(),
            pools: pools
                .map(|(pool, &id)| pool.own.map(|_| plan.pools[id as usize].name.clone()))
                .collect(),
        };
        // Only under the same plan do all members have a point, and the same one.
        if assignment.follows_answer {
            let memory = assignment
                .warm_start
                .and_then(|start| start.downcast_ref::<Memory>());
            newton.point.resume(memory);
            newton.termination = TerminationCheck::warm(assignment.settings.tolerance);
        }
        newton.read_point();
        newton
    }

    fn round(&self) -> u64 {
        self.earlier_rounds + self.trips * self.rounds_per_trip
    }

    /// Whether `rounds` leaves no room for a trip after `trips` of them.
    fn is_out_of_rounds(&self, trips: u64) -> bool {
        self.round_limit
            .is_some_and(|limit| self.earlier_rounds + (trips + 1) * self.rounds_per_trip > limit)
    }

    fn read_point(&mut self) {
        let amounts = self.point.amounts().iter().zip(&self.fixed);
        self.allocation = amounts
            .map(|(&amount, fixed)| fixed.unwrap_or(amount))
            .collect();
    }

    /// The barrier leaves a trace of an amount whose optimum is zero, which would differ after every solve.
    fn drop_traces(&mut self) {
        for &variable in &self.reducible {
            if self.fixed[variable].is_none() && self.point.is_vanishing(variable, self.tolerance) {
                self.allocation[variable] = 0.0;
            }
        }
    }

    fn outgoing(&self, link: usize, wave: Wave) -> Outgoing<B> {
        Outgoing {
            link,
            message: Arc::new(RoundMessage {
                round: self.trips,
                body: B::wrap(wave),
            }),
        }
    }

    fn ascend(&mut self, inbox: &mut Inbox<B>) -> Progress<B> {
        while let Some(&link) = self.children.get(self.heard.len()) {
            let Some(message) = inbox.pop(link) else {
                return Progress::Waiting;
            };
            self.heard.push(message);
        }
        let heard = std::mem::take(&mut self.heard);
        let mut ascents = Vec::new();
        for (child, message) in heard.iter().enumerate() {
            match message.body.open() {
                Some(Wave::Up(ascent))
                    if message.round == self.trips && self.point.fits_child(child, ascent) =>
                {
                    ascents.push(&**ascent)
                }
                _ => return Progress::Misfit(self.children[child]),
            }
        }
        let ascent = self.point.ascend(&ascents);
        if let Some(parent) = self.parent {
            self.awaited = Awaited::Parent(parent);
            return Progress::Send(vec![self.outgoing(parent, Wave::Up(Box::new(ascent)))]);
        }
        let mut descent = self.termination.decide(&ascent);
        if !descent.is_last() && self.is_out_of_rounds(self.trips + 1) {
            descent =
                TerminationCheck::give_up("it had used up its rounds; raise `rounds`".to_owned());
        }
        self.descend(&descent)
    }

    fn descend(&mut self, descent: &Descent) -> Progress<B> {
        let reaction = self.point.descend(descent);
        let descents = self.children.iter().zip(reaction.descents);
        let messages = descents
            .map(|(&link, descent)| self.outgoing(link, Wave::Down(descent)))
            .collect();
        self.trips += 1;
        self.read_point();
        if let Some(Ok(_)) = reaction.end {
            self.drop_traces();
        }
        self.awaited = Awaited::Look(reaction.end.map(|end| Box::new(self.conclude(end))));
        Progress::Send(messages)
    }

    fn conclude(&self, end: Result<Answer, NoOptimum>) -> Conclusion {
        let mut outcome = Outcome::new(Status::Converged, self.round(), None);
        outcome.allocation = self
            .variables
            .iter()
            .cloned()
            .zip(self.allocation.iter().copied())
            .collect();
        let by_pool = |values: &[f64]| -> BTreeMap<Name, f64> {
            self.pools
                .iter()
                .zip(values)
                .filter_map(|(name, &value)| Some((name.clone()?, value)))
                .collect()
        };
        match end {
            Ok(answer) => {
                outcome.prices = by_pool(&answer.prices);
                outcome.certificate = Some(answer.certificate);
                Conclusion {
                    outcome,
                    shares: Some(by_pool(&answer.shares)),
                }
            }
            Err(no_optimum) => {
                outcome.status = match no_optimum {
                    NoOptimum::Infeasible(_) => Status::Infeasible,
                    NoOptimum::Unbounded(_) => Status::Unbounded,
                    NoOptimum::GaveUp(_) if self.is_out_of_rounds(self.trips) => Status::RoundLimit,
                    NoOptimum::GaveUp(_) => Status::Failed,
                };
                outcome.reason = Some(explain(&no_optimum));
                Conclusion {
                    outcome,
                    shares: None,
                }
            }
        }
    }
}

impl<B: Carries<Wave> + Send + Sync> Solver<B> for Newton<B> {
    fn advance(&mut self, inbox: &mut Inbox<B>) -> Progress<B> {
        match std::mem::replace(&mut self.awaited, Awaited::Children) {
            Awaited::Children => self.ascend(inbox),
            Awaited::Parent(link) => {
                let Some(message) = inbox.pop(link) else {
                    self.awaited = Awaited::Parent(link);
                    return Progress::Waiting;
                };
                match message.body.open() {
                    Some(Wave::Down(descent))
                        if message.round == self.trips && self.point.fits_parent(descent) =>
                    {
                        self.descend(descent)
                    }
                    _ => Progress::Misfit(link),
                }
            }
            Awaited::Look(end) => {
                self.awaited = end.map_or(Awaited::Children, Awaited::End);
                Progress::Round
            }
            Awaited::End(conclusion) => Progress::Ended(conclusion),
        }
    }

    fn warm_start(&self) -> Option<WarmStart> {
        Some(Box::new(self.point.memory()))
    }

    fn view(&self) -> View<'_> {
        View {
            round: self.round(),
            variables: &self.variables,
            allocation: &self.allocation,
            iterate: &[],
            mixed: &[],
            residual: self.point.residual(),
        }
    }
}

fn explain(no_optimum: &NoOptimum) -> String {
    match no_optimum {
        NoOptimum::Infeasible(subjects) => format!(
            "no allocation satisfies every node: {}",
            describe_conflict(subjects)
        ),
        NoOptimum::Unbounded(Subject { node, name, .. }) => {
            format!("at {node}, nothing limits {name}, and more of it is always better")
        }
        NoOptimum::GaveUp(reason) => format!("newton found no optimum: {reason}"),
    }
}

fn describe_conflict(subjects: &[Subject]) -> String {
    let distinct = |part: fn(&Subject) -> &str| -> Vec<&str> {
        let parts: BTreeSet<&str> = subjects.iter().map(part).collect();
        parts.into_iter().collect()
    };
    let names = distinct(|subject| &subject.name).join(" and ");
    match distinct(|subject| &subject.node)[..] {
        [] => "a constraint on fixed amounts does not hold".to_owned(),
        [node] => format!("at {node}, no point satisfies the constraints on {names}"),
        ref nodes => format!("{} disagree on {names}", nodes.join(" and ")),
    }
}

/// The values that are published whatever the point. The barrier would leave a variable that nobody
/// wants in the middle of its room, where it would be reserved if a partner went absent.
fn fixed_values(assignment: &Assignment) -> Vec<Option<f64>> {
    let variables = assignment.frozen.iter().zip(&assignment.part.variables);
    variables
        .map(|(frozen, plan)| frozen.or(plan.is_dispensable.then_some(0.0)))
        .collect()
}

fn site(plan: &Plan, assignment: &Assignment) -> Site {
    let Assignment { part, problem, .. } = *assignment;
    let own_pools: Vec<&str> = problem.pools().collect();
    let pool = |&id: &u32| {
        let pool = &plan.pools[id as usize];
        SitePool {
            own: own_pools.binary_search(&&*pool.name).ok(),
            allowance: part.allowances.get(&pool.name).copied().unwrap_or(0.0),
            portion: pool.amount.map(|amount| amount.amount()),
            demand: pool.demand.map(|demand| demand.amount()),
        }
    };
    let separators = |role: TreeRole| {
        part.links
            .iter()
            .filter(move |link| link.role == role)
            .map(|link| Separator {
                variables: link
                    .variables
                    .iter()
                    .map(|&position| position as usize)
                    .collect(),
                pools: link
                    .pools
                    .iter()
                    .map(|pool| pool.position as usize)
                    .collect(),
            })
    };
    Site {
        name: assignment.name.to_string(),
        sizes: part
            .variables
            .iter()
            .map(|variable| variable.typical.amount())
            .collect(),
        is_limited: part
            .variables
            .iter()
            .map(|variable| variable.limit.is_some())
            .collect(),
        pools: part.pools.iter().map(pool).collect(),
        parent: separators(TreeRole::Parent).next(),
        children: separators(TreeRole::Child).collect(),
    }
}
