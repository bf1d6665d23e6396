//! Many nodes in one process, on virtual time. A seed repeats a run exactly.
//!
//! This file runs the hosts. `fabric` is the network between them, and `agenda` the order of what happens.

mod agenda;
mod fabric;
mod stream;

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::time::Duration;

use mdo_proto::{Event, Frame, Name, Node, NodeConfig, Output, Saved};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use self::agenda::Agenda;
use self::fabric::{Fabric, Happening, Port};
use crate::impairment::Impairment;

/// Hosts with this many variables compute their rounds side by side, on all cores.
const HEAVY: usize = 64;

/// What a host did, for whoever watches the run.
pub enum Notice<'a> {
    Sent(&'a Frame),
    Saved,
    Event(&'a Event),
    Round,
    Outcome,
}

/// Called with the time, the host's number and its node.
pub type Watcher<'a> = dyn FnMut(Duration, usize, &Node, Notice) + 'a;

struct Host {
    config: NodeConfig,
    node: Option<Box<Node>>,
    disk: Option<Saved>,
    /// Counts starts, so that a dead process's timer is ignored.
    start: u64,
    /// What has reached a frozen host.
    backlog: Option<Vec<Happening>>,
}

impl Host {
    fn awake_node(&self) -> Option<&Node> {
        self.node.as_deref().filter(|_| self.backlog.is_none())
    }

    fn lists(&self, neighbor: &Name) -> bool {
        let mut neighbors = self.config.neighbors.iter();
        neighbors.any(|listed| listed.name == *neighbor)
    }

    fn wants(&self, neighbor: &Name) -> bool {
        let node = self.node.as_ref();
        node.is_some_and(|node| node.link_state(neighbor).is_some())
    }
}

pub struct Simulator {
    now: Duration,
    agenda: Agenda<Happening>,
    fabric: Fabric,
    hosts: Vec<Host>,
    numbers: HashMap<Name, usize>,
    rng: ChaCha8Rng,
    /// Hosts with outputs still to take.
    stirred: VecDeque<usize>,
    /// Heavy hosts that have been given round messages in this instant, and have yet to act on them.
    deferred: BTreeSet<usize>,
}

impl Simulator {
    pub fn new(seed: u64) -> Simulator {
        Simulator {
            now: Duration::ZERO,
            agenda: Agenda::new(),
            fabric: Fabric::default(),
            hosts: Vec::new(),
            numbers: HashMap::new(),
            rng: ChaCha8Rng::seed_from_u64(seed),
            stirred: VecDeque::new(),
            deferred: BTreeSet::new(),
        }
    }

    pub fn now(&self) -> Duration {
        self.now
    }

    /// Adds a host that is not yet running, and returns its number.
    pub fn add_host(&mut self, config: NodeConfig) -> usize {
        self.numbers.insert(config.name.clone(), self.hosts.len());
        self.fabric.add_host(config.name.clone());
        self.hosts.push(Host {
            config,
            node: None,
            disk: None,
            start: 0,
            backlog: None,
        });
        self.hosts.len() - 1
    }

    pub fn impair(&mut self, from: usize, to: usize, impairment: Impairment) {
        let port = self.fabric.port_between(from, to);
        self.fabric.impair(port, impairment);
    }

    /// The host's node, if it is running and not frozen.
    pub fn node(&self, host: usize) -> Option<&Node> {
        self.hosts[host].awake_node()
    }

    /// What the host has stored, and so published.
    pub fn disk(&self, host: usize) -> Option<&Saved> {
        self.hosts[host].disk.as_ref()
    }

    /// Starts the host from its stored state, after killing it if it runs.
    pub fn start(&mut self, host: usize) {
        self.kill(host);
        let entry = &mut self.hosts[host];
        let node = Node::new(
            entry.config.clone(),
            entry.disk.clone(),
            self.rng.random(),
            self.now,
        );
        let start = entry.start;
        self.agenda
            .push(node.poll_timeout(), Happening::Timer { host, start });
        entry.node = Some(Box::new(node));
        self.dial_neighbors(host);
        for port in self.fabric.ports_of(host) {
            if self.is_unlisted(port.far_end()) {
                self.fabric.dial_at(port, self.now, &mut self.agenda);
            }
        }
    }

    pub fn kill(&mut self, host: usize) {
        let entry = &mut self.hosts[host];
        entry.node = None;
        entry.backlog = None;
        entry.start += 1;
        for port in self.fabric.ports_of(host) {
            self.fabric.forget(port);
        }
    }

    /// Loses the host's stored state, as a damaged file does.
    pub fn wipe(&mut self, host: usize) {
        self.kill(host);
        self.hosts[host].disk = None;
    }

    /// Stops the host cleanly, which its neighbours hear of.
    pub fn stop(&mut self, host: usize) {
        for port in self.fabric.ports_of(host) {
            self.close(port, true);
        }
        self.kill(host);
    }

    pub fn freeze(&mut self, host: usize) {
        self.hosts[host].backlog.get_or_insert_default();
    }

    pub fn thaw(&mut self, host: usize) {
        for happening in self.hosts[host].backlog.take().unwrap_or_default() {
            self.agenda.push(self.now, happening);
        }
        self.stirred.push_back(host);
    }

    /// Gives the host a new file, which it reloads if it is running.
    pub fn reload(&mut self, host: usize, config: NodeConfig) {
        let entry = &mut self.hosts[host];
        entry.config = config.clone();
        if let Some(node) = &mut entry.node {
            node.reload(config, self.now);
            self.dial_neighbors(host);
        }
    }

    /// Makes the host leave. It runs on, with nothing to do, until it is stopped.
    pub fn leave(&mut self, host: usize) {
        if let Some(node) = &mut self.hosts[host].node {
            node.leave(self.now);
            self.stirred.push_back(host);
        }
    }

    /// Drops the connection between two hosts, as both at once notice.
    pub fn break_connection(&mut self, a: usize, b: usize) {
        let port = self.fabric.port_between(a, b);
        self.fabric.sever(port, self.now, &mut self.agenda);
    }

    /// Does the next thing due by `until`. If there is none, moves the clock there and returns false.
    pub fn step(&mut self, until: Duration, watcher: &mut Watcher) -> bool {
        if let Some(host) = self.stirred.pop_front() {
            self.drain(host, usize::MAX, watcher);
            return true;
        }
        let Some(due) = self.agenda.pop(until) else {
            self.now = self.now.max(until);
            return false;
        };
        self.now = due.at;
        match due.item {
            Some(happening) => self.deliver(happening, watcher),
            None => self.drain_deferred(watcher),
        }
        true
    }

    fn dial_neighbors(&mut self, host: usize) {
        for neighbor in &self.hosts[host].config.neighbors {
            if let Some(&other) = self.numbers.get(&neighbor.name) {
                let port = self.fabric.port_between(host, other);
                self.fabric.dial_at(port, self.now, &mut self.agenda);
            }
        }
        self.stirred.push_back(host);
    }

    fn dial(&mut self, port: Port) {
        let wants = |host: usize, neighbor: &Name| self.hosts[host].wants(neighbor);
        let is_awake = |host: usize| self.hosts[host].awake_node().is_some();
        match port.both().into_iter().find(|&end| self.is_unlisted(end)) {
            Some(end) => self
                .fabric
                .dial_unlisted(end, self.now, &mut self.agenda, is_awake),
            None => self
                .fabric
                .dial(port, self.now, &mut self.agenda, wants, is_awake),
        }
    }

    /// Whether this end's running host dials one whose file does not list it.
    fn is_unlisted(&self, port: Port) -> bool {
        let [caller, called] = [port, port.far_end()].map(|end| &self.hosts[self.fabric.host(end)]);
        let (caller_name, called_name) = (&caller.config.name, &called.config.name);
        caller.node.is_some()
            && !called.wants(caller_name)
            && !called.lists(caller_name)
            && caller.lists(called_name)
    }

    fn close(&mut self, port: Port, stopping: bool) {
        self.fabric
            .close(port, stopping, self.now, &mut self.agenda);
    }

    fn deliver(&mut self, happening: Happening, watcher: &mut Watcher) {
        let host = match happening {
            Happening::Dial(port) => return self.dial(port),
            Happening::Timer { host, .. } => host,
            Happening::Unlisted(port)
            | Happening::Connected { port, .. }
            | Happening::Frame { port, .. }
            | Happening::Closed { port, .. } => self.fabric.host(port),
        };
        let defers = self.hosts[host].config.problem.variables().len() >= HEAVY
            && matches!(&happening, Happening::Frame { frame, .. } if frame.is_round());
        if !defers && self.deferred.remove(&host) {
            self.drain(host, usize::MAX, watcher);
        }
        let now = self.now;
        let entry = &mut self.hosts[host];
        let Some(node) = &mut entry.node else { return };
        if let Some(backlog) = &mut entry.backlog {
            return backlog.push(happening);
        }
        match happening {
            Happening::Timer { start, .. } if start == entry.start => {
                node.handle_timeout(now);
                self.agenda
                    .push(node.poll_timeout(), Happening::Timer { host, start });
            }
            Happening::Connected { port, connection } => {
                self.fabric.accept(port, connection);
                let peer = self.fabric.peer(port);
                if node.link_state(peer).is_some() {
                    node.handle_connected(peer, now);
                } else {
                    // It was removed during the handshake, which the daemon would have broken off.
                    self.close(port, false);
                }
            }
            Happening::Frame {
                port,
                connection,
                frame,
            } if self.fabric.believes_in(port, connection) => {
                if let Err(violation) = node.handle_frame(self.fabric.peer(port), frame, now) {
                    let warning = Event::Warning(format!("refused {violation}"));
                    watcher(now, host, node, Notice::Event(&warning));
                    self.close(port, false);
                }
            }
            Happening::Closed {
                port,
                connection,
                stopping,
            } if self.fabric.believes_in(port, connection) => {
                node.handle_disconnected(self.fabric.peer(port), stopping, now);
                self.fabric.forget(port);
                self.fabric.dial_at(port, now, &mut self.agenda);
            }
            Happening::Unlisted(port) if !self.fabric.is_connected(port) => {
                node.handle_removed(self.fabric.peer(port), now);
            }
            // It was meant for an earlier process or connection.
            _ => {}
        }
        if defers {
            self.deferred.insert(host);
        } else {
            self.drain(host, usize::MAX, watcher);
        }
    }

    /// Nodes share nothing and their outputs are taken in order, so the threads cannot change the run.
    fn drain_deferred(&mut self, watcher: &mut Watcher) {
        while !self.deferred.is_empty() {
            let deferred = std::mem::take(&mut self.deferred);
            let hosts = self
                .hosts
                .iter_mut()
                .enumerate()
                .filter(|(host, _)| deferred.contains(host));
            let nodes: Vec<_> = hosts
                .filter_map(|(host, entry)| Some((host, entry.node.as_mut()?)))
                .collect();
            let ready: Vec<_> = nodes
                .into_par_iter()
                .with_max_len(1)
                .map(|(host, node)| (host, node.compute()))
                .collect();
            for (host, outputs) in ready {
                if outputs > 0 && self.hosts[host].backlog.is_none() {
                    self.drain(host, outputs, watcher);
                    self.deferred.insert(host);
                }
            }
        }
    }

    /// Carries out at most `most` of the host's outputs.
    fn drain(&mut self, host: usize, most: usize, watcher: &mut Watcher) {
        let now = self.now;
        for _ in 0..most {
            let entry = &mut self.hosts[host];
            let Some(node) = entry.node.as_mut().filter(|_| entry.backlog.is_none()) else {
                return;
            };
            let Some(output) = node.poll_output() else {
                return;
            };
            match output {
                Output::Send(peer, frame) => {
                    watcher(now, host, node, Notice::Sent(&frame));
                    if let Some(port) = self.fabric.port_to(host, &peer) {
                        self.fabric.send(port, frame, now, &mut self.agenda);
                    }
                }
                Output::Disconnect(peer) | Output::Forget(peer) => {
                    if let Some(port) = self.fabric.port_to(host, &peer) {
                        self.close(port, false);
                    }
                }
                Output::Save => {
                    entry.disk = Some(node.saved().clone());
                    watcher(now, host, node, Notice::Saved);
                }
                Output::Event(event) => watcher(now, host, node, Notice::Event(&event)),
                Output::Step(step) => node.finish_step(step.run(), now),
                Output::Round => watcher(now, host, node, Notice::Round),
                Output::Outcome => watcher(now, host, node, Notice::Outcome),
            }
        }
    }
}
