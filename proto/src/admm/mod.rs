//! The default method: consensus ADMM on the edges, with penalties that follow the problem's own scales.
//!
//! The first rounds only carry hints and scales. Then each round is a local step and one exchange, until the
//! root orders a pause, in which the point is settled and audited.

mod edge;
mod judge;
mod link;
mod local;
mod messages;
mod settle;
mod start;

use std::collections::HashMap;

use mdo_model::Problem;

use self::edge::{BALANCE_NOISE, Edge, Pace, confine};
use self::judge::{Judge, PROOF_MARGIN};
use self::link::Link;
use self::local::Local;
pub(crate) use self::messages::Exchange;
use self::messages::{Action, Dispute, Extras, Hint, Order, PoolReport, Report, Tuning, Verdict};
use self::settle::Settling;
use crate::ledger::Settlement;
use crate::plan::{Kin, Part, Schedule};
use crate::{Name, Outcome, Saved, Settings, Status, View};

/// Rounds between two corrections of each edge's balance.
const BALANCE_ROUNDS: u64 = 8;
/// Rounds in which every message carries hints.
const EAGER_ROUNDS: u64 = 64;

/// Where the last converged solve left off. Any state is a valid start, so this only saves rounds.
#[derive(Debug, Default)]
pub(crate) struct Memory {
    values: HashMap<Name, f64>,
    /// By neighbour, subject, and whether that is a pool.
    edges: HashMap<(Name, Name, bool), [f64; 3]>,
}

enum Phase {
    WarmingUp,
    Stepping,
    Paused(Settling),
}

pub(crate) struct Admm {
    local: Local,
    links: Vec<Link>,
    schedule: Schedule,
    settings: Settings,
    whole: bool,
    /// Exchanges completed so far.
    round: u64,
    /// The round of the last restart.
    began: u64,
    wild_runs: u32,
    phase: Phase,
    tuning: Tuning,
    /// Orders not yet due, and those still to pass on.
    pending: Vec<Order>,
    forward: Vec<Order>,
    /// The node's own figures, and those together with its subtree's.
    own_report: Report,
    report: Option<Report>,
    /// The last round's unbalanced forces times typical amounts, which do not shrink with the point.
    far_unrest: f64,
    judge: Option<Judge>,
    /// By variable: the hint from upstream, and the largest price on its edges.
    heard: Vec<f64>,
    prices: Vec<f64>,
}

impl Admm {
    /// `held` is the node's ledger if members are missing. The part must fit the problem.
    pub fn new(
        name: &Name,
        problem: &Problem,
        settings: Settings,
        schedule: &Schedule,
        part: &Part,
        held: Option<&Saved>,
        memory: &Memory,
    ) -> Admm {
        let (links, inflows) = link::lay_out(name, schedule, part);
        let is_root = links.iter().all(|link| link.kin != Kin::Parent);
        let mut admm = Admm {
            local: Local::new(name, problem, schedule, part, held, inflows, memory),
            links,
            schedule: schedule.clone(),
            settings,
            whole: held.is_none(),
            round: 0,
            began: 0,
            wild_runs: 0,
            phase: Phase::WarmingUp,
            tuning: Tuning::default(),
            pending: Vec::new(),
            forward: Vec::new(),
            own_report: Report::default(),
            report: None,
            far_unrest: 0.0,
            judge: is_root.then(|| Judge::new(schedule, settings.tolerance)),
            heard: vec![0.0; part.variables.len()],
            prices: vec![0.0; part.variables.len()],
        };
        for link in (0..admm.links.len()).filter(|_| !memory.edges.is_empty()) {
            for slot in 0..admm.links[link].edges.len() {
                let state = memory
                    .edges
                    .get(&admm.links[link].key(slot, &admm.local, schedule))
                    .copied()
                    .unwrap_or_default();
                let edge = &mut admm.links[link].edges[slot];
                [edge.agreed, edge.price, edge.penalty] = state;
            }
        }
        admm.local
            .update_hints(&admm.heard, &admm.prices, &admm.tuning);
        admm
    }

