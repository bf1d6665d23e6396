//! Plays a script's turns, with the safety rule checked at every write and the rest at quiet moments.

use std::time::Duration;

use mdo_node::lab::simulator::Notice;
use mdo_proto::{LinkState, Status};

use super::history::History;
use super::liveness::Group;
use super::network::{Hosts, Network, TIMEOUT, host_name};
use super::optimum;
use super::published::Published;
use super::safety::Safety;
use super::script::{Action, Script};
use super::tally::Tally;

/// A flapping link is held down for 16 timeouts, a held node then retries within 8, and 8 are to spare.
const LONGEST_QUIET_TIMEOUTS: u32 = 32;
/// Leases run out one after the other if a node must first give up waiting.
const LONGEST_QUIET_LEASES: u32 = 2;
/// Every loss is noticed within 1.25 timeouts, so nothing is pending after so long without a change.
const STILLNESS: Duration = Duration::from_millis(TIMEOUT.as_millis() as u64 * 3 / 2);
/// How often a quiet network is looked at.
const LOOK: Duration = Duration::from_secs(TIMEOUT.as_secs() / 2);

pub struct World {
    pub network: Network,
    pub history: History,
    pub tally: Tally,
    safety: Safety,
    /// When an amount last changed, or something was done.
    stirred_at: Duration,
    is_traced: bool,
}

/// What a quiet network has been found to allow.
struct Verdict {
    tightened: Safety,
    users_judged: u64,
}

pub fn play(script: &Script) -> Result<(), String> {
    let mut world = World::new(script);
    for turn in &script.turns {
        world.run(Duration::from_nanos(turn.nanoseconds), turn.writes)?;
        if let Some(action) = &turn.action {
            world.act(turn.host, action)?;
        }
    }
    world.act(0, &Action::Recover)
}

impl World {
    /// Starts the script's network, and takes none of its turns.
    pub fn new(script: &Script) -> World {
        let network = Network::start(script);
        World {
            history: History::new(&network),
            tally: Tally::default(),
            safety: Safety::new(&network),
            stirred_at: Duration::ZERO,
            is_traced: std::env::var_os("MDO_TEST_TRACE").is_some_and(|value| value == "1"),
            network,
        }
    }

    /// The files, and how each host stands.
    pub fn describe(&self) -> String {
        let mut text = format!("at {:?}\n{}", self.network.now(), self.network.files());
        for host in self.network.hosts() {
            let standing = self
                .network
                .simulator
                .node(host)
                .map(|node| node.standing());
            text += &format!("n{host}: {:?} {standing:?}\n", self.safety.published[host]);
        }
        text
    }

    /// Runs for this long, or until there have been this many writes.
    pub fn run(&mut self, length: Duration, writes: Option<u32>) -> Result<(), String> {
        let World {
            network,
            safety,
            tally,
            stirred_at,
            is_traced,
            ..
        } = self;
        let until = network.now() + length;
        let mut written = 0;
        let mut verdict = Ok(());
        let mut is_due = true;
        while is_due && verdict.is_ok() && writes.is_none_or(|writes| written < writes) {
            is_due = network
                .simulator
                .step(until, &mut |now, host, node, notice| {
                    if *is_traced {
                        trace(now, host, node, &notice);
                    }
                    if matches!(notice, Notice::Saved) && verdict.is_ok() {
                        let published = Published::read(host, node.saved());
                        if published != safety.published[host] {
                            *stirred_at = now;
                        }
                        written += 1;
                        safety.record(host, published, now);
                        verdict = safety.check(now);
                    }
                });
            if safety.excuses.pass_time(network.now()) && verdict.is_ok() {
                verdict = safety.check(network.now());
            }
        }
        tally.add("check of a write", written.into());
        verdict
    }

    pub fn act(&mut self, host: usize, action: &Action) -> Result<(), String> {
        if self.is_traced {
            println!(
                "{:>12.6} n{host} ACTION {action:?}",
                self.network.now().as_secs_f64()
            );
        }
        self.stirred_at = self.network.now();
        match action {
            Action::Quiet => self.settle(),
            Action::Recover => self.recover(),
            _ => {
                self.network.act(host, action);
                self.history.follow(host, action, &self.network);
                self.safety.follow(host, action, &self.network);
                self.safety.check(self.network.now())
            }
        }
    }

    fn recover(&mut self) -> Result<(), String> {
        self.act(0, &Action::Heal)?;
        for host in self.network.leavers() {
            self.act(host, &Action::Evict)?;
        }
        for host in self.network.members.clone() {
            for action in [Action::Thaw, Action::Restart] {
                if !self.network.is_running(host) {
                    self.act(host, &action)?;
                }
            }
        }
        self.settle()
    }

