//! Why a connection ended: the codes that we send, and what the peer's mean.

use mdo_proto::{Ailment, PROTOCOL};
use quinn::{Connection, ConnectionError, TransportErrorCode, VarInt};

/// TLS's `no_application_protocol` alert.
const NO_COMMON_PROTOCOL: u8 = 120;
/// Characters of a peer's own words that reach a log.
const MAX_REASON: usize = 400;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Farewell {
    /// Nothing is implied, and either end may dial again.
    Plain,
    /// The daemon is stopping, so there is no point in waiting for it.
    Stopping,
    /// It has its answer and needs nothing more.
    Done,
    /// The reason says what was wrong.
    Refused,
    /// The sender's file has neither the receiver's name nor its key.
    Unlisted,
    /// The sender would hold the others up, and comes back by itself.
    SetAside(Ailment),
    /// The receiver has proved no secret of the sender's fleet.
    OtherSecret,
}

/// Each one's position is its code on the wire.
const BY_CODE: [Farewell; 9] = [
    Farewell::Plain,
    Farewell::Stopping,
    Farewell::Done,
    Farewell::Refused,
    Farewell::Unlisted,
    Farewell::SetAside(Ailment::CannotStore),
    Farewell::SetAside(Ailment::Starved),
    Farewell::SetAside(Ailment::HookPending),
    Farewell::OtherSecret,
];

impl Farewell {
    pub(super) fn code(self) -> VarInt {
        let position = BY_CODE.iter().position(|&known| known == self);
        VarInt::from_u32(position.unwrap_or(0) as u32)
    }

    pub(super) fn close(self, connection: &Connection, reason: &str) {
        connection.close(self.code(), reason.as_bytes());
    }

    pub(super) fn of(error: &ConnectionError) -> Farewell {
        let ConnectionError::ApplicationClosed(close) = error else {
            return Farewell::Plain;
        };
        BY_CODE
            .into_iter()
            .find(|farewell| farewell.code() == close.error_code)
            .unwrap_or(Farewell::Plain)
    }
}

fn printable(reason: &[u8]) -> String {
    let text = String::from_utf8_lossy(reason);
    text.trim_start_matches("unexpected error: ")
        .chars()
        .filter(|c| !c.is_control())
        .take(MAX_REASON)
        .collect()
}

/// What an operator should hear of this error. Timeouts and plain closes need no words.
pub(super) fn explain(error: &ConnectionError) -> Option<String> {
    let other_protocol = TransportErrorCode::crypto(NO_COMMON_PROTOCOL);
    let mismatch = || {
        format!(
            "it speaks another protocol version than this node's {}; upgrade the one with the older release, \
             and until then shares are held",
            printable(PROTOCOL)
        )
    };
    let with_remedy = |reason: String, remedy: &str| {
        if reason.starts_with("unknown key") {
            format!("{reason}; {remedy}")
        } else {
            reason
        }
    };
    match error {
        ConnectionError::TransportError(error) if error.code == other_protocol => Some(mismatch()),
        ConnectionError::ConnectionClosed(close) if close.error_code == other_protocol => {
            Some(mismatch())
        }
        // quinn's words for a first packet that it cannot open: junk, or the rest of a handshake long given up.
        ConnectionError::TransportError(error) if error.reason == "authentication failed" => None,
        ConnectionError::TransportError(error) => Some(with_remedy(
            printable(error.reason.as_bytes()),
            "if that is a neighbour's key, make it the `public_key` in this node's file",
        )),
        ConnectionError::ConnectionClosed(close) if !close.reason.is_empty() => Some(format!(
            "it refused us: {}",
            with_remedy(
                printable(&close.reason),
                "that is our key, so its file must list it"
            )
        )),
        ConnectionError::ApplicationClosed(close) if Farewell::of(error) == Farewell::Refused => {
            Some(format!("it refused us: {}", printable(&close.reason)))
        }
        ConnectionError::ApplicationClosed(_) if Farewell::of(error) == Farewell::Unlisted => Some(
            "it refused us: its file does not list this node; if this node is joining, add it to that file \
             as a [[neighbor]] and reload; if it was removed, stop it"
                .to_owned(),
        ),
        _ => match Farewell::of(error) {
            Farewell::SetAside(ailment) => Some(format!("it {ailment}")),
            _ => None,
        },
    }
}
