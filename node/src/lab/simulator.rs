//! Many nodes in one process, on virtual time. A seed repeats a run exactly.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::time::Duration;

use mdo_proto::{Event, Frame, Name, Node, NodeConfig, Output, Saved};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::stream::Stream;
use crate::impairment::Impairment;

/// The pause before dialling again, as in the daemon.
const REDIAL: Duration = Duration::from_millis(250);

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

enum Happening {
    Dial {
        wire: usize,
    },
    Connected {
        wire: usize,
        end: usize,
        connection: u64,
    },
    Frame {
        wire: usize,
        end: usize,
        connection: u64,
        frame: Frame,
    },
    Closed {
        wire: usize,
        end: usize,
        connection: u64,
        stopping: bool,
    },
    Timer {
        host: usize,
        start: u64,
    },
}

struct Host {
    config: NodeConfig,
    node: Option<Box<Node>>,
    disk: Option<Saved>,
    /// Counts starts, so that a dead process's timer is ignored.
    start: u64,
    /// What has reached a frozen host.
    backlog: Option<Vec<Happening>>,
    /// By neighbour: the wire, and this host's end of it.
    wires: BTreeMap<Name, (usize, usize)>,
}

struct Wire {
    hosts: [usize; 2],
    names: [Name; 2],
    /// From each end to the other.
    streams: [Stream; 2],
    /// The connection that each end believes in, or zero.
    connections: [u64; 2],
    dialling: bool,
}

pub struct Simulator {
    now: Duration,
    /// Lock step puts many happenings at each instant.
    agenda: BTreeMap<Reverse<Duration>, VecDeque<Happening>>,
    hosts: Vec<Host>,
    wires: Vec<Wire>,
    numbers: HashMap<Name, usize>,
    connections: u64,
    rng: ChaCha8Rng,
    /// Hosts with outputs still to take.
    stirred: VecDeque<usize>,
    /// Heavy hosts that have been given round messages in this instant, and have yet to act on them.
    deferred: BTreeSet<usize>,
}

