//! The messages of a session.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::identity::{Epoch, Identity, Name};
use crate::methods::{Body, Halt, RoundMessage};
use crate::plan::{Member, Overview, Part};
use crate::violation::all_finite;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Message {
    Heartbeat,
    /// The sender takes part in epochs. `None` says that it has stopped doing so.
    Ready(Option<Introduction>),
    /// The sender's file no longer lists the receiver.
    Dismiss,
    Goodbye(Goodbye),
    InEpoch(Epoch, Stage),
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Introduction {
    pub life: u64,
    pub degree: u32,
    /// The multicast weight that the sender's file gives this edge.
    pub weight: Option<f64>,
}

/// The sender has withdrawn its allocation for good.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Goodbye {
    pub life: u64,
    /// The nodes that were joined to the network through it.
    pub heirs: Vec<Identity>,
    /// Its share of each pool, which one neighbour takes over.
    pub shares: BTreeMap<Name, f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Stage {
    /// Spreads a new epoch.
    Explore,
    /// The records of the sender and of all that heard of the epoch through it.
    Echo(Vec<Arc<Member>>),
    /// The answer to an echo, with one part for each of its records.
    Plan(Arc<Overview>, Vec<Arc<Part>>),
    Round(Arc<RoundMessage<Body>>),
    Halt(Halt),
    /// The sender and everyone below it in the tree have made the safe half of the change.
    Lowered,
    /// Everyone has, so the other half may follow.
    Raise,
}

impl Message {
    pub fn is_finite(&self) -> bool {
        match self {
            Message::Heartbeat | Message::Dismiss => true,
            Message::Ready(introduction) => all_finite(introduction.iter().flat_map(|i| &i.weight)),
            Message::Goodbye(goodbye) => all_finite(goodbye.shares.values()),
            Message::InEpoch(_, stage) => stage.is_finite(),
        }
    }
}

impl Stage {
    fn is_finite(&self) -> bool {
        match self {
            Stage::Round(message) => message.body.is_finite(),
            // Records and plans carry magnitudes as whole exponents.
            Stage::Echo(_) | Stage::Plan(..) => true,
            Stage::Explore | Stage::Halt(_) | Stage::Lowered | Stage::Raise => true,
        }
    }
}
