//! The course of an epoch: the survey, the plan, and the two steps that publish its result.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::rounds::Solver;
use super::{Node, Output};
use crate::ledger::Settlement;
use crate::lockstep::Lockstep;
use crate::plan::{Kin, Member, Overview, Part, Work, plan, slips};
use crate::survey::Survey;
use crate::wire::{Epoch, Message, Stage, Violation};
use crate::{Name, Outcome, Status, View};

pub(super) struct Current {
    pub epoch: Epoch,
    pub phase: Phase,
    pub inbox: Lockstep,
    overview: Option<Arc<Overview>>,
    parent: Option<Name>,
    children: Vec<Name>,
    /// Those that have reported their subtree lowered, which may come before this node's own last round.
    lowered: BTreeSet<Name>,
    pub last_residual: Option<f64>,
}

pub(super) enum Phase {
    Surveying(Survey),
    Solving(Box<Solver>),
    /// Lowered, and waiting to hear that everyone else has.
    Publishing {
        outcome: Outcome,
        settlement: Option<Settlement>,
        reported: bool,
    },
    Ended(Outcome),
}

impl Current {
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

    pub fn missing(&self) -> Option<&[Name]> {
        self.overview.as_ref().map(|overview| &overview.missing[..])
    }
}

impl Node {
    pub(super) fn open_epoch(&mut self) {
        // The seed spreads simultaneous origins, so that few of their waves travel far.
        let origin = self.seed ^ crate::stable_hash(&self.config.name);
        self.join_epoch(
            Epoch {
                counter: self.highest_epoch.saturating_add(1),
                origin,
            },
            None,
        );
    }

    fn join_epoch(&mut self, epoch: Epoch, parent: Option<&Name>) {
        self.remember_neighbors();
        (self.outdated, self.highest_epoch) = (false, self.highest_epoch.max(epoch.counter));
        let live = || {
            self.links
                .iter()
                .filter(|(_, link)| link.is_live())
                .map(|(name, _)| name.clone())
        };
        let asked: BTreeSet<Name> = live().filter(|name| Some(name) != parent).collect();
        let inbox = Lockstep::new(live());
        let explore = Arc::new(Message::InEpoch(epoch, Stage::Explore));
        asked
            .iter()
            .for_each(|peer| self.send(peer, explore.clone()));
        let phase = Phase::Surveying(Survey::new(parent.cloned(), asked));
        self.current = Some(Current {
            epoch,
            phase,
            inbox,
            overview: None,
            parent: None,
            children: Vec::new(),
            lowered: BTreeSet::new(),
            last_residual: None,
        });
    }

    pub(super) fn handle_stage(
        &mut self,
        peer: &Name,
        epoch: Epoch,
        stage: &Stage,
        message: &Arc<Message>,
    ) -> Result<(), Violation> {
        self.highest_epoch = self.highest_epoch.max(epoch.counter);
        // An outdated node is about to open a higher epoch than any that it has heard of.
        if self.outdated || self.leaving || !self.links.get(peer).is_some_and(|link| link.is_live())
        {
            return Ok(());
        }
        let Some(current) = &mut self.current else {
            return Ok(());
        };
        match (stage, &mut current.phase) {
            (Stage::Explore, _) if epoch > current.epoch => self.join_epoch(epoch, Some(peer)),
            _ if epoch != current.epoch => {}
            (Stage::Explore, Phase::Surveying(survey)) => survey.handle_answer(peer, &[]),
            (Stage::Echo(members), Phase::Surveying(survey)) => survey.handle_answer(peer, members),
            (Stage::Plan(overview, parts), Phase::Surveying(survey))
                if survey.parent.as_ref() == Some(peer) =>
            {
                self.adopt_plan(overview, parts)?
            }
            (Stage::Round(round, _), Phase::Surveying(_) | Phase::Solving(_)) => {
                current.inbox.push(peer, *round, message)?
            }
            (
                Stage::Halt {
                    status,
                    round,
                    reason,
                },
                Phase::Surveying(_) | Phase::Solving(_) | Phase::Publishing { .. },
            ) if !status.is_success() => {
                self.halt(*status, *round, reason.clone());
            }
            (Stage::Lowered, _) => _ = current.lowered.insert(peer.clone()),
            (Stage::Raise, Phase::Publishing { reported: true, .. })
                if current.parent.as_ref() == Some(peer) =>
            {
                self.raise()
            }
            _ => {}
        }
        Ok(())
    }

