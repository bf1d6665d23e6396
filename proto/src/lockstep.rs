//! Each neighbour's round messages, kept until a whole round is there.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use crate::Name;
use crate::wire::{Body, Message, Stage, Violation};

/// A neighbour needs our message to go on, so it is never more than one round ahead.
const MAX_QUEUED: usize = 2;

#[derive(Debug, Default)]
pub(crate) struct Lockstep {
    /// Sorted by name, as the plan's links are.
    queues: BTreeMap<Name, Queue>,
    empty: usize,
}

#[derive(Debug, Default)]
struct Queue {
    messages: VecDeque<Arc<Message>>,
    next_round: Option<u64>,
}

impl Lockstep {
    pub fn new(neighbors: impl Iterator<Item = Name>) -> Lockstep {
        let queues: BTreeMap<Name, Queue> =
            neighbors.map(|name| (name, Queue::default())).collect();
        Lockstep {
            empty: queues.len(),
            queues,
        }
    }

    pub fn neighbors(&self) -> impl ExactSizeIterator<Item = &Name> {
        self.queues.keys()
    }

    pub fn push(
        &mut self,
        from: &Name,
        round: u64,
        message: &Arc<Message>,
    ) -> Result<(), Violation> {
        let queue = self
            .queues
            .get_mut(from)
            .ok_or(Violation::Malformed("a round from outside the epoch"))?;
        let expected = queue.next_round.unwrap_or(round);
        if round != expected || queue.messages.len() == MAX_QUEUED {
            return Err(Violation::OutOfSequence {
                expected,
                got: round,
            });
        }
        self.empty -= usize::from(queue.messages.is_empty());
        queue.messages.push_back(message.clone());
        queue.next_round = Some(round.wrapping_add(1));
        Ok(())
    }

    /// One message from each neighbour, if all have arrived.
    pub fn pop(&mut self) -> Option<Vec<Arc<Message>>> {
        if self.empty > 0 {
            return None;
        }
        let round = self
            .queues
            .values_mut()
            .filter_map(|queue| queue.messages.pop_front())
            .collect();
        self.empty = self
            .queues
            .values()
            .filter(|queue| queue.messages.is_empty())
            .count();
        Some(round)
    }
}

/// The body of a message that [`Lockstep::pop`] gave, if it belongs to this round.
pub(crate) fn body(message: &Message, round: u64) -> Option<&Body> {
    match message {
        Message::InEpoch(_, Stage::Round(number, body)) if *number == round => Some(body),
        _ => None,
    }
}
