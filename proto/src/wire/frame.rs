//! Frames: the greeting, or a numbered message, behind its length.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::message::{Message, Stage};
use crate::settings::Settings;
use crate::violation::Violation;

/// The longest encoded frame. It holds newton's message on 4,000 unknowns, or the survey of a million names.
pub const MAX_FRAME: usize = 128 << 20;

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
        let Content::Data { message, .. } = &self.0 else {
            return false;
        };
        matches!(**message, Message::InEpoch(_, Stage::Round(_)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn heartbeat() -> Vec<u8> {
        let message = Arc::new(Message::Heartbeat);
        let frame = Frame(Content::Data {
            sequence: 7,
            acknowledged: 3,
            message,
        });
        let mut bytes = Vec::new();
        frame.encode(&mut bytes).unwrap();
        assert_eq!(bytes.len(), frame.encoded_len());
        bytes
    }

    #[test]
    fn a_frame_is_read_only_once_it_is_whole() {
        let bytes = heartbeat();
        assert_eq!(bytes, [10, 0, 0, 0, 1, 7, 0, 0, 0, 3, 0, 0, 0, 0]);
        for length in 0..bytes.len() {
            assert!(Frame::decode(&bytes[..length]).unwrap().is_none());
        }
        let (frame, length) = Frame::decode(&bytes).unwrap().unwrap();
        assert_eq!((frame.sequence(), length), (Some(7), bytes.len()));
    }

    #[test]
    fn a_wrong_length_is_refused() {
        let with_length = |length: u32| {
            let bytes = [&length.to_le_bytes(), &heartbeat()[4..], &[0]].concat();
            Frame::decode(&bytes).unwrap_err()
        };
        assert_eq!(with_length(9), Violation::Truncated);
        assert!(matches!(with_length(11), Violation::Malformed(_)));
        assert!(matches!(with_length(u32::MAX), Violation::Oversized(_)));
    }
}