    /// Does the next thing that the epoch is ready for. Returns false if it is waiting.
    pub(super) fn work(&mut self) -> bool {
        let Some(current) = self.current.as_mut().filter(|_| !self.outdated) else {
            return false;
        };
        let epoch = current.epoch;
        match &mut current.phase {
            Phase::Surveying(survey) if survey.is_ready_to_echo() => {
                let neighbors = current.inbox.neighbors().cloned().collect();
                let config = &self.config;
                let awaited = self.links.iter().filter(|(name, link)| {
                    let has_expired = link.silent && config.release_after.is_some();
                    !(link.is_live()
                        || link.parting
                        || has_expired
                        || self.saved.known.contains_key(*name))
                });
                let members = survey.echo(Member::new(
                    &config.name,
                    &config.problem,
                    config.settings.method,
                    &self.saved,
                    neighbors,
                    awaited.map(|(name, _)| name.clone()).collect(),
                ));
                if let Some(parent) = survey.parent.clone() {
                    self.send(&parent, Message::InEpoch(epoch, Stage::Echo(members)));
                } else {
                    let (overview, parts) = plan(&members, config.settings.method, epoch);
                    if let Err(violation) = self.adopt_plan(&Arc::new(overview), &parts) {
                        self.halt(Status::Failed, 0, format!("the survey brought {violation}"));
                    }
                }
            }
            Phase::Solving(_) => return self.advance_round(),
            Phase::Publishing {
                reported: reported @ false,
                ..
            } if current
                .children
                .iter()
                .all(|child| current.lowered.contains(child)) =>
            {
                *reported = true;
                match current.parent.clone() {
                    Some(parent) => self.send(&parent, Message::InEpoch(epoch, Stage::Lowered)),
                    None => self.raise(),
                }
            }
            _ => return false,
        }
        true
    }

    fn adopt_plan(
        &mut self,
        overview: &Arc<Overview>,
        parts: &[Arc<Part>],
    ) -> Result<(), Violation> {
        let Some(Current {
            epoch,
            phase: Phase::Surveying(survey),
            inbox,
            ..
        }) = &self.current
        else {
            return Ok(());
        };
        let (epoch, (branches, part)) = (*epoch, survey.divide(parts)?);
        let solver = self.make_solver(overview, part, inbox)?;
        for (child, parts) in branches {
            self.send(
                &child,
                Message::InEpoch(epoch, Stage::Plan(overview.clone(), parts.to_vec())),
            );
        }
        if let (Work::Admm(schedule), []) = (&overview.work, &overview.missing[..]) {
            slips(&self.config.problem, schedule, part)
                .for_each(|slip| self.tell(crate::Event::Slip(slip)));
        }
        let gone: Vec<_> = overview
            .departed
            .iter()
            .filter(|(name, life)| self.saved.known.get(name) == Some(life))
            .cloned()
            .collect();
        for identity in gone {
            self.tell(crate::Event::Left(identity.0.clone()));
            self.saved.record_departure(identity);
            self.outputs.push_back(Output::Save);
        }
        if let Some(current) = &mut self.current {
            let related = |kin: Kin| {
                part.links
                    .iter()
                    .filter(move |link| link.kin == kin)
                    .map(|link| link.name.clone())
            };
            (current.parent, current.children) =
                (related(Kin::Parent).next(), related(Kin::Child).collect());
            current.overview = Some(overview.clone());
        }
        self.start(solver, overview.members);
        Ok(())
    }

    /// The rounds are over: makes the safe half of the change.
    pub(super) fn lower(&mut self, outcome: Outcome, settlement: Option<Settlement>) {
        if let Some(settlement) = &settlement {
            self.saved.lower(settlement);
            self.outputs.push_back(Output::Save);
        }
        if let Some(current) = &mut self.current {
            current.phase = Phase::Publishing {
                outcome,
                settlement,
                reported: false,
            };
        }
    }

    fn raise(&mut self) {
        let Some(current) = &mut self.current else {
            return;
        };
        let Phase::Publishing {
            outcome,
            settlement,
            ..
        } = &mut current.phase
        else {
            return;
        };
        let (outcome, settlement, epoch) = (outcome.clone(), settlement.take(), current.epoch);
        current
            .children
            .clone()
            .iter()
            .for_each(|child| self.send(child, Message::InEpoch(epoch, Stage::Raise)));
        if let Some(settlement) = settlement {
            self.saved.raise(settlement);
        } else if outcome.status == Status::Finished {
            self.saved.publish(&outcome.allocation);
        }
        if outcome.status.is_success() {
            self.outputs.push_back(Output::Save);
        }
        self.end(outcome);
    }

    /// Ends the epoch at once, here and everywhere.
    pub(super) fn halt(&mut self, status: Status, round: u64, reason: String) {
        let Some(current) = &self.current else { return };
        let message = Arc::new(Message::InEpoch(
            current.epoch,
            Stage::Halt {
                status,
                round,
                reason: reason.clone(),
            },
        ));
        current
            .inbox
            .neighbors()
            .cloned()
            .collect::<Vec<_>>()
            .iter()
            .for_each(|peer| self.send(peer, message.clone()));
        self.end(Outcome::new(status, round, Some(reason)));
    }

    pub(super) fn end(&mut self, mut outcome: Outcome) {
        let Some(current) = &mut self.current else {
            return;
        };
        outcome.epoch = format!("{}-{:016x}", current.epoch.counter, current.epoch.origin);
        if let Some(missing) = current.missing().filter(|missing| !missing.is_empty()) {
            let held = format!("holding the share of {}", missing.join(", "));
            outcome.reason = Some(outcome.reason.map_or(held.clone(), |reason| {
                format!("{held}, and nothing else changes: {reason}")
            }));
            outcome.status = Status::Holding;
        }
        current.phase = Phase::Ended(outcome);
        // A neighbour that exits after one solve waits for this acknowledgement.
        let heartbeat = Arc::new(Message::Heartbeat);
        current
            .inbox
            .neighbors()
            .cloned()
            .collect::<Vec<_>>()
            .iter()
            .for_each(|peer| self.send(peer, heartbeat.clone()));
        self.outputs.push_back(Output::Outcome);
    }
}
