//! Runs either method in lock step with the neighbours.

use std::sync::Arc;

use super::epoch::{Current, Phase};
use super::{Node, Output};
use crate::admm::Admm;
use crate::ledger::Settlement;
use crate::lockstep::{Lockstep, body};
use crate::multicast::{Halt, Multicast, default_weight};
use crate::plan::{Overview, Part, Work};
use crate::wire::{Body, Message, Stage, Violation};
use crate::{Event, Method, Name, Outcome, Status, View};

enum Running {
    Multicast {
        method: Box<Multicast>,
        checkpoint_rounds: u64,
        warned: bool,
    },
    Admm(Box<Admm>),
}

pub(super) struct Solver {
    running: Running,
    next: Next,
}

enum Next {
    Send {
        first: bool,
    },
    Receive,
    /// The driver gets a look at the last round's point first.
    Lower(Box<(Outcome, Option<Settlement>)>),
}

/// What a plan leads to.
pub(super) enum Start {
    Solve(Box<Solver>),
    /// Every member reads this from the plan.
    Stay(String),
    /// Only this member knows.
    Halt(Halt),
}

impl Solver {
    pub fn view(&self) -> View<'_> {
        match &self.running {
            Running::Multicast { method, .. } => method.view(),
            Running::Admm(method) => method.view(),
        }
    }
}

impl Node {
    pub(super) fn make_solver(
        &self,
        overview: &Overview,
        part: &Part,
        inbox: &Lockstep,
    ) -> Result<Start, Violation> {
        let config = &self.config;
        let same_links = part
            .links
            .iter()
            .map(|link| &link.name)
            .eq(inbox.neighbors());
        let running = match (&overview.work, config.settings.method) {
            (Work::Blocked(reason), _) => return Ok(Start::Stay(reason.clone())),
            (Work::Admm(schedule), Method::Admm)
                if same_links && part.fits(config.problem.variables().len(), schedule) =>
            {
                let held = (!overview.missing.is_empty()).then_some(&self.saved);
                Running::Admm(Box::new(Admm::new(
                    &config.name,
                    &config.problem,
                    config.settings,
                    schedule,
                    part,
                    held,
                    &self.memory,
                )))
            }
            (
                Work::Multicast {
                    variables,
                    run,
                    resume,
                    checkpoint_rounds,
                },
                Method::Multicast,
            ) if same_links && *checkpoint_rounds > 0 => {
                let method = self.edge_weights().and_then(|weights| {
                    let mut method = Multicast::new(
                        &config.name,
                        &config.problem,
                        config.settings,
                        variables,
                        weights,
                        *run,
                        config.fingerprint,
                    )?;
                    let checkpoint = self
                        .saved
                        .checkpoints
                        .iter()
                        .find(|point| point.run == *run && Some(point.round) == *resume);
                    checkpoint
                        .map_or(Ok(()), |checkpoint| method.resume(checkpoint))
                        .map(|()| method)
                });
                match method {
                    Ok(method) => Running::Multicast {
                        method: Box::new(method),
                        checkpoint_rounds: *checkpoint_rounds,
                        warned: false,
                    },
                    Err(halt) => return Ok(Start::Halt(halt)),
                }
            }
            _ => return Err(Violation::Malformed("the plan does not fit this node")),
        };
        Ok(Start::Solve(Box::new(Solver {
            running,
            next: Next::Send { first: true },
        })))
    }

    /// Each edge's weight: what either end's file says, or else what the two degrees give.
    fn edge_weights(&self) -> Result<Vec<(Name, f64)>, Halt> {
        let introductions = self
            .links
            .iter()
            .filter_map(|(name, link)| Some((name, link.ours?, link.theirs?)));
        introductions
            .map(|(name, ours, theirs)| match (ours.weight, theirs.weight) {
                (Some(a), Some(b)) if a != b => Err((
                    Status::Failed,
                    format!(
                        "the `weight` of an edge is {a} at {} and {b} at {name}; make them equal",
                        self.config.name
                    ),
                )),
                (a, b) => Ok((
                    name.clone(),
                    a.or(b)
                        .unwrap_or(default_weight(ours.degree as usize, theirs.degree as usize)),
                )),
            })
            .collect()
    }

    pub(super) fn start(&mut self, start: Start, members: u32) {
        match start {
            Start::Stay(reason) => self.end(Outcome::new(Status::Failed, 0, Some(reason))),
            Start::Halt((status, reason)) => self.halt(status, 0, reason),
            Start::Solve(solver) => {
                let neighbors = self
                    .current
                    .as_ref()
                    .map_or(0, |current| current.inbox.neighbors().len() as u32);
                self.tell(Event::Started {
                    members,
                    neighbors,
                    round: solver.view().round,
                });
                if let Some(current) = &mut self.current {
                    current.phase = Phase::Solving(solver);
                }
            }
        }
    }

