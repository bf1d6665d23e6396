//! Opens all that a daemon needs.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mdo_proto::Node;
use tokio::sync::{mpsc, watch};

use super::Daemon;
use crate::daemon::handle::Handle;
use crate::daemon::journal;
use crate::daemon::keep_alive::Presence;
use crate::daemon::limiter::Limiters;
use crate::daemon::network_view::NetworkViewer;
use crate::daemon::notices::Notices;
use crate::daemon::options::RunOptions;
use crate::daemon::output_file;
use crate::daemon::parameters::Tuner;
use crate::daemon::publisher::Publisher;
use crate::daemon::request::{MAX_REQUESTS, Request};
use crate::daemon::resumption::{self, Resumption};
use crate::daemon::service::{self, Service, ServiceThread};
use crate::daemon::setup::{self, neighbor_keys, set_token};
use crate::daemon::snapshot::Totals;
use crate::daemon::store::Store;
use crate::daemon::telemetry::{self, Reporter};
use crate::files::{NodeFile, lint};
use crate::keys::PrivateKey;
use crate::net::Network;
use crate::throttle::Throttle;

impl Daemon {
    pub async fn start(
        options: RunOptions,
        requests: mpsc::Sender<Request>,
        presence: Arc<Presence>,
    ) -> anyhow::Result<(Daemon, ServiceThread)> {
        let elapsed = options
            .supervised
            .map(|origin| telemetry::monotonic().saturating_sub(Duration::from_nanos(origin)));
        let now = Instant::now();
        let origin = now.checked_sub(elapsed.unwrap_or_default()).unwrap_or(now);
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
        let old_output = output_file::read(&file.output_file);
        let shown = old_output.and_then(|bytes| serde_json::from_slice(&bytes).ok());
        let Resumption { clock, saved } =
            resumption::resume(&file, stored.as_ref(), shown.as_ref());
        let node = Node::new(config, saved, rand::random(), clock.now());
        let limiters = Limiters::new();
        let publisher =
            Publisher::open(&file, store, clock, stored, node.saved(), limiters.clone())?;
        let mut network = Network::new(&file.name, &key, socket, origin)?;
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
            origin,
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
}
