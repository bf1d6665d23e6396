//! Keeps a lasting trouble, or a flood of them, from filling the log.

use std::collections::HashSet;
use std::time::{Duration, Instant};

/// How long a message is not repeated.
const WINDOW: Duration = Duration::from_secs(600);

#[derive(Debug)]
pub struct Throttle {
    seen: HashSet<String>,
    since: Instant,
    most: usize,
}

impl Throttle {
    /// Admits at most this many different messages in each window.
    pub fn new(most: usize) -> Throttle {
        Throttle {
            seen: HashSet::new(),
            since: Instant::now(),
            most,
        }
    }

    pub fn admits(&mut self, message: &str) -> bool {
        if self.since.elapsed() > WINDOW {
            *self = Throttle::new(self.most);
        }
        self.seen.len() < self.most && self.seen.insert(message.to_owned())
    }
}
