//! Dials one neighbour for as long as there is no connection to it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use mdo_proto::Name;
use quinn::{ClientConfig, Connection};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::closure::explain;
use super::greeting::Rebuff;
use super::pace;
use super::shared::{Arrival, Shared, Trust};

/// After a greeting, whatever came of it.
const REST: Duration = Duration::from_millis(500);
/// The end with the higher key waits this long, so that two handshakes are rarely made for one link.
const DEFERENCE: Duration = Duration::from_millis(200);

pub(super) struct Dialler {
    pub shared: Arc<Shared>,
    pub peer: Name,
    pub address: String,
    pub defers: bool,
    /// It closed the last connection for good.
    pub has_left: Arc<AtomicBool>,
}

impl Dialler {
    pub async fn run(self, mut connected: watch::Receiver<bool>) {
        let mut parted = Instant::now();
        loop {
            // A connection that has come and gone since the last look begins a new outage too.
            let has_met = connected.has_changed().unwrap_or(false) || *connected.borrow();
            if connected.wait_for(|connected| !connected).await.is_err() {
                return;
            }
            if has_met {
                parted = Instant::now();
            }
            let trust = self.shared.trust.borrow().clone();
            let connection = tokio::select! {
                connection = self.reach(&trust, parted) => connection,
                _ = connected.wait_for(|connected| *connected) => continue,
            };
            // A greeting is never abandoned, so that both ends choose among the same connections.
            match timeout(
                trust.deadline,
                self.shared.introducer.greet(connection, &trust.pins),
            )
            .await
            {
                Ok(Ok(greeted)) => {
                    _ = self
                        .shared
                        .arrivals
                        .send(Arrival::Greeted(Box::new(greeted)))
                        .await
                }
                Ok(Err(rebuff)) => self.report(rebuff, &trust),
                Err(_) => {}
            }
            sleep(REST).await;
            let rest = pace::rest(self.outage(parted)).saturating_sub(REST);
            let _ = timeout(rest, connected.clone().changed()).await;
        }
    }

    fn outage(&self, parted: Instant) -> Duration {
        let has_left = self.has_left.load(Ordering::Relaxed);
        parted.elapsed()
            + if has_left {
                pace::OUTAGE_AFTER_LEAVING
            } else {
                Duration::ZERO
            }
    }

    /// The handshake has shown that the rebuff comes from the holder of the pinned key.
    fn report(&self, rebuff: Rebuff, trust: &Trust) {
        if let Some(trouble) = rebuff.trouble {
            self.complain(trouble);
        }
        if let Some(&key) = trust.keys.get(&self.peer).filter(|_| rebuff.is_unlisted) {
            let peer = self.peer.clone();
            // If this is lost, the next attempt is refused too.
            let _ = self
                .shared
                .arrivals
                .try_send(Arrival::Unlisted { peer, key });
        }
    }

    fn complain(&self, trouble: String) {
        let _ = self.shared.arrivals.try_send(Arrival::Trouble {
            peer: self.peer.clone(),
            trouble,
        });
    }

    /// The first of the overlapping attempts to finish its handshake.
    async fn reach(&self, trust: &Trust, parted: Instant) -> Connection {
        if self.defers {
            sleep(DEFERENCE).await;
        }
        let (mut attempts, mut turn) = (JoinSet::new(), 0);
        let mut gap = if self.has_left.load(Ordering::Relaxed) {
            pace::rest(self.outage(parted))
        } else {
            Duration::ZERO
        };
        loop {
            let mut next = std::pin::pin!(async move {
                if !gap.is_zero() {
                    sleep(gap).await;
                }
                self.resolve(turn).await
            });
            let resolved = loop {
                tokio::select! {
                    resolved = &mut next => break resolved,
                    Some(attempt) = attempts.join_next() => match attempt {
                        Ok(Ok(Ok(connection))) => return connection,
                        Ok(Ok(Err(error))) => explain(&error).into_iter().for_each(|trouble| self.complain(trouble)),
                        _ => {}
                    },
                }
            };
            match resolved.and_then(|address| {
                if let Some(fault) = self.shared.socket.faults.take(address) {
                    self.complain(fault);
                }
                self.connect(trust, address)
                    .map_err(|error| format!("cannot dial {address}: {error}"))
            }) {
                Ok(connecting) => _ = attempts.spawn(timeout(trust.deadline, connecting)),
                Err(trouble) => self.complain(trouble),
            }
            gap = pace::next_gap(gap, self.outage(parted), trust.deadline);
            turn += 1;
        }
    }

    fn connect(&self, trust: &Trust, address: SocketAddr) -> anyhow::Result<quinn::Connecting> {
        let key = trust
            .keys
            .get(&self.peer)
            .ok_or_else(|| anyhow::anyhow!("it is no longer a neighbour"))?;
        let mut config: ClientConfig = self.shared.credentials.client(*key)?;
        config.transport_config(trust.transport.clone());
        self.shared.socket.impairer.assign(address, &self.peer);
        Ok(self
            .shared
            .endpoint
            .connect_with(config, address, "mdo-node")?)
    }

    /// The name is looked up anew each time, and its addresses are tried in turn.
    async fn resolve(&self, turn: usize) -> Result<SocketAddr, String> {
        let found = tokio::net::lookup_host(&self.address)
            .await
            .map_err(|error| {
                format!(
                    "cannot resolve {}: {error}; check its `address`",
                    self.address
                )
            })?;
        let local = self
            .shared
            .endpoint
            .local_addr()
            .map_err(|error| error.to_string())?;
        let is_usable = |address: &SocketAddr| {
            address.is_ipv6() == local.is_ipv6() || local.is_ipv6() && local.ip().is_unspecified()
        };
        let usable: Vec<SocketAddr> = found.filter(is_usable).collect();
        usable.get(turn % usable.len().max(1)).copied().ok_or_else(|| {
            format!(
                "{} cannot be reached from {local}; set `listen = \"[::]:{}\"` to use both IPv4 and IPv6",
                self.address,
                local.port()
            )
        })
    }
}
