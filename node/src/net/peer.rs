//! What the transport keeps for one neighbour.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use mdo_proto::{Frame, MAX_FRAME, Name, Violation};
use quinn::{Connection, ConnectionError};
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::closure::Farewell;
use super::greeting::Greeted;
use super::loss_probe::LossProbe;
use super::side::SideLink;
use super::stream::{FrameReader, Outbox};
use crate::keys::PublicKey;
use crate::throttle::Throttle;

/// Bytes that may wait for a connection to take them.
const MAX_UNSENT: usize = 2 * MAX_FRAME;
/// Connections made within this time and a few round trips of each other come from both ends dialling at once.
const SIMULTANEOUS: Duration = Duration::from_secs(2);
/// Different troubles logged for one neighbour in one of the throttle's windows.
const MOST_TROUBLES: usize = 12;

/// Why a frame was not queued, in words that follow "cannot send".
#[derive(Debug, thiserror::Error)]
pub(super) enum Unsendable {
    #[error("{0}; the network may have too many variables")]
    Frame(#[from] Violation),
    #[error("more while {} MiB wait for the link; it may be too slow for so many variables", MAX_UNSENT >> 20)]
    Backlog,
}

struct Live {
    connection: Connection,
    inbox: FrameReader,
    outbox: Outbox,
    loss_probe: LossProbe,
    incarnation: u64,
    since: Instant,
    /// The count of its signs of life at the last look, and when that was.
    signs: u64,
    looked: Instant,
}

#[derive(Debug, Clone, Default)]
pub struct LinkFigures {
    pub round_trip: Option<Duration>,
    /// UDP payload over all connections so far.
    pub bytes_sent: u64,
    pub bytes_received: u64,
    /// The last thing that went wrong, until the link works again.
    pub trouble: Option<String>,
}

pub(super) struct PeerLink {
    pub key: PublicKey,
    pub address: Option<String>,
    /// Holds at most one task, which ends when this is dropped.
    pub dialler: JoinSet<()>,
    pub connected: watch::Sender<bool>,
    pub has_left: Arc<AtomicBool>,
    live: Option<Live>,
    past: LinkFigures,
    throttle: Throttle,
}

impl PeerLink {
    pub fn new(key: PublicKey) -> PeerLink {
        PeerLink {
            key,
            address: None,
            dialler: JoinSet::new(),
            connected: watch::Sender::new(false),
            has_left: Arc::default(),
            live: None,
            past: LinkFigures::default(),
            throttle: Throttle::new(MOST_TROUBLES),
        }
    }

    /// Takes the new connection unless it lost a race, which the one dialled by the lower key wins at both ends.
    pub fn adopt(&mut self, greeted: Greeted, own_key: PublicKey) -> bool {
        let is_preferred =
            |connection: &Connection| connection.side().is_client() == (own_key < self.key);
        let wins = |live: &Live| {
            live.incarnation == greeted.incarnation
                && live.since.elapsed() < SIMULTANEOUS + 4 * live.connection.rtt()
                && live.connection.close_reason().is_none()
                && is_preferred(&live.connection)
                && !is_preferred(&greeted.connection)
        };
        if greeted.key != self.key || self.live.as_ref().is_some_and(wins) {
            return false;
        }
        self.close(Farewell::Plain, "");
        self.live = Some(Live {
            connection: greeted.connection.clone(),
            inbox: FrameReader::new(greeted.receive),
            outbox: Outbox::new(greeted.send),
            loss_probe: LossProbe::start(greeted.connection.clone()),
            incarnation: greeted.incarnation,
            since: Instant::now(),
            signs: 0,
            looked: Instant::now(),
        });
        self.has_left.store(false, Ordering::Relaxed);
        self.past.trouble = None;
        self.connected.send_replace(true);
        true
    }

    /// Returns the frame's length.
    pub fn queue(&mut self, frame: &Frame) -> Result<usize, Unsendable> {
        let Some(live) = &mut self.live else {
            return Ok(0);
        };
        let waiting = live.outbox.unsent.len();
        if waiting > MAX_UNSENT {
            return Err(Unsendable::Backlog);
        }
        frame.encode(&mut live.outbox.unsent)?;
        Ok(live.outbox.unsent.len() - waiting)
    }

    pub fn flush(&mut self, context: &mut Context) {
        if let Some(live) = self
            .live
            .as_mut()
            .filter(|live| !live.outbox.unsent.is_empty())
        {
            live.loss_probe.follow(&live.connection);
            live.outbox.flush(context);
        }
    }

    /// The next frame, or nothing once the connection has ended.
    pub fn poll_frame(&mut self, context: &mut Context) -> Poll<Result<Option<Frame>, Violation>> {
        self.live
            .as_mut()
            .map_or(Poll::Pending, |live| live.inbox.poll_frame(context))
    }

    /// A busy neighbour still acknowledges packets, and on a slow link a frame arrives in pieces. Whole frames
    /// do not count here, since they also come from a neighbour that cannot hear us.
    pub fn sign_of_life(&mut self) -> Option<Duration> {
        let live = self.live.as_mut()?;
        let signs = live.connection.stats().frame_rx.acks + live.inbox.pieces;
        let since = std::mem::replace(&mut live.looked, Instant::now()).elapsed();
        (std::mem::replace(&mut live.signs, signs) != signs).then_some(since)
    }

    pub fn side_link(&self, name: &Name) -> Option<SideLink> {
        Some(SideLink {
            peer: name.clone(),
            connection: self.live.as_ref()?.connection.clone(),
        })
    }

    pub fn close_reason(&self) -> Option<ConnectionError> {
        self.live.as_ref()?.connection.close_reason()
    }

    /// Returns whether there was a connection.
    pub fn close(&mut self, farewell: Farewell, reason: &str) -> bool {
        self.past = LinkFigures {
            round_trip: None,
            ..self.figures()
        };
        self.connected.send_replace(false);
        self.live
            .take()
            .map(|live| farewell.close(&live.connection, reason))
            .is_some()
    }

    pub fn complain(&mut self, name: &Name, trouble: String) {
        if self.throttle.admits(&trouble) {
            tracing::warn!("neighbour {name}: {trouble}");
        }
        self.past.trouble = Some(trouble);
    }

    pub fn figures(&self) -> LinkFigures {
        let Some(stats) = self.live.as_ref().map(|live| live.connection.stats()) else {
            return self.past.clone();
        };
        LinkFigures {
            round_trip: Some(stats.path.rtt),
            bytes_sent: self.past.bytes_sent + stats.udp_tx.bytes,
            bytes_received: self.past.bytes_received + stats.udp_rx.bytes,
            trouble: None,
        }
    }
}
