//! Dials one address of a fleet for as long as there is no connection to it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::admission::{Rejection, greet};
use crate::net::closure::explain;
use crate::net::greeting::Greeted;
use crate::net::pace;
use crate::net::shared::{Arrival, Shared, Trust};
use crate::throttle::Throttle;

/// After an attempt, whatever came of it. If both ends dialled, they settle on one connection meanwhile.
const REST: Duration = Duration::from_millis(250);
/// Different troubles logged for one address in one of the throttle's windows.
const MOST_TROUBLES: usize = 4;

pub(super) struct Caller {
    connected: watch::Sender<bool>,
    /// It ends when this is dropped.
    _task: JoinSet<()>,
}

impl Caller {
    /// It waits for a first [`Caller::set_connected`].
    pub fn start(shared: Arc<Shared>, address: SocketAddr) -> Caller {
        let connected = watch::Sender::new(true);
        let mut task = JoinSet::new();
        task.spawn(call(shared, address, connected.subscribe()));
        Caller {
            connected,
            _task: task,
        }
    }

    pub fn set_connected(&self, is_connected: bool) {
        self.connected
            .send_if_modified(|old| std::mem::replace(old, is_connected) != is_connected);
    }
}

async fn call(shared: Arc<Shared>, address: SocketAddr, mut connected: watch::Receiver<bool>) {
    let mut troubles = Throttle::new(MOST_TROUBLES);
    let mut parted = Instant::now();
    loop {
        if *connected.borrow() {
            if connected.wait_for(|connected| !connected).await.is_err() {
                return;
            }
            parted = Instant::now();
        }
        let trust = shared.trust.borrow().clone();
        let mut trouble = None;
        match timeout(trust.deadline, attempt(&shared, &trust, address)).await {
            Ok(Ok(greeted)) => {
                _ = shared
                    .arrivals
                    .send(Arrival::Greeted(Box::new(greeted)))
                    .await
            }
            Ok(Err(Rejection::OtherSecret)) => {
                _ = shared.arrivals.try_send(Arrival::OtherSecret(address))
            }
            Ok(Err(Rejection::Broken(reason))) => trouble = reason,
            Err(_) => trouble = shared.socket.faults.take(address),
        }
        if let Some(trouble) = trouble.filter(|trouble| troubles.admits(trouble)) {
            tracing::warn!("the host at {address}: {trouble}");
        }
        // A host that is cut off may be the only way to its part of the fleet, so the gaps stay short.
        sleep(pace::rest(parted.elapsed()).clamp(REST, trust.deadline)).await;
    }
}

async fn attempt(
    shared: &Shared,
    trust: &Trust,
    address: SocketAddr,
) -> Result<Greeted, Rejection> {
    let dial = || {
        let mut config = shared.credentials.client_for(None)?;
        config.transport_config(trust.transport.clone());
        anyhow::Ok(shared.endpoint.connect_with(config, address, "mdo-node")?)
    };
    let connecting =
        dial().map_err(|error| Rejection::Broken(Some(format!("cannot dial it: {error}"))))?;
    let connection = connecting
        .await
        .map_err(|error| Rejection::Broken(explain(&error)))?;
    let secrets = trust.secrets.as_ref().ok_or(Rejection::Broken(None))?;
    greet(&shared.introducer, connection, secrets).await
}