    /// The number of the exchange under way, counting the survey's.
    pub fn round(&self) -> u64 {
        u64::from(self.schedule.survey_rounds).min(self.settings.round_limit().saturating_sub(1))
            + self.round
            + 1
    }

    /// Hints change slowly once the point has roughly settled, and are then sent less often.
    fn carries_hints(&self) -> bool {
        match self.phase {
            Phase::WarmingUp => true,
            Phase::Stepping => {
                self.round - self.began < EAGER_ROUNDS || self.round.is_multiple_of(4)
            }
            Phase::Paused(_) => false,
        }
    }

    /// This round's message for each link, in order.
    pub fn messages(&mut self) -> Vec<Exchange> {
        let (orders, mut report) = (std::mem::take(&mut self.forward), self.report.take());
        let with_hints = self.carries_hints();
        let message = |link: &Link| {
            let variables = &link.edges[..link.variables()];
            let values = match &self.phase {
                Phase::Paused(settling) if self.round > settling.complete => Vec::new(),
                Phase::Paused(settling) => variables
                    .iter()
                    .map(|edge| settling.values[edge.position])
                    .collect(),
                _ => link
                    .edges
                    .iter()
                    .map(|edge| self.local.x[edge.position])
                    .collect(),
            };
            let hints = if with_hints {
                variables
                    .iter()
                    .map(|edge| Hint::new(self.local.hints[edge.position]))
                    .collect()
            } else {
                Vec::new()
            };
            let remembers = self.round == 0 && link.edges.iter().any(|edge| edge.penalty > 0.0);
            let extras = Extras {
                memories: if remembers {
                    link.edges
                        .iter()
                        .map(|edge| (edge.penalty > 0.0).then(|| edge.memory()))
                        .collect()
                } else {
                    Vec::new()
                },
                report: report.take_if(|_| link.kin == Kin::Parent),
                orders: if link.kin == Kin::Child {
                    orders.clone()
                } else {
                    Vec::new()
                },
            };
            let needed = remembers || extras.report.is_some() || !extras.orders.is_empty();
            Exchange {
                values,
                hints,
                extras: needed.then(|| Box::new(extras)),
            }
        };
        self.links.iter().map(message).collect()
    }

    /// Whether a neighbour's message has the shape that this round calls for.
    pub fn fits(&self, link: usize, exchange: &Exchange) -> bool {
        let link = &self.links[link];
        let values = match &self.phase {
            Phase::Paused(settling) if self.round > settling.complete => 0,
            Phase::Paused(_) => link.variables(),
            _ => link.edges.len(),
        };
        let order = |order: &Order| {
            let pools = if let Action::Tune(tuning) = &order.action {
                tuning.pools.len()
            } else {
                self.schedule.pools.len()
            };
            (self.round..=self.round + u64::from(self.schedule.height)).contains(&order.round)
                && pools == self.schedule.pools.len()
        };
        exchange.values.len() == values
            && exchange.hints.len()
                == if self.carries_hints() {
                    link.variables()
                } else {
                    0
                }
            && exchange
                .extras
                .as_ref()
                .is_none_or(|extras| extras.orders.len() <= 1 && extras.orders.iter().all(order))
    }