    fn settle(&mut self) -> Result<(), String> {
        let leases = self.network.lease.unwrap_or_default() * LONGEST_QUIET_LEASES;
        let deadline = self.network.now() + TIMEOUT * LONGEST_QUIET_TIMEOUTS + leases;
        let verdict = loop {
            self.run(LOOK, None)?;
            let groups = self.groups();
            if self.network.now() >= deadline {
                self.tally.add("quiet to its deadline", 1);
                break self.judge(&groups)?;
            }
            if let Some(Ok(verdict)) = self.is_still(&groups).then(|| self.judge(&groups)) {
                break verdict;
            }
        };
        self.safety = verdict.tightened;
        if self.network.is_whole() {
            self.tally.add("check of the optimum", 1);
            self.tally
                .add("check of a kept share", self.history.kept.len() as u64);
            let members = self.network.members.iter().copied();
            let held = members.filter(|&host| self.is_held(host)).collect();
            self.history.begin_calm(&self.network, &self.safety, &held);
        } else {
            let kind = if self.network.lease.is_some() {
                "check of full use after a lease"
            } else {
                "check of full use"
            };
            self.tally.add(kind, verdict.users_judged);
        }
        Ok(())
    }

    /// Who can solve together. Without a lease, a node with an empty disk waits for all its neighbours.
    fn groups(&self) -> Vec<Hosts> {
        let network = &self.network;
        let mut waiting = Hosts::new();
        while network.lease.is_none() {
            let waits = |host: &usize| {
                !network.has_all_neighbors(*host) || !network.listed[*host].is_disjoint(&waiting)
            };
            let more: Hosts = self
                .safety
                .blanks()
                .filter(|host| network.members.contains(host))
                .filter(waits)
                .collect();
            if more == waiting {
                break;
            }
            waiting = more;
        }
        network.groups(&waiting)
    }

    fn is_still(&self, groups: &[Hosts]) -> bool {
        let now = self.network.now();
        let has_settled = |host: usize, group: &Hosts| {
            let node = self.network.simulator.node(host).unwrap();
            let linked = group
                .iter()
                .filter(|&&other| self.network.is_linked(host, other));
            let is_connected =
                |&other: &usize| node.link_state(&host_name(other)) == Some(LinkState::Connected);
            let missing = node.standing().missing;
            let is_missed =
                |&other: &usize| missing.contains(&host_name(other)) && !self.is_held(other);
            node.outcome().is_some()
                && linked.into_iter().all(is_connected)
                && !group.iter().any(is_missed)
        };
        now >= self.stirred_at + STILLNESS
            && !self.safety.excuses.is_about_to_be_told(now)
            && groups
                .iter()
                .all(|group| group.iter().all(|&host| has_settled(host, group)))
    }

    /// While some are absent, a good change may have no answer either.
    fn is_held(&self, host: usize) -> bool {
        let has_no_answer = matches!(
            self.network.status(host),
            Some(Status::Infeasible | Status::Unbounded)
        );
        let may_be_held = !self.network.is_whole() && self.history.reshaped.contains(&host);
        self.network.terms[host].is_hopeless()
            || may_be_held && has_no_answer
            || self.has_met_a_shortage(host)
    }

    /// A newcomer, or a change, is rightly held if its floor does not fit beside the shares that are kept.
    fn has_met_a_shortage(&self, host: usize) -> bool {
        let World {
            network,
            history,
            safety,
            ..
        } = self;
        let is_new = history.reshaped.contains(&host)
            || history.wiped.contains(&host)
            || history.has_new_floor.contains(&host);
        if !is_new || !network.says_it_is_held(host) {
            return false;
        }
        let others = network
            .members
            .iter()
            .filter(|&&other| other != host && network.says_it_is_held(other));
        let kept = others.map(|&other| (other, safety.used(other))).collect();
        optimum::shortages(network, &kept)
            .iter()
            .any(|shortage| shortage.users.contains(&host))
    }

    fn judge(&self, groups: &[Hosts]) -> Result<Verdict, String> {
        let World {
            network,
            safety,
            history,
            ..
        } = self;
        let mut verdict = Verdict {
            tightened: safety.clone(),
            users_judged: 0,
        };
        for present in groups {
            let held = &present
                .iter()
                .copied()
                .filter(|&host| self.is_held(host))
                .collect();
            let group = Group {
                present,
                held,
                network,
                safety,
                history,
            };
            group.check_obedience()?;
            if network.is_whole() {
                optimum::check(network, safety, history, held)?;
            } else {
                verdict.users_judged += group.check_full_use()?;
            }
            // A first start without an answer settles nothing.
            if present.iter().any(|&host| network.has_settled(host)) {
                verdict.tightened.tighten(present, held, network);
            }
        }
        verdict.tightened.check(network.now())?;
        Ok(verdict)
    }
}

fn trace(now: Duration, host: usize, node: &mdo_proto::Node, notice: &Notice) {
    let what = match notice {
        Notice::Saved => format!("writes {:?}", node.saved().published()),
        Notice::Event(event) => format!("{event:?}"),
        Notice::Outcome => format!("ends {:?}", node.standing()),
        Notice::Sent(_) | Notice::Round => return,
    };
    println!("{:>12.6} n{host} {what}", now.as_secs_f64());
}
