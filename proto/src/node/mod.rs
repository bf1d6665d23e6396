//! One node's whole state machine.

mod epoch;
mod membership;
mod rounds;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use mdo_model::Problem;

use self::epoch::Current;
use crate::admm::Memory;
use crate::link::{Link, Wire};
use crate::wire::{Content, Frame, Hello, Message, Violation};
use crate::{Event, LinkState, Method, Name, Outcome, Saved, Settings, Standing, Status, View};

#[derive(Debug, Clone, PartialEq)]
pub struct Neighbor {
    pub name: Name,
    /// The edge's multicast weight, if the user sets it.
    pub weight: Option<f64>,
}

#[derive(Debug, Clone)]
pub struct NodeConfig {
    pub name: Name,
    pub problem: Arc<Problem>,
    /// Differs when the problem, the settings or the neighbours do. It never leaves the node.
    pub fingerprint: u64,
    pub settings: Settings,
    pub neighbors: Vec<Neighbor>,
    /// How long a neighbour may go without showing that it hears us.
    pub timeout: Duration,
    /// How long a lost neighbour's share is held; without a limit, for ever.
    pub release_after: Option<Duration>,
    /// Wait for every neighbour instead of going on without one. Multicast always does.
    pub wait_for_all: bool,
}

/// What the driver must do, in the order given.
#[derive(Debug)]
pub enum Output {
    Send(Name, Frame),
    /// Close the connection to this neighbour, and go on dialling it.
    Disconnect(Name),
    /// This former neighbour needs no connection any more.
    Forget(Name),
    /// Store [`Node::saved`] durably, and then publish its allocation, before any later output.
    Save,
    Event(Event),
    /// A round is complete, and [`Node::view`] shows its point.
    Round,
    /// A solve has ended, and [`Node::outcome`] says how.
    Outcome,
}

pub struct Node {
    config: NodeConfig,
    links: BTreeMap<Name, Link>,
    saved: Saved,
    memory: Memory,
    outputs: VecDeque<Output>,
    now: Duration,
    started: Duration,
    next_tick: Duration,
    seed: u64,
    /// The node has told its neighbours that it takes part.
    ready: bool,
    /// The links need looking at, and the epoch no longer fits the network.
    needs_review: bool,
    outdated: bool,
    /// Some neighbour may not know how the node stands.
    owes_introductions: bool,
    highest_epoch: u64,
    current: Option<Current>,
    leaving: bool,
}

impl Node {
    /// Times are counted from any fixed instant. `seed` must differ at every start.
    pub fn new(config: NodeConfig, saved: Option<Saved>, seed: u64, now: Duration) -> Node {
        let mut node = Node {
            links: BTreeMap::new(),
            saved: saved.unwrap_or_else(|| Saved::new(seed)),
            memory: Memory::default(),
            outputs: VecDeque::new(),
            now,
            started: now,
            next_tick: now + Link::tick(config.timeout),
            seed,
            ready: false,
            needs_review: true,
            outdated: true,
            owes_introductions: true,
            highest_epoch: 0,
            current: None,
            leaving: false,
            config,
        };
        node.match_links_to_config();
        node
    }

    /// A connection to this neighbour is up and authenticated. It replaces any earlier one.
    pub fn handle_connected(&mut self, peer: &Name, now: Duration) {
        self.now = now;
        self.drop_unsent(peer);
        if let Some(link) = self.links.get_mut(peer) {
            self.outputs
                .push_back(Output::Send(peer.clone(), link.greet(self.config.settings)));
        }
    }

    /// The connection is gone. If the peer said that it is `stopping`, there is no point in waiting for it.
    pub fn handle_disconnected(&mut self, peer: &Name, stopping: bool, now: Duration) {
        self.now = now;
        self.drop_unsent(peer);
        let Some(link) = self.links.get_mut(peer) else {
            return;
        };
        link.wire = Wire::Down;
        if stopping && link.has_session() && !link.silent {
            self.lose(peer);
        }
    }

