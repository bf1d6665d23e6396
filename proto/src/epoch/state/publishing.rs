//! An epoch's last phase: the result takes effect, in two steps.

use super::{Carried, EpochEvent, EpochState, Phase};
use crate::epoch::environment::Environment;
use crate::epoch::planned::Planned;
use crate::epoch::transition::Transition;
use crate::plan::{Goal, Restrictions, TreeRole, Work};
use crate::status::Status;
use crate::wire::Stage;

impl EpochState {
    pub(super) fn lower(&mut self, carried: &mut Carried, net: &mut Environment) -> bool {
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
}