    /// Completes the round with one fitting message from each link. Returns the end, if this was the last.
    pub fn advance(&mut self, inbox: &[&Exchange]) -> Option<(Outcome, Option<Settlement>)> {
        match &mut self.phase {
            Phase::WarmingUp => self.warm_up(inbox),
            Phase::Stepping => self.update_edges(inbox),
            Phase::Paused(settling) => {
                for (link, exchange) in self.links.iter().zip(inbox) {
                    link.edges
                        .iter()
                        .zip(&exchange.values)
                        .for_each(|(edge, &theirs)| {
                            settling.hear(&self.local, edge.position, theirs)
                        });
                }
                if self.round == settling.complete {
                    settling.audit(&self.local, self.settings.tolerance, &mut self.own_report);
                }
            }
        }
        self.pass_news(inbox);
        let due: Vec<Order> = self
            .pending
            .extract_if(.., |order| order.round <= self.round)
            .collect();
        for order in due {
            match order.action {
                Action::Tune(tuning) => self.tune(tuning, inbox),
                Action::Pause => self.pause(inbox),
                Action::Resume if self.tuning.worth > 0.0 => self.phase = Phase::Stepping,
                Action::Resume => {}
                Action::Restart { wild } => self.restart(wild),
                Action::Finish(verdict) => return Some(self.finish(&verdict)),
            }
        }
        if self.round() >= self.settings.round_limit() {
            let reason = format!(
                "the nodes had not agreed to within {:e} after {} rounds; raise `rounds`, or look for constraints that barely contradict each other",
                self.settings.tolerance,
                self.round()
            );
            return Some(self.finish(&Verdict {
                status: Status::RoundLimit,
                reason: Some(reason),
                shed: 0.0,
                pools: Vec::new(),
            }));
        }
        None
    }

    /// Begins the next round with the local step.
    pub fn next_round(&mut self) {
        self.round += 1;
        if matches!(self.phase, Phase::Stepping) {
            self.step();
        }
        if self.carries_hints() {
            self.local.measure();
            self.local
                .update_hints(&self.heard, &self.prices, &self.tuning);
        }
    }

    fn blank_report(&self) -> Report {
        Report {
            pools: vec![PoolReport::default(); self.schedule.pools.len()],
            ..Report::default()
        }
    }

    fn warm_up(&mut self, inbox: &[&Exchange]) {
        for (index, (link, exchange)) in self.links.iter_mut().zip(inbox).enumerate() {
            let memories = exchange.extras.iter().flat_map(|extras| &extras.memories);
            for (edge, theirs) in link
                .edges
                .iter_mut()
                .zip(memories)
                .filter(|_| self.round == 0)
            {
                // If both ends remember, the one with the lower name is believed.
                if let Some([agreed, price, penalty]) =
                    theirs.filter(|_| link.sign < 0.0 || edge.penalty == 0.0)
                {
                    (edge.agreed, edge.price, edge.penalty) = (agreed, price, confine(penalty));
                }
            }
            for (edge, hint) in link.edges.iter().zip(&exchange.hints) {
                if self.local.held[edge.position].upstream == Some(index as u32) {
                    self.heard[edge.position] = hint.penalty();
                }
            }
        }
        self.own_report = self.blank_report();
        self.local.report(&self.tuning, &mut self.own_report);
    }

