//! The state of one epoch at one node: surveying, solving, publishing, ended.

use std::sync::Arc;
use std::time::Duration;

use super::commitment::Commitment;
use super::environment::Environment;
use super::problem_state::{ProblemState, Subproblem};
use super::publication::Barrier;
use super::record;
use super::survey::Survey;
use super::transition::{Transition, qualify};
use super::warm_starts::WarmStarts;
use crate::context::{Context, Output};
use crate::identity::{Epoch, Name};
use crate::ledger::Absence;
use crate::methods::{
    self, Assignment, Body, Conclusion, Halt, Inbox, Progress, Solver, WarmStart,
};
use crate::plan::{self, Goal, Member, Overview, Part, Pin, Restrictions, TreeRole, Work};
use crate::settings::Method;
use crate::status::{Event, ObservedGeneration, Outcome, Status, View};
use crate::violation::Violation;
use crate::wire::{Agenda, Message, Stage};

/// What outlasts an epoch.
#[derive(Default)]
pub(super) struct Carried {
    pub problem_state: ProblemState,
    warm_starts: WarmStarts,
}

enum Phase {
    Surveying(Survey),
    Solving(Box<dyn Solver<Body>>),
    /// Waiting for the children to lower, and then to hear that everyone has.
    Publishing(Box<Pending>),
    Ended(Transition),
}

/// What takes effect when the node raises.
struct Pending {
    transition: Transition,
    commitment: Option<Commitment>,
}

#[derive(Clone)]
pub(super) struct Planned {
    pub overview: Arc<Overview>,
    pub part: Arc<Part>,
    /// The node's record, from which it was made.
    pub record: Arc<Member>,
}

/// A step of an epoch that the lease or the quarantine depends on.
pub(super) enum EpochEvent {
    Planned,
    /// The epoch was committed, and says whether the ledger settled.
    Raised {
        has_settled: bool,
    },
}

pub(super) struct EpochState {
    epoch: Epoch,
    agenda: Arc<Agenda>,
    began: Duration,
    phase: Phase,
    /// The neighbours that take part, sorted.
    links: Vec<Name>,
    subproblem: Subproblem,
    record: Option<Arc<Member>>,
    planned: Option<Planned>,
    is_rerun: bool,
    inbox: Inbox<Body>,
    barrier: Barrier,
    last_residual: Option<f64>,
    event: Option<EpochEvent>,
}

impl EpochState {
    /// `parent` told of the epoch; its origin has none.
    pub fn survey(
        epoch: Epoch,
        agenda: Arc<Agenda>,
        parent: Option<&Name>,
        links: Vec<Name>,
        subproblem: Subproblem,
        now: Duration,
    ) -> EpochState {
        let asked = links.iter().filter(|&name| Some(name) != parent);
        EpochState {
            epoch,
            agenda,
            began: now,
            phase: Phase::Surveying(Survey::new(parent.cloned(), asked.cloned().collect())),
            inbox: Inbox::new(links.len()),
            links,
            subproblem,
            record: None,
            planned: None,
            is_rerun: false,
            barrier: Barrier::default(),
            last_residual: None,
            event: None,
        }
    }

    /// Skips the survey, and solves under an earlier epoch's plan.
    pub fn reuse_plan(&mut self, planned: Planned, carried: &Carried, net: &mut Environment) {
        self.is_rerun = true;
        self.start_solver(&planned, carried, net);
        self.planned = Some(planned);
    }

    /// This neighbour heard of the epoch by another way.
    pub fn count_as_answered(&mut self, neighbor: &Name) {
        if let Phase::Surveying(survey) = &mut self.phase {
            survey.handle_answer(neighbor, &[]);
        }
    }

    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    pub fn agenda(&self) -> &Agenda {
        &self.agenda
    }

    pub fn began(&self) -> Duration {
        self.began
    }

    pub fn links(&self) -> &[Name] {
        &self.links
    }

    pub fn planned(&self) -> Option<&Planned> {
        self.planned.as_ref()
    }

    pub fn is_rerun(&self) -> bool {
        self.is_rerun
    }

    pub fn take_event(&mut self) -> Option<EpochEvent> {
        self.event.take()
    }

