//! The course of one epoch at one node: surveying, solving, publishing, ended.

use std::sync::Arc;

use super::publication::Barrier;
use super::settlement::{allowances, frozen_values, settlement};
use super::survey::Survey;
use crate::context::{Context, Output};
use crate::identity::{Epoch, Name};
use crate::ledger::Settlement;
use crate::membership::Membership;
use crate::methods::{
    self, Assignment, Body, Conclusion, Halt, Inbox, Progress, Solver, WarmStart,
};
use crate::plan::{self, Member, Overview, Part, Work};
use crate::status::{Event, Outcome, Status, View};
use crate::violation::Violation;
use crate::wire::{Message, Stage};

/// What an epoch acts on.
pub(super) struct Surroundings<'a> {
    pub membership: &'a mut Membership,
    pub cx: &'a mut Context,
}

impl Surroundings<'_> {
    fn send<'a>(&mut self, to: impl IntoIterator<Item = &'a Name>, message: Message) {
        let message = Arc::new(message);
        for name in to {
            self.membership.send(name, message.clone(), self.cx);
        }
    }
}

enum Phase {
    Surveying(Survey),
    Solving(Box<dyn Solver<Body>>),
    /// Lowered, and waiting to hear that everyone else has.
    Publishing {
        outcome: Outcome,
        settlement: Option<Settlement>,
    },
    Ended(Outcome),
}

struct Planned {
    overview: Arc<Overview>,
    part: Arc<Part>,
}

pub(super) struct Course {
    epoch: Epoch,
    phase: Phase,
    /// The neighbours that were live when it began, sorted.
    links: Vec<Name>,
    inbox: Inbox<Body>,
    barrier: Barrier,
    planned: Option<Planned>,
    last_residual: Option<f64>,
}

impl Course {
    /// `parent` told of the epoch; its origin has none.
    pub fn begin(epoch: Epoch, parent: Option<&Name>, net: &mut Surroundings) -> Course {
        let links = net.membership.enrol(net.cx);
        let asked = links.iter().filter(|&name| Some(name) != parent);
        net.send(asked.clone(), Message::InEpoch(epoch, Stage::Explore));
        Course {
            epoch,
            phase: Phase::Surveying(Survey::new(parent.cloned(), asked.cloned().collect())),
            inbox: Inbox::new(links.len()),
            links,
            barrier: Barrier::default(),
            planned: None,
            last_residual: None,
        }
    }

    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    pub fn outcome(&self) -> Option<&Outcome> {
        if let Phase::Ended(outcome) = &self.phase {
            Some(outcome)
        } else {
            None
        }
    }