impl Simulator {
    pub fn new(seed: u64) -> Simulator {
        let rng = ChaCha8Rng::seed_from_u64(seed);
        Simulator {
            now: Duration::ZERO,
            agenda: BTreeMap::new(),
            hosts: Vec::new(),
            wires: Vec::new(),
            numbers: HashMap::new(),
            connections: 0,
            rng,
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
        self.hosts.push(Host {
            config,
            node: None,
            disk: None,
            start: 0,
            backlog: None,
            wires: BTreeMap::new(),
        });
        self.hosts.len() - 1
    }

    pub fn impair(&mut self, from: usize, to: usize, impairment: Impairment) {
        let (wire, end) = self.wire_between(from, to);
        let wire = &mut self.wires[wire];
        wire.streams[end] = Stream::new(impairment, &wire.names[end], &wire.names[1 - end]);
    }

    fn wire_between(&mut self, from: usize, to: usize) -> (usize, usize) {
        let names = [from, to].map(|host| self.hosts[host].config.name.clone());
        if let Some(&found) = self.hosts[from].wires.get(&names[1]) {
            return found;
        }
        let wire = self.wires.len();
        self.hosts[from].wires.insert(names[1].clone(), (wire, 0));
        self.hosts[to].wires.insert(names[0].clone(), (wire, 1));
        self.wires.push(Wire {
            hosts: [from, to],
            names,
            streams: Default::default(),
            connections: [0; 2],
            dialling: false,
        });
        (wire, 0)
    }

    /// The host's node, if it is running and not frozen.
    pub fn node(&self, host: usize) -> Option<&Node> {
        self.hosts[host]
            .node
            .as_deref()
            .filter(|_| self.hosts[host].backlog.is_none())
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
        let (due, start) = (node.poll_timeout(), entry.start);
        entry.node = Some(Box::new(node));
        self.schedule(due, Happening::Timer { host, start });
        self.dial_neighbors(host);
    }

    pub fn kill(&mut self, host: usize) {
        let entry = &mut self.hosts[host];
        (entry.node, entry.backlog, entry.start) = (None, None, entry.start + 1);
        entry
            .wires
            .values()
            .for_each(|&(wire, end)| self.wires[wire].connections[end] = 0);
    }

    /// Loses the host's stored state, as a damaged file does.
    pub fn wipe(&mut self, host: usize) {
        self.kill(host);
        self.hosts[host].disk = None;
    }

    /// Stops the host cleanly, which its neighbours hear of.
    pub fn stop(&mut self, host: usize) {
        for (wire, end) in self.hosts[host].wires.values().copied().collect::<Vec<_>>() {
            self.close(wire, end, true);
        }
        self.kill(host);
    }

    pub fn freeze(&mut self, host: usize) {
        self.hosts[host].backlog.get_or_insert_default();
    }

    pub fn thaw(&mut self, host: usize) {
        self.hosts[host]
            .backlog
            .take()
            .into_iter()
            .flatten()
            .for_each(|happening| self.schedule(self.now, happening));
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
        let (wire, _) = self.wire_between(a, b);
        for end in 0..2 {
            self.schedule(
                self.now,
                Happening::Closed {
                    wire,
                    end,
                    connection: self.wires[wire].connections[end],
                    stopping: false,
                },
            );
        }
    }

    fn dial_neighbors(&mut self, host: usize) {
        let listed: Vec<usize> = self.hosts[host]
            .config
            .neighbors
            .iter()
            .filter_map(|neighbor| self.numbers.get(&neighbor.name).copied())
            .collect();
        for other in listed {
            let (wire, _) = self.wire_between(host, other);
            self.dial_in(wire, Duration::ZERO);
        }
        self.stirred.push_back(host);
    }

    fn dial_in(&mut self, wire: usize, pause: Duration) {
        if !std::mem::replace(&mut self.wires[wire].dialling, true) {
            self.schedule(self.now + pause, Happening::Dial { wire });
        }
    }

    fn dial(&mut self, number: usize) {
        self.wires[number].dialling = false;
        let wire = &self.wires[number];
        let wants = |end: usize| {
            self.hosts[wire.hosts[end]]
                .node
                .as_ref()
                .is_some_and(|node| node.link_state(&wire.names[1 - end]).is_some())
        };
        if !wants(0) || !wants(1) || !wire.connections.contains(&0) {
            return;
        }
        if !(0..2)
            .all(|end| self.node(wire.hosts[end]).is_some() && wire.streams[end].is_open(self.now))
        {
            return self.dial_in(number, REDIAL);
        }
        // The TLS handshake and the greetings take two round trips.
        let ready = self.now + 2 * (wire.streams[0].delay() + wire.streams[1].delay());
        self.connections += 1;
        (0..2).for_each(|end| {
            self.schedule(
                ready,
                Happening::Connected {
                    wire: number,
                    end,
                    connection: self.connections,
                },
            )
        });
        self.wires[number].dialling = true;
        self.schedule(ready + REDIAL, Happening::Dial { wire: number });
    }

    fn close(&mut self, number: usize, end: usize, stopping: bool) {
        let wire = &mut self.wires[number];
        let connection = std::mem::take(&mut wire.connections[end]);
        if connection != 0 && wire.streams[end].is_open(self.now) {
            let heard = self.now + wire.streams[end].delay();
            self.schedule(
                heard,
                Happening::Closed {
                    wire: number,
                    end: 1 - end,
                    connection,
                    stopping,
                },
            );
        }
        self.dial_in(number, REDIAL);
    }

    fn schedule(&mut self, at: Duration, happening: Happening) {
        self.agenda
            .entry(Reverse(at))
            .or_default()
            .push_back(happening);
    }

    /// Does the next thing due by `until`. If there is none, moves the clock there and returns false.
    pub fn step(&mut self, until: Duration, watcher: &mut Watcher) -> bool {
        if let Some(host) = self.stirred.pop_front() {
            self.drain(host, usize::MAX, watcher);
            return true;
        }
        let Some(mut due) = self.agenda.last_entry().filter(|due| due.key().0 <= until) else {
            self.now = self.now.max(until);
            return false;
        };
        self.now = due.key().0;
        match due.get_mut().pop_front() {
            Some(happening) => self.deliver(happening, watcher),
            None => {
                due.remove();
                self.drain_deferred(watcher);
            }
        }
        true
    }

    fn deliver(&mut self, happening: Happening, watcher: &mut Watcher) {
        let host = match happening {
            Happening::Dial { wire } => return self.dial(wire),
            Happening::Timer { host, .. } => host,
            Happening::Connected { wire, end, .. }
            | Happening::Frame { wire, end, .. }
            | Happening::Closed { wire, end, .. } => self.wires[wire].hosts[end],
        };
        let defers = self.hosts[host].config.problem.variables().len() >= HEAVY
            && matches!(&happening, Happening::Frame { frame, .. } if frame.is_round());
        if !defers && self.deferred.remove(&host) {
            self.drain(host, usize::MAX, watcher);
        }
        let (entry, now) = (&mut self.hosts[host], self.now);
        let Some(node) = &mut entry.node else { return };
        if let Some(backlog) = &mut entry.backlog {
            return backlog.push(happening);
        }
        match happening {
            Happening::Timer { start, .. } if start == entry.start => {
                node.handle_timeout(now);
                let due = node.poll_timeout();
                self.schedule(due, Happening::Timer { host, start });
            }
            Happening::Connected {
                wire,
                end,
                connection,
            } => {
                let wire = &mut self.wires[wire];
                wire.connections[end] = connection;
                wire.streams[end].reopen();
                node.handle_connected(&wire.names[1 - end], now);
            }
            Happening::Frame {
                wire,
                end,
                connection,
                frame,
            } if self.wires[wire].connections[end] == connection => {
                if let Err(violation) =
                    node.handle_frame(&self.wires[wire].names[1 - end], frame, now)
                {
                    watcher(
                        now,
                        host,
                        node,
                        Notice::Event(&Event::Warning(format!("refused {violation}"))),
                    );
                    self.close(wire, end, false);
                }
            }
            Happening::Closed {
                wire,
                end,
                connection,
                stopping,
            } if self.wires[wire].connections[end] == connection => {
                node.handle_disconnected(&self.wires[wire].names[1 - end], stopping, now);
                self.wires[wire].connections[end] = 0;
                self.dial_in(wire, Duration::ZERO);
            }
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
                    let Some(&(number, end)) = entry.wires.get(&peer) else {
                        continue;
                    };
                    let wire = &mut self.wires[number];
                    let (connection, way_back) =
                        (wire.connections[end], wire.streams[1 - end].delay());
                    if let Some(arrival) = wire.streams[end]
                        .send(now, way_back, || frame.encoded_len())
                        .filter(|_| connection != 0)
                    {
                        self.schedule(
                            arrival,
                            Happening::Frame {
                                wire: number,
                                end: 1 - end,
                                connection,
                                frame,
                            },
                        );
                    }
                }
                Output::Disconnect(peer) | Output::Forget(peer) => {
                    if let Some(&(wire, end)) = entry.wires.get(&peer) {
                        self.close(wire, end, false);
                    }
                }
                Output::Save => {
                    entry.disk = Some(node.saved().clone());
                    watcher(now, host, node, Notice::Saved);
                }
                Output::Event(event) => watcher(now, host, node, Notice::Event(&event)),
                Output::Round => watcher(now, host, node, Notice::Round),
                Output::Outcome => watcher(now, host, node, Notice::Outcome),
            }
        }
    }
}
