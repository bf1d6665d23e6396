//! The limit on how long a phase may stand still.

use std::time::Duration;

/// In timeouts. A lost link is noticed far sooner, so this guards only against the unforeseen.
const PATIENCE: u32 = 8;
/// The patience doubles with each miss, so that a huge network gets through its survey.
const MOST_DOUBLINGS: u32 = 10;

#[derive(Debug, Default)]
pub(super) struct Deadline {
    last_progress: Duration,
    misses: u32,
}

impl Deadline {
    pub fn note_progress(&mut self, now: Duration) {
        self.last_progress = now;
    }

    pub fn note_commit(&mut self) {
        self.misses = 0;
    }

    /// Returns the patience that has run out, if it has.
    pub fn check(&mut self, now: Duration, timeout: Duration) -> Option<Duration> {
        let patience = timeout.saturating_mul(PATIENCE << self.misses);
        if now.saturating_sub(self.last_progress) < patience {
            return None;
        }
        self.misses = (self.misses + 1).min(MOST_DOUBLINGS);
        self.last_progress = now;
        Some(patience)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_patience_doubles_until_an_epoch_is_committed() {
        let second = Duration::from_secs(1);
        let mut deadline = Deadline::default();
        let missed: Vec<u32> = (0..60)
            .filter(|&time| deadline.check(time * second, second).is_some())
            .collect();
        assert_eq!(missed, [8, 24, 56]);
        deadline.note_commit();
        deadline.note_progress(60 * second);
        assert_eq!(deadline.check(68 * second, second), Some(8 * second));
    }
}
