//! Each neighbour's round messages, kept until the method is ready for them.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::violation::Violation;

/// A neighbour needs our message to go on, so it is never more than one round ahead.
const MAX_QUEUED: usize = 2;

/// On each link, rounds are numbered one after another.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct RoundMessage<B> {
    pub round: u64,
    pub body: B,
}

/// Links are numbered as in the node's part of the plan.
#[derive(Debug)]
pub(crate) struct Inbox<B> {
    queues: Vec<Queue<B>>,
    /// How many queues are empty, so that a node with many links need not look at them all.
    empty: usize,
}

#[derive(Debug)]
struct Queue<B> {
    messages: VecDeque<Arc<RoundMessage<B>>>,
    next_round: Option<u64>,
}

impl<B> Inbox<B> {
    pub fn new(links: usize) -> Inbox<B> {
        let queue = |_| Queue {
            messages: VecDeque::new(),
            next_round: None,
        };
        Inbox {
            queues: (0..links).map(queue).collect(),
            empty: links,
        }
    }

    pub fn push(&mut self, link: usize, message: &Arc<RoundMessage<B>>) -> Result<(), Violation> {
        let queue = &mut self.queues[link];
        let expected = queue.next_round.unwrap_or(message.round);
        if message.round != expected || queue.messages.len() >= MAX_QUEUED {
            return Err(Violation::OutOfSequence {
                expected,
                got: message.round,
            });
        }
        self.empty -= usize::from(queue.messages.is_empty());
        queue.messages.push_back(message.clone());
        queue.next_round = Some(message.round.wrapping_add(1));
        Ok(())
    }

    pub fn pop(&mut self, link: usize) -> Option<Arc<RoundMessage<B>>> {
        let messages = &mut self.queues[link].messages;
        let message = messages.pop_front()?;
        self.empty += usize::from(messages.is_empty());
        Some(message)
    }

    /// Takes the messages out. Later ones must still follow on from them.
    pub fn take(&mut self) -> Inbox<B> {
        let take = |queue: &mut Queue<B>| Queue {
            messages: std::mem::take(&mut queue.messages),
            next_round: queue.next_round,
        };
        Inbox {
            empty: std::mem::replace(&mut self.empty, self.queues.len()),
            queues: self.queues.iter_mut().map(take).collect(),
        }
    }

    /// Puts what is left of [`Inbox::take`] before the later messages.
    pub fn put_back(&mut self, taken: Inbox<B>) {
        for (queue, mut earlier) in self.queues.iter_mut().zip(taken.queues) {
            earlier.messages.append(&mut queue.messages);
            queue.messages = earlier.messages;
        }
        let queues = self.queues.iter();
        self.empty = queues.filter(|queue| queue.messages.is_empty()).count();
    }

    /// One message from each link, if all have arrived.
    pub fn pop_round(&mut self) -> Option<Vec<Arc<RoundMessage<B>>>> {
        if self.empty > 0 {
            return None;
        }
        let queues = self.queues.iter_mut();
        let round: Vec<_> = queues
            .filter_map(|queue| queue.messages.pop_front())
            .collect();
        debug_assert_eq!(round.len(), self.queues.len());
        self.empty = self
            .queues
            .iter()
            .filter(|queue| queue.messages.is_empty())
            .count();
        Some(round)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn push(inbox: &mut Inbox<char>, link: usize, round: u64, body: char) -> Result<(), Violation> {
        inbox.push(link, &Arc::new(RoundMessage { round, body }))
    }

    #[test]
    fn a_round_is_given_once_every_link_has_spoken() {
        let mut inbox = Inbox::new(2);
        push(&mut inbox, 1, 5, 'b').unwrap();
        push(&mut inbox, 1, 6, 'c').unwrap();
        assert!(inbox.pop_round().is_none());
        push(&mut inbox, 0, 5, 'a').unwrap();
        let round = inbox.pop_round().unwrap();
        assert_eq!([round[0].body, round[1].body], ['a', 'b']);
        assert!(inbox.pop_round().is_none());
    }

    #[test]
    fn a_neighbour_may_neither_skip_a_round_nor_run_ahead() {
        let mut inbox = Inbox::new(2);
        push(&mut inbox, 0, 0, 'a').unwrap();
        assert!(push(&mut inbox, 0, 2, 'a').is_err());
        push(&mut inbox, 0, 1, 'a').unwrap();
        assert!(push(&mut inbox, 0, 2, 'a').is_err());
    }
}
