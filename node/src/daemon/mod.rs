//! The daemon: one thread that drives a node's state machine with QUIC, the clock, the disk and the operator,
//! one that keeps the links alive during a long step, and one that answers other programs.

mod allocation;
mod clock;
pub mod control;
mod driver;
mod handle;
mod hook;
mod hook_output;
mod journal;
mod keep_alive;
mod limiter;
mod metrics;
mod network_view;
mod notices;
mod operator;
mod output_file;
pub(crate) mod parameters;
pub(crate) mod phrases;
mod publisher;
mod request;
mod service;
mod setup;
pub mod signals;
pub mod snapshot;
mod steady;
pub mod store;
pub mod telemetry;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use mdo_proto::{Method, Name, Node, NodeConfig};
use tokio::runtime::Runtime;
use tokio::sync::{mpsc, oneshot, watch};

use self::clock::Clock;
use self::control::Reply;
use self::handle::{Handle, StatusSnapshot};
use self::keep_alive::Presence;
use self::limiter::Limiters;
use self::network_view::NetworkViewer;
use self::notices::Notices;
use self::parameters::{Tuned, Tuner};
use self::publisher::Publisher;
use self::request::Request;
use self::service::{Service, ServiceThread, Token};
pub use self::setup::{neighbor_keys, set_token};
use self::signals::{Signalled, Signals};
use self::snapshot::Totals;
use self::store::Store;
use self::telemetry::Reporter;
use crate::files::{BadInput, Environment, NodeFile, lint};
use crate::keys::{PrivateKey, PublicKey};
use crate::net::Network;
use crate::results::Results;
use crate::throttle::Throttle;

/// Questions that wait for the loop before their askers wait too.
const MAX_REQUESTS: usize = 64;

#[derive(Debug, Clone, clap::Args)]
pub struct RunOptions {
    /// The node file
    #[arg(short, long, value_name = "FILE")]
    pub config: PathBuf,
    /// Wait for all neighbours, solve once, print the result and exit
    #[arg(long)]
    pub once: bool,
    /// With --once, give up after this long without a round
    #[arg(long, value_name = "TIME", default_value = "1h", value_parser = crate::units::duration)]
    pub patience: Duration,
    /// Make the key if it is missing, write its public half to FILE, and wait for each `public_key_file` to appear
    #[arg(long, value_name = "FILE")]
    pub create_key: Option<PathBuf>,
    /// Set by the testbed: the run's origin on the monotonic clock, in nanoseconds
    #[arg(long, hide = true)]
    pub supervised: Option<u64>,
    #[arg(long, hide = true, requires = "supervised")]
    pub sample: bool,
    #[arg(long, hide = true, requires = "supervised")]
    pub wait_for_all: bool,
}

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

struct Daemon {
    options: RunOptions,
    file: NodeFile,
    own_key: PublicKey,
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

impl RunOptions {
    /// The testbed's daemons follow only the files that it writes.
    fn environment(&self) -> Result<Environment, BadInput> {
        match self.supervised {
            Some(_) => Ok(Environment::default()),
            None => Environment::of_process(),
        }
    }

