//! What a neighbour must not send.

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
    #[error(
        "no acknowledgement of a frame that several connections have carried, so the session ends"
    )]
    Undeliverable,
}

pub(crate) fn all_finite<'a>(numbers: impl IntoIterator<Item = &'a f64>) -> bool {
    // Without an early exit the loop is vectorised.
    numbers
        .into_iter()
        .fold(true, |finite, number| finite & number.is_finite())
}
