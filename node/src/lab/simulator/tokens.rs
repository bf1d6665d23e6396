//! Runs each host's desk beside its node, as the daemon does.

use std::time::Duration;

use mdo_proto::tokens::{Desk, Place, Share, Terms, Verdict};
use mdo_proto::{Name, Node};

use super::Simulator;
use super::fabric::Alarm;

/// The verdict on a request that waited.
pub struct Decided {
    pub host: usize,
    pub place: Place,
    pub verdict: Verdict,
}

pub(super) struct RunningDesk {
    desk: Desk,
    /// Its clock counts from here, so no two hosts have the same.
    origin: Duration,
    alarm_at: Option<Duration>,
}

impl RunningDesk {
    pub fn new(accounts: &[(Name, Terms)], seed: u64, now: Duration) -> RunningDesk {
        let mut desk = Desk::new(seed);
        desk.configure(accounts.iter().cloned(), 0.0);
        RunningDesk {
            desk,
            origin: now,
            alarm_at: None,
        }
    }

    fn seconds(&self, time: Duration) -> f64 {
        time.saturating_sub(self.origin).as_secs_f64()
    }

    pub fn act<T>(&mut self, now: Duration, act: impl FnOnce(&mut Desk, f64) -> T) -> T {
        let now = self.seconds(now);
        act(&mut self.desk, now)
    }

    /// The node's state has been stored.
    pub fn follow(&mut self, node: &Node, now: Duration) {
        let lease_end = node.lease_end().map(|end| self.seconds(end));
        let amounts: Vec<_> = node.saved().amounts().collect();
        let share = |name: &Name, _| {
            let published = amounts.iter().find(|published| published.name == *name);
            Share {
                rate: published.map_or(0.0, |published| published.amount),
                rate_without_lease: 0.0,
                lease_end,
            }
        };
        self.act(now, |desk, now| desk.follow(share, now));
    }
}

impl Simulator {
    /// From its next start the host has these accounts, each on the variable of its name.
    pub fn give_accounts(&mut self, host: usize, accounts: Vec<(Name, Terms)>) {
        self.hosts[host].accounts = accounts;
    }

    /// `act` is given the desk's own time. Nothing unless the host is running and not frozen.
    pub fn with_desk<T>(
        &mut self,
        host: usize,
        act: impl FnOnce(&mut Desk, f64) -> T,
    ) -> Option<T> {
        let process = self.hosts[host]
            .process
            .as_mut()
            .filter(|process| !process.is_frozen)?;
        let result = process.desk.as_mut()?.act(self.now, act);
        self.collect_verdicts(host);
        self.stirred.push_back(host);
        Some(result)
    }

    /// A daemon answers its clients at once, even while its node waits for the disk.
    pub(super) fn collect_verdicts(&mut self, host: usize) {
        let process = self.hosts[host].process.as_mut();
        if let Some(running) = process.and_then(|process| process.desk.as_mut()) {
            let verdicts = running.desk.verdicts();
            self.decided
                .extend(verdicts.map(|(place, verdict)| Decided {
                    host,
                    place,
                    verdict,
                }));
        }
    }

    pub fn next_decided(&mut self) -> Option<Decided> {
        self.decided.pop_front()
    }

    /// Call it when the node has no outputs. Returns whether it has been given messages to send.
    pub(super) fn tend_desk(&mut self, host: usize) -> bool {
        let (now, entry) = (self.now, &mut self.hosts[host]);
        let Some((node, running)) = entry
            .process
            .as_mut()
            .and_then(|process| Some((&mut process.node, process.desk.as_mut()?)))
        else {
            return false;
        };
        running.follow(node, now);
        let messages = running.act(now, |desk, now| {
            desk.set_links(node.token_links(), entry.config.timeout.as_secs_f64(), now);
            if desk.next_review().is_some_and(|time| time <= now) {
                desk.review(now);
            }
            desk.messages()
        });
        let has_messages = !messages.is_empty();
        for (peer, message) in messages {
            node.send_tokens(&peer, message, now);
        }
        // A nanosecond later, so that rounding cannot leave the review just not due.
        let due = running
            .desk
            .next_review()
            .map(|time| running.origin + Duration::from_secs_f64(time) + Duration::from_nanos(1));
        if let Some(due) =
            due.filter(|&due| running.alarm_at.is_none_or(|set| set <= now || due < set))
        {
            running.alarm_at = Some(due);
            self.set_alarm(host, due, Alarm::Desk);
        }
        self.collect_verdicts(host);
        has_messages
    }
}
