//! Finds a lost frame sooner on a lossy link.
//!
//! QUIC learns of a loss when a later packet is acknowledged, and in lock step the next one comes a whole round
//! later. An empty packet right behind each frame saves that round. Links that lose nothing send none.

use std::time::{Duration, Instant};

use quinn::Connection;
use tokio::sync::watch;

/// Long enough for the frame to have left in a packet of its own.
const GAP: Duration = Duration::from_millis(1);
/// On a shorter round trip the gap would eat the gain.
const SHORTEST_ROUND_TRIP: Duration = Duration::from_millis(4);
/// How long after a loss a link counts as lossy.
const MEMORY: Duration = Duration::from_secs(30);

/// Its task ends when this is dropped.
pub(super) struct LossProbe(watch::Sender<()>);

impl LossProbe {
    pub fn start(connection: Connection) -> LossProbe {
        let (sender, mut sent) = watch::channel(());
        tokio::spawn(async move {
            let mut losses = 0;
            let mut lossy_until = Instant::now();
            while sent.changed().await.is_ok() {
                let lost = connection.stats().path.lost_packets;
                if lost > losses {
                    losses = lost;
                    lossy_until = Instant::now() + MEMORY;
                }
                if Instant::now() < lossy_until {
                    tokio::time::sleep(GAP).await;
                    let _ = connection.send_datagram(Default::default());
                }
            }
        });
        LossProbe(sender)
    }

    pub fn follow(&self, connection: &Connection) {
        if connection.rtt() >= SHORTEST_ROUND_TRIP {
            self.0.send_replace(());
        }
    }
}