    fn update_edges(&mut self, inbox: &[&Exchange]) {
        let mut report = self.blank_report();
        let (pace, balancing) = (
            Pace::at(self.round - self.began, self.wild_runs),
            self.round.is_multiple_of(BALANCE_ROUNDS),
        );
        let local = &self.local;
        self.prices.fill(0.0);
        self.far_unrest = 0.0;
        for (index, (link, exchange)) in self.links.iter_mut().zip(inbox).enumerate() {
            let variables = link.variables();
            for (slot, (edge, &theirs)) in link.edges.iter_mut().zip(&exchange.values).enumerate() {
                let (v, ours) = (edge.position, local.x[edge.position]);
                let change = if link.sign > 0.0 {
                    edge.update(ours, theirs, pace)
                } else {
                    edge.update(theirs, ours, pace)
                };
                let (scale, stiffness) = if slot < variables {
                    (edge.agreed.abs().max(local.floors[v]), edge.balance.factor)
                } else {
                    let (id, ratio) = link.pools[slot - variables];
                    report.pools[id].disagreement += ratio * change.apart * change.apart;
                    report.pools[id].movement += ratio * change.moved * change.moved;
                    let pool = &self.tuning.pools[id];
                    let supply = self.schedule.pools[id]
                        .amount
                        .map_or(0.0, |amount| amount.amount());
                    self.far_unrest += edge.penalty * change.moved.abs() * supply;
                    (
                        pool.amount.max(1e-3 * edge.agreed.abs()),
                        edge.penalty * pool.amount / pool.price,
                    )
                };
                report.gap += change.price * change.apart;
                report.unrest += edge.penalty * change.moved.abs() * scale;
                report.strain += (edge.price.abs() + edge.penalty * edge.agreed.abs()) * scale;
                // A stiff penalty makes a large force look like a small movement.
                let (apart, moved) = (
                    2.0 * change.apart.abs(),
                    change.moved.abs() * stiffness.max(1.0),
                );
                if apart > report.disagreement * scale {
                    report.disagreement = apart / scale;
                }
                if moved > report.residual * scale {
                    report.residual = moved / scale;
                }
                if slot >= variables {
                    continue;
                }
                self.far_unrest += edge.penalty * change.moved.abs() * local.typical[v];
                self.prices[v] = self.prices[v].max(edge.price.abs());
                if balancing {
                    edge.balance.adjust((BALANCE_NOISE * edge.agreed).powi(2));
                }
                if let Some(hint) = exchange.hints.get(slot).filter(|_| !self.tuning.steady) {
                    edge.follow([Hint::new(local.hints[v]).penalty(), hint.penalty()], pace);
                    if local.held[v].upstream == Some(index as u32) {
                        self.heard[v] = hint.penalty();
                    }
                }
            }
        }
        report.residual = report.residual.max(report.disagreement);
        self.local.report(&self.tuning, &mut report);
        self.own_report = report;
    }

    /// Adds the children's reports to the node's own, and takes orders from the parent or, at the root, the judge.
    fn pass_news(&mut self, inbox: &[&Exchange]) {
        let mut report = self.own_report.clone();
        for (link, extras) in self
            .links
            .iter()
            .zip(inbox)
            .filter_map(|(link, exchange)| Some((link, exchange.extras.as_ref()?)))
        {
            match link.kin {
                Kin::Child => extras.report.iter().for_each(|theirs| report.add(theirs)),
                Kin::Parent => self.forward.clone_from(&extras.orders),
                Kin::Other => {}
            }
        }
        report.make_finite();
        if let Some(judge) = &mut self.judge {
            let round = self.round + u64::from(self.schedule.height);
            self.forward.extend(
                judge
                    .judge(self.round, &report)
                    .map(|action| Order { round, action }),
            );
        }
        self.pending.extend_from_slice(&self.forward);
        self.report = Some(report);
    }

    /// The first tuning ends the warm-up, and gives a state to each edge that has none.
    fn tune(&mut self, tuning: Tuning, inbox: &[&Exchange]) {
        let starting = matches!(self.phase, Phase::WarmingUp);
        for (link, exchange) in self.links.iter_mut().zip(inbox) {
            link.tune_pools(&tuning);
            if starting {
                link.start_variables(&self.local, &tuning, exchange);
            }
        }
        self.tuning = tuning;
        if starting {
            self.phase = Phase::Stepping;
        }
    }

    fn restart(&mut self, wild: bool) {
        for edge in self.links.iter_mut().flat_map(|link| &mut link.edges) {
            *edge = Edge {
                position: edge.position,
                ..Edge::default()
            };
        }
        (self.phase, self.tuning, self.began) = (Phase::WarmingUp, Tuning::default(), self.round);
        self.prices.fill(0.0);
        self.heard.fill(0.0);
        self.wild_runs += u32::from(wild);
        self.local.restart(wild);
    }

