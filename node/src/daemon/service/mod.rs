//! The thread that answers other programs, over HTTP and on the control socket. It shares nothing slow with the
//! daemon's loop, so a token is taken while that loop computes or waits for the disk.

mod connection_limit;
mod http;
mod page;
mod reply;
mod routes;
mod socket;
mod take;
mod token;

use std::sync::Arc;
use std::time::Duration;

use mdo_model::Parameter;
use mdo_proto::Name;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot, watch};
use tokio::time::timeout;

use self::connection_limit::Activity;
pub(super) use self::http::bind as bind_http;
pub(super) use self::socket::bind as bind_socket;
pub use self::token::Token;
use super::control::{HEARTBEAT, Reply};
use super::handle::{Handle, Request};
use super::limiter::Limiters;
use super::network_view::NetworkViewer;
use super::parameters::assignment::Assignments;
use super::parameters::{SetError, Tuner};
use super::publisher::Allocation;
use crate::net::SideStream;

/// Clients that watch the allocation or wait for one. They are at most half of either kind of connections.
const MAX_LISTENERS: usize = 128;
/// For the last replies to leave when the daemon ends.
const PARTING: Duration = Duration::from_millis(300);

/// All that a client's task can reach.
pub(super) struct Service {
    pub handle: Handle,
    pub viewer: Arc<NetworkViewer>,
    pub tuner: Tuner,
    pub limiters: Arc<Limiters>,
    pub token: watch::Receiver<Option<Token>>,
    pub listeners: Listeners,
}

pub(super) struct Listeners(Arc<Semaphore>);

impl Default for Listeners {
    fn default() -> Listeners {
        Listeners(Arc::new(Semaphore::new(MAX_LISTENERS)))
    }
}

/// A client's leave to wait for news.
struct Listener {
    activity: Arc<Activity>,
    _permit: OwnedSemaphorePermit,
}

impl Drop for Listener {
    fn drop(&mut self) {
        self.activity.set_listening(false);
    }
}

/// The allocations as they are published. A slow reader skips to the newest.
struct Feed {
    listener: Listener,
    allocations: watch::Receiver<Arc<Allocation>>,
}

enum FeedItem {
    Allocation(Arc<Allocation>),
    /// Shows each end that the other is still there.
    Heartbeat,
}

impl Feed {
    /// Nothing once the daemon ends. Call it when the last item has been sent.
    async fn next(&mut self) -> Option<FeedItem> {
        self.listener.activity.touch();
        match timeout(HEARTBEAT, self.allocations.changed()).await {
            Ok(changed) => changed
                .ok()
                .map(|()| FeedItem::Allocation(self.allocations.borrow_and_update().clone())),
            Err(_) => Some(FeedItem::Heartbeat),
        }
    }
}

impl Service {
    fn listen(&self, activity: &Arc<Activity>) -> Result<Listener, String> {
        let permit = self.listeners.0.clone().try_acquire_owned().map_err(|_| {
            format!("{MAX_LISTENERS} clients are already watching or waiting; close some")
        })?;
        activity.set_listening(true);
        Ok(Listener {
            activity: activity.clone(),
            _permit: permit,
        })
    }

    /// It begins with the present allocation.
    fn feed(&self, activity: &Arc<Activity>) -> Result<Feed, String> {
        let mut allocations = self.handle.allocations.clone();
        allocations.mark_changed();
        let listener = self.listen(activity)?;
        Ok(Feed {
            listener,
            allocations,
        })
    }

    /// With `wait`, the reply comes when an allocation reflects the values.
    async fn set(
        &self,
        assignments: Assignments,
        wait: Option<Duration>,
        activity: &Arc<Activity>,
    ) -> Reply {
        let listener = match wait.map(|_| self.listen(activity)).transpose() {
            Ok(listener) => listener,
            Err(reason) => return Reply::Failed(reason),
        };
        let names = assignments
            .keys()
            .filter_map(|target| Parameter::name(target));
        let warnings = names
            .filter(|name| self.limiters.drives(name))
            .map(|name| format!("{name} follows a limiter, which will move it again"))
            .collect();
        match self.tuner.set(assignments).await {
            Ok(()) => {}
            Err(SetError::Refused(reason)) => return Reply::Rejected(reason),
            Err(SetError::Failed(reason)) => return Reply::Failed(reason),
        }
        let parameters = self.tuner.values();
        let mut allocation = None;
        if let Some((patience, listener)) = wait.zip(listener) {
            match self.await_allocation(patience, &listener).await {
                Ok(published) => allocation = Some(published.allocation.clone()),
                Err(reason) => {
                    return Reply::Failed(format!("the node has taken the values, but {reason}"));
                }
            }
        }
        Reply::Set {
            parameters,
            allocation,
            warnings,
        }
    }

    async fn await_allocation(
        &self,
        patience: Duration,
        listener: &Listener,
    ) -> Result<Arc<Allocation>, String> {
        let stay_active = async {
            loop {
                tokio::time::sleep(HEARTBEAT).await;
                listener.activity.touch();
            }
        };
        let reply = tokio::select! {
            reply = timeout(patience, self.handle.ask(Request::ObservedGeneration)) => reply,
            never = stay_active => never,
        };
        match reply {
            Ok(Some(None)) => Ok(self.handle.allocations.borrow().clone()),
            Ok(Some(Some(reason))) => Err(format!("no allocation reflects them: {reason}")),
            Ok(None) => Err("it is stopping".to_owned()),
            Err(_) => Err(format!(
                "no allocation reflected them within {patience:?}; `mdo-node status` says what it waits for"
            )),
        }
    }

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
                service.tuner.keep_synced()
            )
        });
        let clients = socket::serve(socket, &self, stopping).await;
        let last_replies = async {
            clients.drain().await;
            let _ = self.listeners.0.acquire_many(MAX_LISTENERS as u32).await;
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