    /// Sends a round's messages, or takes in the neighbours'. Returns false if those have yet to arrive.
    pub(super) fn advance_round(&mut self) -> bool {
        let Some(Current {
            phase: Phase::Solving(solver),
            inbox,
            last_residual,
            ..
        }) = &mut self.current
        else {
            return false;
        };
        match std::mem::replace(&mut solver.next, Next::Receive) {
            Next::Send { first } => self.send_round(first),
            Next::Receive => {
                let Some(messages) = inbox.pop() else {
                    return false;
                };
                match solver.receive(&messages) {
                    Ok(()) => self.outputs.push_back(Output::Round),
                    Err(link) => {
                        let (peer, round) = (
                            inbox.neighbors().nth(link).cloned().unwrap_or_default(),
                            solver.view().round,
                        );
                        self.halt(
                            Status::Failed,
                            round,
                            format!(
                                "{peer} sent {} a message that does not fit the round",
                                self.config.name
                            ),
                        );
                    }
                }
            }
            Next::Lower(end) => {
                *last_residual = solver.view().residual;
                // A part that was cut off may have ended at prices far from the whole network's.
                if let (Running::Admm(method), Some(Settlement { whole: true, .. })) =
                    (&solver.running, &end.1)
                {
                    self.memory = method.memory();
                }
                self.lower(end.0, end.1);
            }
        }
        true
    }

    fn send_round(&mut self, first: bool) {
        let Some(Current {
            phase: Phase::Solving(solver),
            epoch,
            inbox,
            ..
        }) = &mut self.current
        else {
            return;
        };
        let in_round =
            |round: u64, body: Body| Arc::new(Message::InEpoch(*epoch, Stage::Round(round, body)));
        let messages: Vec<Arc<Message>> = match &mut solver.running {
            Running::Admm(method) => {
                if !first {
                    method.next_round();
                }
                let round = method.round();
                method
                    .messages()
                    .into_iter()
                    .map(|exchange| in_round(round, Body::Admm(exchange)))
                    .collect()
            }
            Running::Multicast {
                method,
                checkpoint_rounds,
                warned,
            } => {
                if !first {
                    if method.round() > 0 && method.round() % *checkpoint_rounds == 0 {
                        let checkpoint = method.checkpoint();
                        let previous = checkpoint.round - *checkpoint_rounds;
                        self.saved
                            .checkpoints
                            .retain(|point| point.run == checkpoint.run && point.round == previous);
                        self.saved.checkpoints.push(checkpoint);
                        self.outputs.push_back(Output::Save);
                    }
                    method.next_round();
                }
                let (round, step) = (method.round(), method.step());
                if method.fell_back && !std::mem::replace(warned, true) {
                    let warning = format!(
                        "equation 4.1 met an infinite gradient in round {round}; the exact step stands in for such rounds"
                    );
                    self.outputs
                        .push_back(Output::Event(Event::Warning(warning)));
                }
                match step {
                    Ok(body) => vec![in_round(round, body); inbox.neighbors().len()],
                    Err((status, reason)) => return self.halt(status, round, reason),
                }
            }
        };
        for (peer, message) in inbox.neighbors().zip(messages) {
            if let Some(frame) = self
                .links
                .get_mut(peer)
                .and_then(|link| link.send(message, self.now))
            {
                self.outputs.push_back(Output::Send(peer.clone(), frame));
            }
        }
    }
}

impl Solver {
    /// A message that does not fit the round gives its position.
    fn receive(&mut self, messages: &[Arc<Message>]) -> Result<(), usize> {
        let end = match &mut self.running {
            Running::Multicast { method, .. } => {
                let round = method.round();
                method.mix(messages.iter().map(|message| body(message, round)))?;
                method.is_last_round().then(|| (method.outcome(), None))
            }
            Running::Admm(method) => {
                let exchanges = messages.iter().enumerate().map(|(link, message)| {
                    match body(message, method.round()) {
                        Some(Body::Admm(exchange)) if method.fits(link, exchange) => Ok(exchange),
                        _ => Err(link),
                    }
                });
                let exchanges = exchanges.collect::<Result<Vec<_>, _>>()?;
                method.advance(&exchanges)
            }
        };
        self.next = end.map_or(Next::Send { first: false }, |end| {
            Next::Lower(Box::new(end))
        });
        Ok(())
    }
}