    fn pause(&mut self, inbox: &[&Exchange]) {
        if !matches!(self.phase, Phase::Stepping) {
            return;
        }
        for (index, link) in self
            .links
            .iter()
            .enumerate()
            .filter(|(_, link)| link.sign > 0.0 && self.own_report.disagreement > 1e-11)
        {
            let gaps = link
                .edges
                .iter()
                .zip(&inbox[index].values)
                .map(|(edge, theirs)| edge.price * (self.local.x[edge.position] - theirs));
            if let Some((slot, gap)) = gaps.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)) {
                let (neighbor, name, is_pool) = link.key(slot, &self.local, &self.schedule);
                let subject = if is_pool {
                    format!("the pool {name}")
                } else {
                    name.to_string()
                };
                self.own_report.disputes.push(Dispute {
                    gap,
                    subject,
                    between: [self.local.name.clone(), neighbor],
                });
            }
        }
        self.own_report.keep_worst_disputes();
        // The point can shrink towards zero, so a proof of infeasibility must also hold at typical amounts.
        self.own_report.gap -= PROOF_MARGIN * (self.far_unrest + self.local.far_worth());
        if !self.local.confirm(self.settings.tolerance) {
            self.own_report.distrust();
        }
        self.phase = Phase::Paused(Settling::new(
            &self.local,
            self.round + u64::from(self.schedule.span.max(1)),
        ));
    }

    fn step(&mut self) {
        let local = &mut self.local;
        local.weights.fill(0.0);
        local.centre.fill(0.0);
        for link in &self.links {
            for edge in &link.edges {
                local.weights[edge.position] += edge.penalty;
                local.centre[edge.position] += edge.penalty * edge.agreed - link.sign * edge.price;
            }
        }
        for (v, (centre, &weight)) in local.centre.iter_mut().zip(&local.weights).enumerate() {
            *centre = if weight > 0.0 {
                *centre / weight
            } else {
                local.typical[v]
            };
        }
        local.solve();
        if self.round.is_multiple_of(BALANCE_ROUNDS) {
            local.update_floors(&self.tuning);
        }
    }

    fn finish(&mut self, verdict: &Verdict) -> (Outcome, Option<Settlement>) {
        let mut outcome = Outcome::new(verdict.status, self.round(), verdict.reason.clone());
        let mut settlement = None;
        if let (Phase::Paused(settling), Status::Converged) = (&self.phase, verdict.status) {
            let (x, settled) = settling.conclude(&self.local, &self.schedule, verdict, self.whole);
            self.local.x[..x.len()].copy_from_slice(&x);
            let price = |id: usize| {
                Some((
                    self.schedule.pools[id].name.clone(),
                    verdict.pools.get(id)?.price,
                ))
            };
            outcome.prices = self
                .local
                .pools
                .iter()
                .filter(|pool| pool.own.is_some())
                .filter_map(|pool| price(pool.id))
                .collect();
            settlement = Some(settled);
        }
        outcome.allocation = self
            .local
            .names
            .iter()
            .cloned()
            .zip(self.local.x.iter().copied())
            .take(self.local.own())
            .collect();
        (outcome, settlement)
    }

    pub fn memory(&self) -> Memory {
        let slots = self.links.iter().flat_map(|link| {
            link.edges
                .iter()
                .enumerate()
                .map(move |(slot, edge)| (link, slot, edge))
        });
        Memory {
            values: self
                .local
                .names
                .iter()
                .cloned()
                .zip(self.local.x.iter().copied())
                .collect(),
            edges: slots
                .map(|(link, slot, edge)| {
                    (link.key(slot, &self.local, &self.schedule), edge.memory())
                })
                .collect(),
        }
    }

    pub fn view(&self) -> View<'_> {
        let own = self.local.own();
        let residual =
            (!matches!(self.phase, Phase::WarmingUp)).then_some(self.own_report.residual);
        View {
            round: self.round(),
            variables: &self.local.names[..own],
            allocation: &self.local.x[..own],
            iterate: &[],
            mixed: &[],
            residual,
        }
    }
}