    fn node_config(&self, file: &NodeFile) -> NodeConfig {
        NodeConfig {
            wait_for_all: self.once || self.wait_for_all,
            ..file.node_config()
        }
    }
}

/// Runs until the node is stopped or has left, or with `--once` until it has a result.
pub fn run(runtime: &Runtime, options: RunOptions) -> anyhow::Result<Option<Results>> {
    let _context = runtime.enter();
    let (asker, requests) = mpsc::channel(MAX_REQUESTS);
    let stop = watch::Sender::new(false);
    let mut stopped = stop.subscribe();
    let (mut signals, hangups) = (Signals::catch()?, asker.clone());
    tokio::spawn(async move {
        while signals.next().await == Signalled::Hangup {
            // The reply is logged, and nobody waits for it.
            let _ = hangups.try_send(Request::Reload(oneshot::channel().0));
        }
        stop.send_replace(true);
    });
    let presence = Presence::new();
    let started = runtime.block_on(async {
        tokio::select! {
            started = Daemon::start(options, asker, presence.clone()) => started.map(Some),
            _ = stopped.changed() => Ok(None),
        }
    });
    let Some((daemon, service)) = started? else {
        return Ok(None);
    };
    let ending = keep_alive::beside(runtime, &presence, |waiter| {
        daemon.serve(waiter, requests, stopped)
    });
    runtime.block_on(service.stop());
    ending?
}

impl Daemon {
    async fn start(
        options: RunOptions,
        requests: mpsc::Sender<Request>,
        presence: Arc<Presence>,
    ) -> anyhow::Result<(Daemon, ServiceThread)> {
        let elapsed = options
            .supervised
            .map(|origin| telemetry::monotonic().saturating_sub(Duration::from_nanos(origin)));
        let clock = Clock::start(elapsed.unwrap_or_default());
        let mut file = NodeFile::load_under(&options.config, &options.environment()?)?;
        // The testbed's folder is deleted with the run, so its writes need not outlast a power cut.
        let store = Store::open(&file.state_dir, elapsed.is_none())?;
        if let Some(public) = &options.create_key {
            setup::exchange_keys(&file, public).await?;
        }
        let key = PrivateKey::load(&file.key_file)?;
        let keys = neighbor_keys(&file, key.public)?;
        let socket = if elapsed.is_some() {
            setup::inherit_socket()?
        } else {
            setup::bind(&file)?
        };
        let address = socket.local_addr()?;
        tracing::info!(
            "node {} listens on {address} with the key {}",
            file.name,
            key.public
        );
        let token = watch::Sender::new(set_token(&file)?);
        let http = service::bind_http(&file, address.port())?;
        let stored = store.load(&file.name)?;
        store.check_writable()?;
        let tuner = Tuner::open(&file)?;
        let tuned = tuner.subscribe();
        tuned.borrow().put_into(&mut file);
        let config = options.node_config(&file);
        let timeout = config.timeout;
        let saved = stored.as_ref().map(|stored| stored.saved.clone());
        let node = Node::new(config, saved, rand::random(), clock.now());
        let limiters = Limiters::new();
        let publisher = Publisher::open(&file, store, stored, node.saved(), limiters.clone())?;
        let mut network = Network::new(&file.name, &key, socket, clock.origin)?;
        let last_snapshot = watch::Sender::new(None);
        let (askers, status_askers) = mpsc::channel(MAX_REQUESTS);
        let handle = Handle {
            askers,
            presence,
            last_snapshot: last_snapshot.subscribe(),
            allocations: publisher.subscribe(),
        };
        let service = Service {
            viewer: NetworkViewer::new(file.name.clone(), handle.clone()),
            handle,
            requests,
            tuner: tuner.clone(),
            limiters: limiters.clone(),
            token: token.subscribe(),
            listeners: Default::default(),
        };
        let service = service.start(
            service::bind_socket(&file.state_dir)?,
            http,
            network.side_calls(),
        )?;

        network.configure(&file, &keys, timeout)?;
        lint::of_file(&file)
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
        journal::impairment(&file);
        let _ = sd_notify::notify(&[sd_notify::NotifyState::Ready]);
        let daemon = Daemon {
            reporter: elapsed.map(|_| Reporter::new(options.sample)),
            own_key: key.public,
            notices: Notices::new(&file),
            status_askers,
            last_snapshot,
            is_snapshot_stale: true,
            last_method: None,
            totals: Totals::default(),
            solve_began: clock.now(),
            progress: (0, clock.now()),
            waiting: Throttle::new(64),
            parting: None,
            done: BTreeSet::new(),
            options,
            file,
            clock,
            node,
            network,
            publisher,
            tuner,
            tuned,
            awaiting: Vec::new(),
            limiters,
            token,
        };
        Ok((daemon, service))
    }

    fn now(&self) -> Duration {
        self.clock.now()
    }
}
