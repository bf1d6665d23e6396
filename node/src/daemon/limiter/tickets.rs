//! What `POST /take` has granted, until it is settled.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use mdo_proto::Name;

/// Longer than any provider lets one call run. A ticket that expires stands as it was reserved.
const LIFE: Duration = Duration::from_secs(15 * 60);
/// One more ends the oldest. So many take about 15 MB.
const MOST_TICKETS: usize = 100_000;

struct Ticket {
    /// Random, so that no client can settle another's.
    secret: u64,
    issued_at: Instant,
    reserved: Vec<(Name, f64)>,
}

#[derive(Default)]
pub(in crate::daemon) struct Tickets {
    by_number: BTreeMap<u64, Ticket>,
    issued: u64,
}

impl Tickets {
    pub fn issue(&mut self, reserved: Vec<(Name, f64)>, now: Instant) -> String {
        self.expire(now);
        if self.by_number.len() == MOST_TICKETS {
            self.by_number.pop_first();
        }
        self.issued += 1;
        let secret = rand::random();
        let ticket = Ticket {
            secret,
            issued_at: now,
            reserved,
        };
        self.by_number.insert(self.issued, ticket);
        format!("{:x}-{secret:016x}", self.issued)
    }

    fn expire(&mut self, now: Instant) {
        while let Some(oldest) = self.by_number.first_entry()
            && oldest.get().issued_at + LIFE <= now
        {
            oldest.remove();
        }
    }

    /// Its number, and what it has reserved. Nothing if it is unknown, expired or closed.
    pub fn find(&mut self, text: &str, now: Instant) -> Option<(u64, Vec<(Name, f64)>)> {
        self.expire(now);
        let (number, secret) = text.split_once('-')?;
        let [number, secret] = [number, secret].map(|digits| u64::from_str_radix(digits, 16).ok());
        let ticket = self
            .by_number
            .get(&number?)
            .filter(|ticket| Some(ticket.secret) == secret)?;
        Some((number?, ticket.reserved.clone()))
    }

    pub fn close(&mut self, number: u64) {
        self.by_number.remove(&number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tickets_are_bounded_in_time_and_number() {
        let (mut tickets, now) = (Tickets::default(), Instant::now());
        let issued: Vec<String> = (0..=MOST_TICKETS)
            .map(|_| tickets.issue(Vec::new(), now))
            .collect();
        assert!(tickets.find(&issued[0], now).is_none());
        assert!(tickets.find("2-0", now).is_none());
        assert!(tickets.find(&issued[1], now + LIFE / 2).is_some());
        assert!(tickets.find(&issued[1], now + LIFE).is_none());
    }
}
