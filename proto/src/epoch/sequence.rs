//! One epoch after another: which one the node is in, and what it carries over.

use super::course::{Course, Surroundings};
use crate::context::Context;
use crate::identity::{Epoch, Name, stable_hash};
use crate::membership::Membership;
use crate::methods::WarmStart;
use crate::status::{Outcome, View};
use crate::violation::Violation;
use crate::wire::Stage;

#[derive(Default)]
pub(crate) struct Epochs {
    current: Option<Course>,
    highest_counter: u64,
    /// From the last solve of a whole network.
    warm_start: Option<WarmStart>,
}

impl Epochs {
    /// The epoch no longer fits the network. The next will be higher than any heard of.
    pub fn abandon(&mut self) {
        self.current = None;
    }

    pub fn open_if_none(&mut self, membership: &mut Membership, cx: &mut Context) {
        if self.current.is_some() || !membership.can_take_part(cx) {
            return;
        }
        let epoch = Epoch {
            counter: self.highest_counter.saturating_add(1),
            // The seed spreads simultaneous origins, so that few of their waves travel far.
            origin: cx.seed() ^ stable_hash(&cx.config.name),
        };
        self.join(epoch, None, Surroundings { membership, cx });
    }

    fn join(&mut self, epoch: Epoch, parent: Option<&Name>, mut net: Surroundings) {
        self.highest_counter = self.highest_counter.max(epoch.counter);
        net.membership.end_grace();
        self.current = Some(Course::begin(epoch, parent, &mut net));
    }

    pub fn handle_stage(
        &mut self,
        from: &Name,
        epoch: Epoch,
        stage: &Stage,
        membership: &mut Membership,
        cx: &mut Context,
    ) -> Result<(), Violation> {
        self.highest_counter = self.highest_counter.max(epoch.counter);
        membership.end_grace();
        let Some(current) = self.current.as_mut().filter(|_| membership.is_live(from)) else {
            return Ok(());
        };
        let mut net = Surroundings { membership, cx };
        if epoch == current.epoch() {
            return current.handle_stage(from, stage, self.warm_start.as_ref(), &mut net);
        }
        if matches!(stage, Stage::Explore) && epoch > current.epoch() {
            self.join(epoch, Some(from), net);
        }
        Ok(())
    }

    /// Does the next thing that the epoch is ready for. Returns false if it is waiting.
    pub fn work(&mut self, membership: &mut Membership, cx: &mut Context) -> bool {
        let mut net = Surroundings { membership, cx };
        self.current
            .as_mut()
            .is_some_and(|current| current.work(&mut self.warm_start, &mut net))
    }

    pub fn is_open(&self) -> bool {
        self.current.is_some()
    }

    pub fn outcome(&self) -> Option<&Outcome> {
        self.current.as_ref()?.outcome()
    }

    pub fn view(&self) -> Option<View<'_>> {
        self.current.as_ref()?.view()
    }

    pub fn residual(&self) -> Option<f64> {
        self.current.as_ref()?.residual()
    }

    /// Who the plan says is missing, once there is one.
    pub fn missing(&self) -> Option<&[Name]> {
        self.current.as_ref()?.missing()
    }
}