    pub fn phase_name(&self) -> &'static str {
        match self.phase {
            Phase::Surveying(_) => "survey",
            Phase::Solving(_) => "solve",
            Phase::Publishing(_) => "publication",
            Phase::Ended(_) => "wait for the next survey",
        }
    }

    /// A change has yet to be begun on, so nothing is lost if the survey starts over.
    pub fn is_first_survey(&self) -> bool {
        matches!(self.phase, Phase::Surveying(_)) && !self.agenda.continues
    }

    pub fn transition(&self) -> Option<&Transition> {
        if let Phase::Ended(transition) = &self.phase {
            Some(transition)
        } else {
            None
        }
    }

    /// The epoch has ended, and no other is to follow from it.
    pub fn is_over(&self) -> bool {
        matches!(
            self.transition(),
            Some(Transition::Outcome(_) | Transition::Wait)
        )
    }

    pub fn view(&self) -> Option<View<'_>> {
        match &self.phase {
            // A probe's variables are not the user's.
            Phase::Solving(solver) if !self.agenda.goal.is_probe() => Some(solver.view()),
            _ => None,
        }
    }

    pub fn residual(&self) -> Option<f64> {
        self.view()
            .and_then(|view| view.residual)
            .or(self.last_residual)
    }

    fn message(&self, stage: Stage) -> Message {
        Message::InEpoch(self.epoch, stage)
    }

    pub fn handle_stage(
        &mut self,
        from: &Name,
        stage: &Stage,
        carried: &mut Carried,
        net: &mut Environment,
    ) -> Result<(), Violation> {
        let Ok(link) = self.links.binary_search(from) else {
            return Ok(());
        };
        match (stage, &mut self.phase) {
            (_, Phase::Ended(_)) => {}
            (Stage::Explore(_), Phase::Surveying(survey)) => survey.handle_answer(from, &[]),
            (Stage::Echo(members), Phase::Surveying(survey)) => survey.handle_answer(from, members),
            (Stage::Plan(overview, parts), Phase::Surveying(survey))
                if survey.parent() == Some(from) =>
            {
                self.adopt_plan(overview, parts, carried, net)?;
            }
            (Stage::Round(message), Phase::Surveying(_) | Phase::Solving(_)) => {
                self.inbox.push(link, message)?
            }
            (Stage::Halt(halt), _) if !halt.status.is_success() => self.halt(halt.clone(), net),
            (Stage::Lowered(need), _) => self.barrier.handle_lowered(from, need),
            (Stage::Raise, _) => self.raise(carried, net),
            // Anything else has been overtaken by a later phase.
            _ => {}
        }
        Ok(())
    }

    /// Does the next thing that the epoch is ready for. Returns false if it is waiting.
    pub fn work(&mut self, carried: &mut Carried, net: &mut Environment) -> bool {
        match &self.phase {
            Phase::Surveying(_) => self.echo(carried, net),
            Phase::Solving(_) => self.solve(carried, net),
            Phase::Publishing(_) => self.lower(carried, net),
            Phase::Ended(_) => false,
        }
    }

    // Surveying

    fn echo(&mut self, carried: &mut Carried, net: &mut Environment) -> bool {
        let Phase::Surveying(survey) = &mut self.phase else {
            return false;
        };
        if !survey.is_ready_to_echo() {
            return false;
        }
        let around = net.membership.neighborhood(&self.links, net.cx);
        let record = Arc::new(record::write(
            &carried.problem_state,
            &self.subproblem,
            &self.agenda.goal,
            around,
            net.cx,
        ));
        self.record = Some(record.clone());
        let members = survey.echo(record);
        if let Some(parent) = survey.parent().cloned() {
            net.send([&parent], self.message(Stage::Echo(members)));
            return true;
        }
        let (overview, parts) = plan::plan(
            &members,
            &net.cx.config.settings,
            self.epoch,
            &self.agenda.goal,
            self.agenda.fallback,
        );
        if let Err(violation) = self.adopt_plan(&Arc::new(overview), &parts, carried, net) {
            self.halt(
                Halt::failed(0, format!("the survey brought {violation}")),
                net,
            );
        }
        true
    }

    fn adopt_plan(
        &mut self,
        overview: &Arc<Overview>,
        parts: &[Arc<Part>],
        carried: &Carried,
        net: &mut Environment,
    ) -> Result<(), Violation> {
        let (Phase::Surveying(survey), Some(record)) = (&self.phase, &self.record) else {
            return Err(Violation::Malformed("the plan does not answer the survey"));
        };
        let division = survey.divide(parts)?;
        if !division
            .own
            .fits(&overview.work, &self.links, record.variables.len())
        {
            return Err(Violation::Malformed("the plan does not fit this node"));
        }
        for (child, parts) in &division.branches {
            net.send(
                [child],
                self.message(Stage::Plan(overview.clone(), parts.to_vec())),
            );
        }
        let planned = Planned {
            overview: overview.clone(),
            part: division.own.clone(),
            record: record.clone(),
        };
        self.planned = Some(planned.clone());
        self.event = Some(EpochEvent::Planned);
        net.membership.note_departures(&overview.departed, net.cx);
        let Some(transition) = Transition::of_plan(&self.agenda.goal, overview) else {
            shed_zeros(&planned.part, net.cx);
            self.start_solver(&planned, carried, net);
            return Ok(());
        };
        // There may be no tree for a barrier.
        if let Work::Blocked(_) = overview.work {
            self.end(transition, &carried.problem_state, net);
            return Ok(());
        }
        for (variable, &fraction) in planned.record.variables.iter().zip(&planned.part.fractions) {
            net.cx.saved.ledger.shed(&variable.name, fraction);
        }
        if planned
            .part
            .fractions
            .iter()
            .any(|&fraction| fraction < 1.0)
        {
            net.cx.save();
        }
        self.phase = Phase::Publishing(Box::new(Pending {
            transition,
            commitment: None,
        }));
        Ok(())
    }

    // Solving

    fn start_solver(&mut self, planned: &Planned, carried: &Carried, net: &mut Environment) {
        let Planned { overview, part, .. } = planned;
        let problem = &self.subproblem.problem;
        let is_optimum = self.agenda.goal == Goal::Optimum;
        let plan = overview.work.routed().filter(|_| !self.is_rerun);
        if let Some(plan) = plan.filter(|_| is_optimum && overview.absence == Absence::Nobody) {
            net.cx.misspellings = plan::warnings(problem, plan, part).collect();
            for warning in net.cx.misspellings.clone() {
                net.cx.tell(Event::Misspelling(warning));
            }
        }
        let warm_start = carried.warm_starts.get(overview.absence);
        // A first method's rounds count against `rounds`, but not against the default.
        let spent = self
            .agenda
            .fallback
            .map_or(0, |fallback| fallback.rounds_spent);
        let mut settings = net.cx.config.settings;
        if spent > 0 && overview.work.method() == Some(Method::Admm) {
            settings
                .rounds
                .get_or_insert(settings.round_limit().saturating_add(spent));
        }
        let assignment = Assignment {
            name: &net.cx.config.name,
            problem,
            settings,
            part,
            earlier_rounds: spent.saturating_add(plan.map_or(0, |plan| plan.survey_rounds.into())),
            frozen: problem
                .variables()
                .iter()
                .map(|name| self.subproblem.pins.get(name.as_str()).copied())
                .collect(),
            warm_start: warm_start.filter(|_| is_optimum),
            follows_answer: self.is_rerun && carried.warm_starts.is_from_before(self.epoch),
            link_ends: self
                .links
                .iter()
                .map(|name| net.membership.link_ends(name))
                .collect(),
            checkpoints: &net.cx.saved.checkpoints,
            fingerprint: net.cx.config.fingerprint,
        };
        match methods::start(&overview.work, assignment) {
            Ok(solver) => {
                net.cx.tell(Event::Started {
                    members: overview.members,
                    neighbors: self.links.len() as u32,
                    round: solver.view().round,
                    method: overview.work.method().unwrap_or(settings.method),
                    cause: self.agenda.describe(),
                });
                self.phase = Phase::Solving(solver);
            }
            Err(halt) => self.halt(halt, net),
        }
    }

    fn solve(&mut self, carried: &mut Carried, net: &mut Environment) -> bool {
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
                let is_reusable = conclusion.shares.is_some() && self.agenda.goal == Goal::Optimum;
                let warm_start = is_reusable.then(|| solver.warm_start()).flatten();
                self.conclude(*conclusion, warm_start, carried, net);
            }
        }
        true
    }

    fn conclude(
        &mut self,
        conclusion: Conclusion,
        warm_start: Option<WarmStart>,
        carried: &mut Carried,
        net: &mut Environment,
    ) {
        let Some(planned) = &self.planned else {
            return;
        };
        let overview = &planned.overview;
        if let Some(start) = warm_start {
            carried
                .warm_starts
                .keep(start, self.epoch, overview.absence);
        }
        let Conclusion { outcome, shares } = conclusion;
        let problem_state = &mut carried.problem_state;
        let answer = &outcome.allocation;
        let mut commitment = None;
        match (&self.agenda.goal, shares) {
            (_, None) => {}
            (Goal::LeastCut(_), Some(_)) => problem_state.note_least_cut(answer),
            (Goal::Restore(_), Some(_)) => problem_state.note_restored(answer),
            (_, Some(shares)) => {
                commitment = Commitment::new(
                    answer,
                    shares,
                    problem_state,
                    &self.subproblem,
                    planned,
                    &net.cx.saved,
                );
                debug_assert!(
                    commitment.is_some(),
                    "an answer has all the posed variables"
                );
            }
        }
        // A rerun's plan may be that of the first start.
        let is_running = overview.is_running || self.is_rerun;
        let transition = Transition::of_solve(&self.agenda, outcome, overview, is_running);
        self.phase = Phase::Publishing(Box::new(Pending {
            transition,
            commitment,
        }));
    }

    // Publishing

    fn lower(&mut self, carried: &mut Carried, net: &mut Environment) -> bool {
        let (Phase::Publishing(pending), Some(Planned { overview, part, .. })) =
            (&mut self.phase, &self.planned)
        else {
            return false;
        };
        let Some(needs) = self.barrier.take_needs(part) else {
            return false;
        };
        let need = pending
            .commitment
            .as_mut()
            .map(|commitment| commitment.lower(&needs, overview, part, net));
        let parent = part.related(TreeRole::Parent).next();
        match parent {
            Some(parent) => net.send(
                [parent],
                self.message(Stage::Lowered(need.unwrap_or_default())),
            ),
            None => self.raise(carried, net),
        }
        true
    }

    /// To be called once any member is known to have raised, since all have then lowered.
    pub fn raise(&mut self, carried: &mut Carried, net: &mut Environment) {
        let (Phase::Publishing(pending), Some(planned)) = (&mut self.phase, &self.planned) else {
            return;
        };
        let Planned {
            overview,
            part,
            record,
        } = planned;
        if !self.barrier.has_lowered() {
            return;
        }
        let transition = std::mem::replace(&mut pending.transition, Transition::Wait);
        let commitment = pending.commitment.take();
        net.send(part.related(TreeRole::Child), self.message(Stage::Raise));
        self.event = Some(EpochEvent::Raised {
            has_settled: commitment.is_some(),
        });
        if let Some(commitment) = commitment {
            commitment.raise(overview, part, net);
            net.cx.save();
        } else if let Transition::Outcome(outcome) = &transition
            && outcome.status == Status::Finished
        {
            net.cx.saved.ledger.publish_unguarded(&outcome.allocation);
            net.cx.save();
        }
        let problem_state = &mut carried.problem_state;
        match (&overview.work, &self.agenda.goal, part.blame) {
            (Work::Detach, ..) => net.membership.set_detached(true, net.cx),
            (Work::Attach, ..) => net.membership.set_detached(false, net.cx),
            (Work::Recount, ..) => net
                .membership
                .confirm_dismissals(record.around.fresh_dismissals),
            (Work::Amend, ..) => problem_state.restrict(part.restrictions.clone()),
            (Work::Quarantine, Goal::Review(failure), Some(blame)) => problem_state
                .quarantine
                .hold(blame, failure, problem_state.fingerprints(), &net.cx.saved),
            // A review lets frozen amounts fall, so it works its restrictions out anew.
            (_, Goal::Optimum, _)
                if matches!(transition, Transition::Continue(Goal::Review(_))) =>
            {
                problem_state.restrict(Restrictions::default())
            }
            _ => {}
        }
        self.end(transition, problem_state, net);
    }

    /// Ends the epoch at once, here and everywhere.
    fn halt(&mut self, halt: Halt, net: &mut Environment) {
        net.send(&self.links, self.message(Stage::Halt(halt.clone())));
        let outcome = Outcome::new(halt.status, halt.round, Some(halt.reason));
        self.end(
            Transition::Outcome(Box::new(outcome)),
            &ProblemState::default(),
            net,
        );
    }

    fn end(
        &mut self,
        mut transition: Transition,
        problem_state: &ProblemState,
        net: &mut Environment,
    ) {
        if let Transition::Outcome(outcome) = &mut transition {
            let is_solved = outcome.status.is_success();
            outcome.epoch = self.epoch.to_string();
            if let Some(planned) = &self.planned {
                qualify(outcome, &planned.overview, problem_state.quarantine.fault());
            }
            let quarantine = &problem_state.quarantine;
            // A node that is held only on suspicion is about to try again.
            if quarantine.kept().is_none() || quarantine.fault().is_some() {
                let is_reflected = is_solved && quarantine.kept().is_none();
                net.cx.observed_generation = Some(ObservedGeneration {
                    edition: net.cx.posed_edition,
                    failure: (!is_reflected).then(|| outcome.reason.clone().unwrap_or_default()),
                });
            }
            // A neighbour that exits after one solve waits for this acknowledgement.
            net.send(&self.links, Message::Heartbeat);
            net.cx.emit(Output::Outcome);
        }
        self.phase = Phase::Ended(transition);
    }
}

/// What has nothing left falls to zero at once, however long the rest of the solve takes.
fn shed_zeros(part: &Part, cx: &mut Context) {
    let ledger = &mut cx.saved.ledger;
    let mut has_shed = false;
    for (variable, _) in part
        .restrictions
        .pins
        .iter()
        .filter(|(_, pin)| **pin == Pin::Zero)
    {
        let published = ledger
            .promise(variable)
            .and_then(|promise| promise.published);
        has_shed |= published.is_some_and(|amount| amount > 0.0);
        ledger.shed(variable, 0.0);
    }
    if has_shed {
        cx.save();
    }
}
