//! How often a neighbour that does not answer is dialled.

use std::time::Duration;

/// Attempts overlap, because QUIC's own retries soon grow seconds apart.
const FIRST_GAP: Duration = Duration::from_millis(250);
/// The most that overlap once the gaps have grown. Each costs a peer that is merely slow another handshake.
const OVERLAPPING: u32 = 4;
/// Beyond that, a gap is at most this part of the outage so far, which is then how much it can prolong it.
const OUTAGE_PARTS: u32 = 8;
/// An attempt is about nine packets, so a neighbour that stays away gets one in three seconds.
const LONGEST_GAP: Duration = Duration::from_secs(30);

/// `deadline` is that of one attempt.
pub(super) fn next_gap(last: Duration, outage: Duration, deadline: Duration) -> Duration {
    (2 * last)
        .min(deadline / OVERLAPPING)
        .max(FIRST_GAP)
        .max(rest(outage))
}

/// The least time between two attempts.
pub(super) fn rest(outage: Duration) -> Duration {
    (outage / OUTAGE_PARTS).min(LONGEST_GAP)
}

/// A neighbour that has left for good is treated as if it had been away for so long. If it returns, it dials too.
pub(super) const OUTAGE_AFTER_LEAVING: Duration = Duration::from_secs(80);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_grow_with_the_outage_and_prolong_it_little() {
        let (mut gap, mut outage, mut attempts) = (Duration::ZERO, Duration::ZERO, 0);
        while outage < Duration::from_secs(3600) {
            gap = next_gap(gap, outage, Duration::from_secs(4));
            assert!(gap <= Duration::from_secs(1).max(outage / 8));
            outage += gap;
            attempts += 1;
        }
        assert_eq!(gap, LONGEST_GAP);
        assert!(attempts < 160, "{attempts}");
    }
}