    /// Frames belong to the connection that they were made for.
    fn drop_unsent(&mut self, peer: &Name) {
        self.outputs.retain(
            |output| !matches!(output, Output::Send(to, _) | Output::Disconnect(to) if to == peer),
        );
    }

    /// On a violation the frame is ignored and the driver must close the connection. The session survives.
    pub fn handle_frame(
        &mut self,
        peer: &Name,
        frame: Frame,
        now: Duration,
    ) -> Result<(), Violation> {
        self.now = now;
        let Some(link) = self.links.get_mut(peer) else {
            return Ok(());
        };
        let result = match (link.wire, frame.0) {
            (Wire::Down, _) => Ok(()),
            (Wire::Greeting, Content::Hello(hello)) => self.handle_hello(peer, &hello),
            (
                Wire::Up,
                Content::Data {
                    sequence,
                    acknowledged,
                    message,
                },
            ) => {
                self.needs_review |= link.parting;
                let checked = if message.is_finite() {
                    link.check(sequence, acknowledged, now)
                } else {
                    Err(Violation::NonFinite)
                };
                checked.and_then(|()| self.handle_message(peer, &message))
            }
            _ => Err(Violation::Malformed(
                "a greeting must come first, and only once",
            )),
        };
        if result.is_err() {
            self.handle_disconnected(peer, false, now);
        }
        result
    }

    fn handle_hello(&mut self, peer: &Name, hello: &Hello) -> Result<(), Violation> {
        let Some(link) = self.links.get_mut(peer) else {
            return Ok(());
        };
        let clashes = self.config.settings.clashes(&hello.settings);
        if !clashes.is_empty() {
            // The connection stays, so that the peer gets our greeting and can say the same.
            link.wire = Wire::Down;
            let clash = clashes.join(", and ");
            if link.clash.replace(clash.clone()).as_ref() != Some(&clash) {
                self.outputs
                    .push_back(Output::Event(Event::Clash(peer.clone(), clash)));
            }
            return Ok(());
        }
        let (was_live, was_away) = (link.is_live(), link.silent || !link.has_session());
        let resent = link.handle_hello(hello, self.now).inspect_err(|_| {
            link.reset();
            (self.needs_review, self.outdated) = (true, true);
        })?;
        if was_away || resent.is_none() {
            self.outputs
                .push_back(Output::Event(Event::Connected(peer.clone())));
        }
        self.outdated |= was_live && resent.is_none();
        (self.needs_review, self.owes_introductions) = (true, true);
        self.outputs.extend(
            resent
                .into_iter()
                .flatten()
                .map(|frame| Output::Send(peer.clone(), frame)),
        );
        Ok(())
    }

    fn handle_message(&mut self, peer: &Name, message: &Arc<Message>) -> Result<(), Violation> {
        if let Message::InEpoch(epoch, stage) = &**message {
            self.handle_stage(peer, *epoch, stage, message)?;
        }
        if let Some(link) = self.links.get_mut(peer) {
            link.accept();
        }
        match &**message {
            Message::Ready(introduction) => self.handle_ready(peer, *introduction),
            Message::Dismiss => self.handle_dismissal(peer),
            Message::Goodbye {
                life,
                heirs,
                shares,
            } => self.handle_goodbye(peer, *life, heirs, shares),
            Message::Heartbeat if self.links.get(peer).is_some_and(Link::owes_answer) => {
                self.send(peer, Message::Heartbeat)
            }
            Message::Heartbeat | Message::InEpoch(..) => {}
        }
        Ok(())
    }

    /// When [`Node::handle_timeout`] is next due. It never moves earlier between calls of that.
    pub fn poll_timeout(&self) -> Duration {
        self.next_tick
    }

    pub fn handle_timeout(&mut self, now: Duration) {
        self.now = now;
        if now >= self.next_tick {
            self.watch_links();
        }
    }

