//! An epoch's first phase: the node's record goes up, and the plan comes down.

use std::sync::Arc;

use super::{Carried, EpochEvent, EpochState, Pending, Phase};
use crate::context::Context;
use crate::epoch::environment::Environment;
use crate::epoch::planned::Planned;
use crate::epoch::record;
use crate::epoch::transition::Transition;
use crate::methods::Halt;
use crate::plan::{self, Overview, Part, Pin, Work};
use crate::violation::Violation;
use crate::wire::Stage;

impl EpochState {
    pub(super) fn echo(&mut self, carried: &mut Carried, net: &mut Environment) -> bool {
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

    pub(super) fn adopt_plan(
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
