//! What a host knows of the tokens behind one of its links.

use super::message::Urgency;

/// Until one is measured, in seconds: across a tree of a few links at 20 ms.
const USUAL_ROUND_TRIP: f64 = 0.1;
/// After a link has had too few, it is not asked again for so long. That bounds the messages among close hosts.
pub(super) const LEAST_GAP: f64 = 0.002;
/// An ask that has been overdue for this many times its patience is taken for lost.
const PATIENCES_UNTIL_LOST: f64 = 4.0;

/// In seconds.
#[derive(Debug, Clone, Copy)]
pub(super) struct Timing {
    pub now: f64,
    /// How long an answer is waited for.
    pub patience: f64,
    /// How long it is believed that a link has no tokens.
    pub memory: f64,
}

/// The last answer, which was that there are no more to spare.
#[derive(Debug, Clone, Copy)]
struct Shortage {
    asked_at: f64,
    answered_at: f64,
    urgency: Urgency,
    spare_rate: f64,
}

#[derive(Debug, Clone)]
pub(super) struct Lender {
    pub is_in_tree: bool,
    /// Of the last ask, with all that the lender asked in turn.
    pub round_trip: f64,
    /// When the ask that is under way was sent, and how urgent the last one was.
    asked_at: Option<f64>,
    urgency: Urgency,
    shortage: Option<Shortage>,
}

impl Lender {
    pub fn new(is_in_tree: bool) -> Lender {
        Lender {
            is_in_tree,
            round_trip: USUAL_ROUND_TRIP,
            asked_at: None,
            urgency: Urgency::Usual,
            shortage: None,
        }
    }

    pub fn may_be_asked(&self, timing: Timing) -> bool {
        let lost_after = PATIENCES_UNTIL_LOST * timing.patience;
        self.asked_at.is_none_or(|at| at + lost_after <= timing.now)
            && self
                .shortage
                .is_none_or(|last| last.answered_at + LEAST_GAP <= timing.now)
    }

    pub fn note_ask(&mut self, urgency: Urgency, now: f64) {
        self.urgency = urgency;
        self.asked_at = Some(now);
    }

    pub fn note_answer(&mut self, asked_at: f64, spare_rate: Option<f64>, now: f64) {
        self.asked_at.take_if(|last| *last <= asked_at);
        self.round_trip = now - asked_at;
        self.shortage = spare_rate.map(|spare_rate| Shortage {
            asked_at,
            answered_at: now,
            urgency: self.urgency,
            spare_rate: spare_rate.max(0.0),
        });
    }

    fn is_overdue(&self, timing: Timing) -> bool {
        self.asked_at
            .is_some_and(|at| at + timing.patience <= timing.now)
    }

    /// How many tokens it may have to spare. That is infinite unless it has lately said.
    pub fn likely(&self, timing: Timing) -> f64 {
        match self.shortage {
            _ if self.is_overdue(timing) => 0.0,
            Some(last) if timing.now < last.answered_at + timing.memory => {
                last.spare_rate * (timing.now - last.asked_at)
            }
            _ => f64::INFINITY,
        }
    }

    pub fn spare_rate(&self) -> f64 {
        self.shortage.map_or(0.0, |last| last.spare_rate)
    }

    /// When it was asked for the last time that it had too few.
    pub fn emptied_at(&self) -> Option<f64> {
        self.shortage.map(|last| last.asked_at)
    }

    /// Whether there is no use in asking it for a need that arose at `time`.
    pub fn is_exhausted_since(&self, time: f64, timing: Timing) -> bool {
        self.likely(timing) == 0.0 || self.shortage.is_some_and(|last| last.asked_at >= time)
    }

    /// Whether it has had too few for an ask as urgent as this one, which arose at `time`. An answer that was on its
    /// way then will do, which saves a relay a round trip.
    pub fn has_declined(&self, urgency: Urgency, time: f64, timing: Timing) -> bool {
        let is_recent = |last: Shortage| last.answered_at >= time || self.likely(timing) == 0.0;
        self.is_overdue(timing)
            || self
                .shortage
                .is_some_and(|last| last.urgency >= urgency && is_recent(last))
    }
}