    pub fn view(&self) -> Option<View<'_>> {
        if let Phase::Solving(solver) = &self.phase {
            Some(solver.view())
        } else {
            None
        }
    }

    pub fn residual(&self) -> Option<f64> {
        self.view()
            .and_then(|view| view.residual)
            .or(self.last_residual)
    }

    pub fn missing(&self) -> Option<&[Name]> {
        self.planned
            .as_ref()
            .map(|planned| &planned.overview.missing[..])
    }

    fn message(&self, stage: Stage) -> Message {
        Message::InEpoch(self.epoch, stage)
    }

    pub fn handle_stage(
        &mut self,
        from: &Name,
        stage: &Stage,
        warm_start: Option<&WarmStart>,
        net: &mut Surroundings,
    ) -> Result<(), Violation> {
        match (stage, &mut self.phase) {
            (_, Phase::Ended(_)) => {}
            (Stage::Explore, Phase::Surveying(survey)) => survey.handle_answer(from, &[]),
            (Stage::Echo(members), Phase::Surveying(survey)) => survey.handle_answer(from, members),
            (Stage::Plan(overview, parts), Phase::Surveying(survey))
                if survey.parent() == Some(from) =>
            {
                self.adopt_plan(overview, parts, warm_start, net)?;
            }
            (Stage::Round(message), Phase::Surveying(_) | Phase::Solving(_)) => {
                let link = self.links.binary_search(from);
                let link =
                    link.map_err(|_| Violation::Malformed("a round from outside the epoch"))?;
                self.inbox.push(link, message)?;
            }
            (Stage::Halt(halt), _) if !halt.status.is_success() => self.halt(halt.clone(), net),
            (Stage::Lowered, _) => self.barrier.handle_lowered(from),
            (Stage::Raise, Phase::Publishing { .. }) if self.barrier.accepts_raise(from) => {
                self.raise(net)
            }
            // Anything else has been overtaken by a later phase.
            _ => {}
        }
        Ok(())
    }

    /// Does the next thing that the epoch is ready for. Returns false if it is waiting.
    pub fn work(&mut self, warm_start: &mut Option<WarmStart>, net: &mut Surroundings) -> bool {
        match &mut self.phase {
            Phase::Surveying(survey) if survey.is_ready_to_echo() => {
                let members = survey.echo(own_record(&self.links, net));
                match survey.parent().cloned() {
                    Some(parent) => net.send([&parent], self.message(Stage::Echo(members))),
                    None => self.make_plan(&members, warm_start.as_ref(), net),
                }
            }
            Phase::Solving(_) => return self.solve(warm_start, net),
            Phase::Publishing { .. } if self.barrier.take_report() => match self.barrier.parent() {
                Some(parent) => net.send([parent], self.message(Stage::Lowered)),
                None => self.raise(net),
            },
            Phase::Surveying(_) | Phase::Publishing { .. } | Phase::Ended(_) => return false,
        }
        true
    }

    fn make_plan(
        &mut self,
        members: &[Arc<Member>],
        warm_start: Option<&WarmStart>,
        net: &mut Surroundings,
    ) {
        let (overview, parts) = plan::plan(members, net.cx.config.settings.method, self.epoch);
        if let Err(violation) = self.adopt_plan(&Arc::new(overview), &parts, warm_start, net) {
            self.halt(
                Halt::failed(0, format!("the survey brought {violation}")),
                net,
            );
        }
    }

    fn adopt_plan(
        &mut self,
        overview: &Arc<Overview>,
        parts: &[Arc<Part>],
        warm_start: Option<&WarmStart>,
        net: &mut Surroundings,
    ) -> Result<(), Violation> {
        let Phase::Surveying(survey) = &self.phase else {
            return Ok(());
        };
        let division = survey.divide(parts)?;
        let part = division.own;
        if !part.fits(
            &overview.work,
            &self.links,
            net.cx.config.problem.variables().len(),
        ) {
            return Err(Violation::Malformed("the plan does not fit this node"));
        }
        for (child, parts) in &division.branches {
            net.send(
                [child],
                self.message(Stage::Plan(overview.clone(), parts.to_vec())),
            );
        }
        note_plan(overview, part, net.cx);
        self.barrier.place(part);
        self.planned = Some(Planned {
            overview: overview.clone(),
            part: part.clone(),
        });
        if let Work::Blocked(reason) = &overview.work {
            self.end(Outcome::new(Status::Failed, 0, Some(reason.clone())), net);
            return Ok(());
        }
        match start_solver(overview, part, warm_start, net) {
            Ok(solver) => {
                let round = solver.view().round;
                net.cx.tell(Event::Started {
                    members: overview.members,
                    neighbors: self.links.len() as u32,
                    round,
                });
                self.phase = Phase::Solving(solver);
            }
            Err(halt) => self.halt(halt, net),
        }
        Ok(())
    }

    /// Returns false if the solver waits for messages.
    fn solve(&mut self, warm_start: &mut Option<WarmStart>, net: &mut Surroundings) -> bool {
        let Phase::Solving(solver) = &mut self.phase else {
            return false;
        };
        match solver.advance(&mut self.inbox) {
            Progress::Waiting => return false,
            Progress::Send(messages) => {
                for outgoing in messages {
                    net.send(
                        [&self.links[outgoing.link]],
                        self.message(Stage::Round(outgoing.message)),
                    );
                }
            }
            Progress::Round => net.cx.emit(Output::Round),
            Progress::Checkpoint(checkpoint) => {
                net.cx.saved.checkpoints.add(checkpoint);
                net.cx.save();
            }
            Progress::Warning(warning) => net.cx.tell(Event::Warning(warning)),
            Progress::Misfit(link) => {
                let reason = format!(
                    "{} sent {} a message that does not fit the round",
                    self.links[link], net.cx.config.name
                );
                let halt = Halt::failed(solver.view().round, reason);
                self.halt(halt, net);
            }
            Progress::Halted(halt) => self.halt(halt, net),
            Progress::Ended(conclusion) => {
                self.last_residual = solver.view().residual;
                // A part that was cut off may have ended at prices far from the whole network's.
                let is_whole = self
                    .planned
                    .as_ref()
                    .is_some_and(|planned| planned.overview.missing.is_empty());
                if is_whole && conclusion.shares.is_some() {
                    *warm_start = solver.warm_start();
                }
                self.lower(*conclusion, net.cx);
            }
        }
        true
    }

    /// The rounds are over: makes the safe half of the change.
    fn lower(&mut self, conclusion: Conclusion, cx: &mut Context) {
        let settle = |planned: &Planned| {
            settlement(
                &cx.config.problem,
                &planned.overview,
                &planned.part,
                &conclusion,
            )
        };
        let settlement = self.planned.as_ref().and_then(settle);
        if let Some(settlement) = &settlement {
            cx.saved.ledger.lower(settlement);
            if settlement.whole {
                cx.saved.roster.note_whole_network();
            }
            cx.save();
        }
        self.phase = Phase::Publishing {
            outcome: conclusion.outcome,
            settlement,
        };
    }

    fn raise(&mut self, net: &mut Surroundings) {
        let Phase::Publishing {
            outcome,
            settlement,
        } = &mut self.phase
        else {
            return;
        };
        let outcome = outcome.clone();
        if let Some(settlement) = settlement.take() {
            net.cx.saved.ledger.raise(settlement);
        } else if outcome.status == Status::Finished {
            net.cx.saved.ledger.publish_unguarded(&outcome.allocation);
        }
        net.send(self.barrier.children(), self.message(Stage::Raise));
        if outcome.status.is_success() {
            net.cx.save();
        }
        self.end(outcome, net);
    }

    /// Ends the epoch at once, here and everywhere.
    fn halt(&mut self, halt: Halt, net: &mut Surroundings) {
        net.send(&self.links, self.message(Stage::Halt(halt.clone())));
        self.end(
            Outcome::new(halt.status, halt.round, Some(halt.reason)),
            net,
        );
    }

    fn end(&mut self, mut outcome: Outcome, net: &mut Surroundings) {
        outcome.epoch = self.epoch.to_string();
        if let Some(missing) = self.missing().filter(|missing| !missing.is_empty()) {
            let holding = format!("holding the share of {}", missing.join(", "));
            outcome.reason = Some(match outcome.reason {
                Some(reason) => format!("{holding}, and nothing else changes: {reason}"),
                None => holding,
            });
            outcome.status = Status::Holding;
        }
        self.phase = Phase::Ended(outcome);
        // A neighbour that exits after one solve waits for this acknowledgement.
        net.send(&self.links, Message::Heartbeat);
        net.cx.emit(Output::Outcome);
    }
}

