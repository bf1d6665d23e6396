//! The daemon's loop, and all that only it may touch.

mod commands;
mod event_loop;
mod outputs;
mod parting;
mod reload;
mod start;
mod status;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mdo_proto::{Method, Name, Node};
use tokio::sync::{mpsc, oneshot, watch};

use super::clock::Clock;
use super::control::Reply;
use super::handle::StatusSnapshot;
use super::limiter::Limiters;
use super::notices::Notices;
use super::options::RunOptions;
use super::parameters::{Tuned, Tuner};
use super::publisher::Publisher;
use super::service::Token;
use super::snapshot::Totals;
use super::telemetry::Reporter;
use crate::files::NodeFile;
use crate::keys::PublicKey;
use crate::net::Network;
use crate::results::Results;
use crate::throttle::Throttle;

/// How long farewells may take to leave, beyond any injected delay.
const LINGER: Duration = Duration::from_millis(300);

/// Why the loop is about to end, and when it stops waiting for the neighbours' acknowledgements.
enum Parting {
    Answered(Box<Results>, Duration),
    Leaving {
        asker: oneshot::Sender<Reply>,
        untold: Vec<Name>,
        warnings: Vec<String>,
        until: Duration,
    },
}

pub(super) struct Daemon {
    options: RunOptions,
    file: NodeFile,
    own_key: PublicKey,
    /// When the run began, which in the testbed is before this process did.
    origin: Instant,
    clock: Clock,
    node: Node,
    network: Network,
    publisher: Publisher,
    tuner: Tuner,
    tuned: watch::Receiver<Tuned>,
    /// Askers who wait for a solve on this edition of the problem, or a later one.
    awaiting: Vec<(u64, oneshot::Sender<Option<String>>)>,
    limiters: Arc<Limiters>,
    token: watch::Sender<Option<Token>>,
    reporter: Option<Reporter>,
    notices: Notices,
    status_askers: mpsc::Receiver<oneshot::Sender<StatusSnapshot>>,
    /// What other threads answer from during a long step, and whether anything has happened since.
    last_snapshot: watch::Sender<Option<StatusSnapshot>>,
    is_snapshot_stale: bool,
    /// That of the newest solve.
    last_method: Option<Method>,
    totals: Totals,
    solve_began: Duration,
    /// The count of rounds at the last tick that saw it change, and that tick's time.
    progress: (u64, Duration),
    waiting: Throttle,
    parting: Option<Parting>,
    /// Neighbours that have exited with their answer, and so will acknowledge nothing more.
    done: BTreeSet<Name>,
}

impl Daemon {
    fn now(&self) -> Duration {
        self.clock.now()
    }
}
