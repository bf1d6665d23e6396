//! What neighbours send each other. The encoding is positional, so any change here needs a new [`PROTOCOL`].

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::admm::Exchange;
use crate::plan::{Member, Overview, Part};
use crate::{Name, Settings, Status};

/// The protocol's name and version, agreed through ALPN.
pub const PROTOCOL: &[u8] = b"mdo/1";
/// The longest encoded frame. The survey of a network with a million variable names fits.
pub const MAX_FRAME: usize = 64 << 20;

/// A neighbour sent what the protocol does not allow.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    #[error("an oversized frame of {0} bytes")]
    Oversized(usize),
    #[error("a truncated frame")]
    Truncated,
    #[error("a malformed frame: {0}")]
    Malformed(&'static str),
    #[error("an out-of-sequence frame: number {got} where {expected} was due")]
    OutOfSequence { expected: u64, got: u64 },
    #[error("a frame with a non-finite number")]
    NonFinite,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Frame(pub(crate) Content);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Content {
    Hello(Box<Hello>),
    Data {
        #[serde(with = "postcard::fixint::le")]
        sequence: u32,
        #[serde(with = "postcard::fixint::le")]
        acknowledged: u32,
        message: Arc<Message>,
    },
}

/// Opens every connection. A session outlives connections for as long as both ends remember it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Hello {
    pub settings: Settings,
    pub session: u64,
    /// The peer's session as the sender knows it, and the last frame received in it.
    pub resumes: Option<u64>,
    pub received: u32,
}

/// The highest epoch wins. The origin only breaks ties.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Epoch {
    #[serde(with = "postcard::fixint::le")]
    pub counter: u64,
    #[serde(with = "postcard::fixint::le")]
    pub origin: u64,
}

/// A node and one life of it: leaving, or losing its state, starts another.
pub(crate) type Identity = (Name, u64);

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Introduction {
    pub life: u64,
    pub degree: u32,
    /// The multicast weight that the sender's file gives this edge.
    pub weight: Option<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Message {
    Heartbeat,
    /// The sender takes part in epochs, or with nothing, has stopped doing so.
    Ready(Option<Introduction>),
    /// The sender's file no longer lists the receiver.
    Dismiss,
    /// The sender has withdrawn its allocation for good. `heirs` were joined to the network through it.
    Goodbye {
        life: u64,
        heirs: Vec<Identity>,
        shares: BTreeMap<Name, f64>,
    },
    InEpoch(Epoch, Stage),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Stage {
    Explore,
    Echo(Vec<Arc<Member>>),
    Plan(Arc<Overview>, Vec<Arc<Part>>),
    Round(u64, Body),
    /// A multicast run cannot go on.
    Halt {
        status: Status,
        round: u64,
        reason: String,
    },
    /// Everyone below the sender in the tree has made the safe half of the change.
    Lowered,
    Raise,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Body {
    /// x_n, and y_(n-1) for Condition 2.4.
    Multicast {
        iterate: Vec<f64>,
        mixed: Vec<f64>,
    },
    Admm(Exchange),
}

pub(crate) fn all_finite<'a>(numbers: impl IntoIterator<Item = &'a f64>) -> bool {
    numbers
        .into_iter()
        .fold(true, |finite, number| finite & number.is_finite())
}

impl Message {
    pub fn is_finite(&self) -> bool {
        match self {
            Message::Ready(introduction) => all_finite(introduction.iter().flat_map(|i| &i.weight)),
            Message::Goodbye { shares, .. } => all_finite(shares.values()),
            Message::InEpoch(_, Stage::Round(_, Body::Multicast { iterate, mixed })) => {
                all_finite(iterate) && all_finite(mixed)
            }
            Message::InEpoch(_, Stage::Round(_, Body::Admm(exchange))) => exchange.is_finite(),
            // Surveys and plans carry magnitudes as whole exponents.
            _ => true,
        }
    }
}

impl Frame {
    /// Appends the frame's length, as four little-endian bytes, and then the frame.
    pub fn encode(&self, buffer: &mut Vec<u8>) -> Result<(), Violation> {
        let start = buffer.len();
        buffer.extend([0; 4]);
        postcard::to_io(self, &mut *buffer)
            .map_err(|_| Violation::Malformed("it cannot be encoded"))?;
        let length = buffer.len() - start - 4;
        if length > MAX_FRAME {
            buffer.truncate(start);
            return Err(Violation::Oversized(length));
        }
        buffer[start..start + 4].copy_from_slice(&(length as u32).to_le_bytes());
        Ok(())
    }

    /// The bytes that [`Frame::encode`] would append.
    pub fn encoded_len(&self) -> usize {
        4 + postcard::serialize_with_flavor(self, postcard::ser_flavors::Size::default())
            .unwrap_or(0)
    }

    /// Reads the first frame and says how many bytes it took, or nothing if more must arrive first.
    pub fn decode(bytes: &[u8]) -> Result<Option<(Frame, usize)>, Violation> {
        let Some((header, rest)) = bytes.split_first_chunk() else {
            return Ok(None);
        };
        let length = u32::from_le_bytes(*header) as usize;
        if length > MAX_FRAME {
            return Err(Violation::Oversized(length));
        }
        match rest.get(..length).map(postcard::take_from_bytes) {
            None => Ok(None),
            Some(Ok((frame, []))) => Ok(Some((frame, 4 + length))),
            Some(Ok(_)) => Err(Violation::Malformed("bytes follow its end")),
            Some(Err(postcard::Error::DeserializeUnexpectedEnd)) => Err(Violation::Truncated),
            Some(Err(_)) => Err(Violation::Malformed("it is not this protocol")),
        }
    }

    /// The frame's number in its session. A greeting has none.
    pub fn sequence(&self) -> Option<u32> {
        if let Content::Data { sequence, .. } = self.0 {
            Some(sequence)
        } else {
            None
        }
    }

    pub fn is_round(&self) -> bool {
        matches!(&self.0, Content::Data { message, .. } if matches!(**message, Message::InEpoch(_, Stage::Round(..))))
    }
}