fn own_record(links: &[Name], net: &Surroundings) -> Member {
    let Context { config, saved, .. } = &*net.cx;
    let around = net.membership.neighborhood(links, net.cx);
    Member::new(
        &config.name,
        &config.problem,
        config.settings.method,
        &saved.ledger,
        around,
        saved.checkpoints.milestones(),
    )
}

/// Takes in what the plan shows of the rest of the network.
fn note_plan(overview: &Overview, part: &Part, cx: &mut Context) {
    if let Some(plan) = overview
        .work
        .routed()
        .filter(|_| overview.missing.is_empty())
    {
        for warning in plan::warnings(&cx.config.problem, plan, part) {
            cx.tell(Event::Misspelling(warning));
        }
    }
    for node in &overview.departed {
        if cx.saved.roster.knows_life(node) {
            cx.tell(Event::Left(node.name.clone()));
            cx.saved.roster.record_departure(node.clone());
            cx.save();
        }
    }
}

fn start_solver(
    overview: &Overview,
    part: &Part,
    warm_start: Option<&WarmStart>,
    net: &Surroundings,
) -> Result<Box<dyn Solver<Body>>, Halt> {
    let Context { config, saved, .. } = &*net.cx;
    let assignment = Assignment {
        name: &config.name,
        problem: &config.problem,
        settings: config.settings,
        part,
        frozen: frozen_values(&config.problem, part, &saved.ledger),
        allowances: allowances(overview, &saved.ledger),
        warm_start,
        link_ends: part
            .links
            .iter()
            .map(|link| net.membership.link_ends(&link.name))
            .collect(),
        checkpoints: &saved.checkpoints,
        fingerprint: config.fingerprint,
    };
    methods::start(&overview.work, assignment)
}
