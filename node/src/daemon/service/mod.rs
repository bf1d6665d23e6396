//! The thread that answers other programs, over HTTP and on the control socket. It shares nothing slow with the
//! daemon's loop, so a token is taken while that loop computes or waits for the disk.

mod clients;
mod connection_limit;
mod http;
mod page;
mod peer;
mod rate_headers;
mod reply;
mod request_body;
mod routes;
mod socket;
mod take;
mod token;

use std::sync::Arc;
use std::time::Duration;

use mdo_proto::Name;
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

pub(super) use self::clients::Service;
pub(super) use self::http::bind as bind_http;
pub(super) use self::socket::bind as bind_socket;
pub use self::token::Token;
use crate::net::SideStream;

/// For the last replies to leave when the daemon ends.
const PARTING: Duration = Duration::from_millis(300);
/// So one that is late is no reason for a restart.
const FEEDINGS_PER_PERIOD: u32 = 4;

impl Service {
    pub fn start(
        self,
        socket: std::os::unix::net::UnixListener,
        http: Option<std::net::TcpListener>,
        side_calls: mpsc::Receiver<(Name, SideStream)>,
    ) -> std::io::Result<ServiceThread> {
        // One thread is for a `set` and one for syncing, so that neither waits for the other.
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(2)
            .build()?;
        let (socket, http) = {
            let _context = runtime.enter();
            let http = http.map(tokio::net::TcpListener::from_std).transpose()?;
            (tokio::net::UnixListener::from_std(socket)?, http)
        };
        runtime.spawn(self.viewer.clone().serve(side_calls));
        let (stop, stopping) = oneshot::channel();
        let (stopped, done) = oneshot::channel();
        std::thread::Builder::new()
            .name("service".to_owned())
            .spawn(move || {
                runtime.block_on(Arc::new(self).serve(socket, http, stopping));
                let _ = stopped.send(());
            })?;
        Ok(ServiceThread { stop, done })
    }

    /// Under systemd's `WatchdogSec=`, says that the daemon lives for as long as `/healthz` would.
    async fn feed_watchdog(&self) {
        let Some(period) = sd_notify::watchdog_enabled() else {
            return;
        };
        while let Some(status) = self.handle.status_snapshot().await {
            if status.snapshot.is_healthy() {
                let _ = sd_notify::notify(&[sd_notify::NotifyState::Watchdog]);
            }
            tokio::time::sleep(period / FEEDINGS_PER_PERIOD).await;
        }
    }

    async fn serve(
        self: Arc<Self>,
        socket: tokio::net::UnixListener,
        http: Option<tokio::net::TcpListener>,
        stopping: oneshot::Receiver<()>,
    ) {
        if let Some(http) = http {
            tokio::spawn(http::serve(http, self.clone()));
        }
        let service = self.clone();
        tokio::spawn(async move {
            tokio::join!(
                service.limiters.feed_back(&service.tuner),
                service.limiters.keep_time(),
                service.tuner.keep_synced(),
                service.feed_watchdog()
            )
        });
        let clients = socket::serve(socket, &self, stopping).await;
        let last_replies = async {
            clients.drain().await;
            self.await_listeners().await;
            // A stream's last event is queued by now, and its connection needs a turn to write it.
            tokio::task::yield_now().await;
        };
        let _ = timeout(PARTING, last_replies).await;
        self.tuner.sync();
    }
}

pub(super) struct ServiceThread {
    stop: oneshot::Sender<()>,
    done: oneshot::Receiver<()>,
}

impl ServiceThread {
    pub async fn stop(self) {
        drop(self.stop);
        // Only a disk that hangs takes longer than the replies.
        let _ = timeout(10 * PARTING, self.done).await;
    }
}
