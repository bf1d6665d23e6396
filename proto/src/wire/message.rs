//! The messages of a session.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::escrow::{Grant, Handover, Return, Statement};
use crate::fleet::{Knowledge, Summary};
use crate::identity::{Epoch, Identity};
use crate::methods::{Body, Halt, RoundMessage};
use crate::plan::{Fallback, Goal, JoinState, Member, Overview, Part, Scope};
use crate::tokens::TokenMessage;
use crate::violation::all_finite;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Message {
    Heartbeat,
    /// The sender takes part in epochs. `None` says that it has stopped doing so.
    Ready(Option<Introduction>),
    /// The sender's file no longer lists the receiver.
    Dismiss,
    Goodbye(Goodbye),
    /// The sender's account with the receiver, as it joins this survey.
    Statement(Epoch, Box<Statement>),
    InEpoch(Epoch, Stage),
    /// On the tree that was planned in this epoch.
    Lease(Epoch, Call),
    /// In a fleet: whether the sender needs this link. One that neither end needs is closed.
    Chosen(bool),
    Tokens(TokenMessage),
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Introduction {
    pub incarnation: u64,
    pub join_state: JoinState,
    /// A starved node takes part only with others that are.
    pub is_starved: bool,
    pub degree: u32,
    /// The multicast weight that the sender's file gives this edge.
    pub weight: Option<f64>,
    /// In a fleet, the sender's on the list.
    pub address: Option<SocketAddr>,
}

/// The sender has withdrawn its allocation for good.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Goodbye {
    pub incarnation: u64,
    /// The nodes that were joined to the network through it.
    pub behind: Vec<Identity>,
    /// It has removed a neighbour, or seen one replaced, within `release_after`.
    pub delays_release: bool,
    /// Only one neighbour gets it.
    pub handover: Option<Handover>,
    /// In a fleet, all that it knew of the members.
    pub knowledge: Option<Knowledge>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Call {
    Roll,
    /// So is everyone below the sender.
    Present,
    /// Everyone was present.
    Confirm {
        took: Duration,
    },
}

/// What an epoch is for, as its origin says.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Agenda {
    pub goal: Goal,
    /// It goes on from the last epoch, with the same members and files.
    pub continues: bool,
    pub fallback: Option<Fallback>,
    /// The change that began it all, for the log.
    pub cause: String,
}

impl Agenda {
    pub fn of_change(cause: String) -> Agenda {
        Agenda {
            goal: Goal::Optimum,
            continues: false,
            fallback: None,
            cause,
        }
    }

    pub fn describe(&self) -> String {
        let purpose = match self.goal {
            Goal::Optimum | Goal::Review(_) => "",
            Goal::LeastCut(_) => ", to find how much of the floors fits",
            Goal::Restore(_) => ", to find which floors stand in the way",
            Goal::CutOptimum(_) => ", with the floors cut",
        };
        format!("{}{purpose}", self.cause)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Invitation {
    pub agenda: Arc<Agenda>,
    /// The last epoch in which the sender raised. It may overtake that epoch's `Raise`, and then waits for it.
    pub after: Option<Epoch>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Stage {
    /// Spreads a new epoch that begins with a survey.
    Explore(Invitation),
    /// Spreads a new epoch that uses the last one's plan.
    Rerun(Invitation),
    /// In a rerun: what has changed at the sender and below it in the tree.
    Changed(Scope),
    /// What has changed anywhere, and so is solved and published.
    Scope(Scope),
    /// The records of the sender and of all that heard of the epoch through it, and in a fleet their summary.
    Echo(Vec<Arc<Member>>, Option<Arc<Summary>>),
    /// The answer to an echo, with one part for each of its records.
    Plan(Arc<Overview>, Vec<Arc<Part>>),
    Round(Arc<RoundMessage<Body>>),
    Halt(Halt),
    /// The sender and everyone below it in the tree have made the safe half of the change. Only an
    /// answer moves rights.
    Lowered(Option<Arc<Return>>),
    /// Everyone has, so the other half may follow.
    Raise(Option<Arc<Grant>>),
}

impl Message {
    pub fn is_finite(&self) -> bool {
        match self {
            Message::Heartbeat
            | Message::Dismiss
            | Message::Chosen(_)
            | Message::Goodbye(_)
            | Message::Statement(..)
            | Message::Lease(..) => true,
            Message::Ready(introduction) => all_finite(introduction.iter().flat_map(|i| &i.weight)),
            Message::Tokens(message) => message.is_finite(),
            Message::InEpoch(_, stage) => stage.is_finite(),
        }
    }
}

impl Stage {
    fn is_finite(&self) -> bool {
        match self {
            Stage::Round(message) => message.body.is_finite(),
            Stage::Echo(members, summary) => {
                members.iter().all(|member| member.is_finite())
                    && summary.as_ref().is_none_or(|summary| summary.is_finite())
            }
            Stage::Plan(overview, parts) => {
                overview.is_finite() && parts.iter().all(|part| part.is_finite())
            }
            Stage::Explore(_)
            | Stage::Rerun(_)
            | Stage::Changed(_)
            | Stage::Scope(_)
            | Stage::Halt(_)
            | Stage::Lowered(_)
            | Stage::Raise(_) => true,
        }
    }
}