    /// Call until it gives nothing, after every input. A call computes at most one round.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.compute();
        self.outputs.pop_front()
    }

    /// Does the work that the next [`Node::poll_output`] would do. Returns how many outputs then need none.
    pub fn compute(&mut self) -> usize {
        if self.outputs.is_empty() && self.needs_review {
            self.review();
        }
        while self.outputs.is_empty() && self.work() {}
        self.outputs.len()
    }

    fn send(&mut self, peer: &Name, message: impl Into<Arc<Message>>) {
        if let Some(frame) = self
            .links
            .get_mut(peer)
            .and_then(|link| link.send(message.into(), self.now))
        {
            self.outputs.push_back(Output::Send(peer.clone(), frame));
        }
    }

    fn tell(&mut self, event: Event) {
        self.outputs.push_back(Output::Event(event));
    }

    fn is_patient(&self) -> bool {
        self.config.wait_for_all || self.config.settings.method == Method::Multicast
    }

    pub fn saved(&self) -> &Saved {
        &self.saved
    }

    /// How the present epoch ended, once it has.
    pub fn outcome(&self) -> Option<&Outcome> {
        self.current.as_ref().filter(|_| !self.outdated)?.outcome()
    }

    pub fn view(&self) -> Option<View<'_>> {
        self.current.as_ref()?.view()
    }

    /// The neighbours that have yet to acknowledge something that matters.
    pub fn undrained(&self) -> impl Iterator<Item = &Name> {
        self.links
            .iter()
            .filter(|(_, link)| !link.is_drained())
            .map(|(name, _)| name)
    }

    pub fn link_state(&self, peer: &Name) -> Option<LinkState> {
        let link = self.links.get(peer).filter(|link| !link.parting)?;
        let known = self.saved.known.contains_key(peer);
        let departed = !known
            && link.theirs.is_none()
            && self.saved.departed.iter().any(|gone| gone.0 == *peer);
        Some(match link.wire {
            _ if link.clash.is_some() => LinkState::Refused,
            _ if departed => LinkState::Left,
            Wire::Up => LinkState::Connected,
            _ if link.silent && (known || link.has_session()) => LinkState::Lost,
            _ if known || link.has_session() => LinkState::Reconnecting,
            _ => LinkState::Waiting,
        })
    }

    pub fn standing(&self) -> Standing {
        let neighbors = self
            .links
            .keys()
            .filter_map(|name| Some((name.clone(), self.link_state(name)?)))
            .collect();
        let needs_all = self.needs_all();
        let is_missing = |(name, link): &(&Name, &Link)| {
            let expected = needs_all && !link.parting || self.saved.known.contains_key(*name);
            expected
                && if self.ready {
                    !link.is_live() || link.silent
                } else {
                    !link.has_session()
                }
        };
        let mut missing: Vec<Name> = self
            .links
            .iter()
            .filter(is_missing)
            .map(|(name, _)| name.clone())
            .collect();
        let current = self.current.as_ref().filter(|_| !self.outdated);
        let planned = current.and_then(Current::missing);
        if let Some(planned) = planned.filter(|_| !self.is_patient()) {
            missing = planned.to_vec();
        }
        let outcome = self.outcome();
        let status = match outcome {
            _ if self.leaving => Status::Left,
            Some(outcome) => outcome.status,
            // A first survey stands still for as long as any node of the network is absent.
            None if needs_all && (planned.is_none() || !missing.is_empty()) => Status::Waiting,
            None if missing.is_empty() && current.is_some() => Status::Solving,
            None => Status::Holding,
        };
        let clashes = self.links.iter().filter_map(|(name, link)| {
            Some(format!(
                "the settings of {name} clash: {}",
                link.clash.as_ref()?
            ))
        });
        let reason = outcome
            .and_then(|outcome| outcome.reason.clone())
            .into_iter()
            .chain(clashes)
            .reduce(|a, b| format!("{a}; {b}"));
        let view = self.view();
        let round = outcome
            .map(|outcome| outcome.rounds)
            .or(view.map(|view| view.round))
            .unwrap_or(0);
        let residual = view
            .and_then(|view| view.residual)
            .or(current.and_then(|current| current.last_residual));
        Standing {
            status,
            round,
            reason,
            missing,
            residual,
            neighbors,
        }
    }
}
