//! The daemon's end of the control socket.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::oneshot;

use super::clients::{FeedItem, Service};
use super::connection_limit::{ACCEPT_PAUSE, Activity, ConnectionLimit, Descriptors};
use crate::daemon::control::{
    Command, MAX_REQUEST, NETWORK_PATIENCE, Order, Reply, with_socket_path,
};
use crate::daemon::request::Request;

/// The caller must hold the folder's lock.
pub(in crate::daemon) fn bind(folder: &Path) -> anyhow::Result<std::os::unix::net::UnixListener> {
    let listener = with_socket_path(folder, |path| {
        let _ = fs::remove_file(path);
        let listener = std::os::unix::net::UnixListener::bind(path)?;
        listener.set_nonblocking(true)?;
        fs::set_permissions(path, fs::Permissions::from_mode(0o600)).map(|()| listener)
    });
    listener.with_context(|| {
        format!(
            "cannot make a socket in {}; put `state_dir` on a local disk",
            folder.display()
        )
    })
}

/// Returns the clients that are still there when the daemon ends.
pub(super) async fn serve(
    listener: UnixListener,
    service: &Arc<Service>,
    mut stopping: oneshot::Receiver<()>,
) -> ConnectionLimit {
    let mut connections = ConnectionLimit::new(Descriptors::of_process().for_control);
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = connections.tend() => continue,
            _ = &mut stopping => return connections,
        };
        let Ok((stream, _)) = accepted else {
            tokio::time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        let service = service.clone();
        connections
            .admit(|activity| async move { _ = answer(stream, &service, &activity).await })
            .await;
    }
}

async fn answer(mut stream: UnixStream, service: &Service, activity: &Arc<Activity>) -> Option<()> {
    // The socket's permissions are set a moment after it appears.
    let user = stream.peer_cred().ok()?.uid();
    (user == 0 || user == rustix::process::geteuid().as_raw()).then_some(())?;
    let mut request = Vec::new();
    (&mut stream)
        .take(MAX_REQUEST as u64)
        .read_to_end(&mut request)
        .await
        .ok()?;
    // This fails if the asker gave up while the node was frozen, and then the command must not be carried out.
    stream.write_all(b" ").await.ok()?;
    let reply = match serde_json::from_slice::<Command>(&request) {
        Ok(Command::Status) => {
            Reply::Status(Box::new(service.handle.status_snapshot().await?.snapshot))
        }
        Ok(Command::Reload) => service.ask(Request::Reload).await?,
        Ok(Command::Leave) => service.ask(Request::Leave).await?,
        Err(_) => match serde_json::from_slice(&request).ok()? {
            Order::Set { assignments, wait } => service.set(assignments, wait, activity).await,
            Order::Network => Reply::Network(Box::new(service.viewer.view(NETWORK_PATIENCE).await)),
            Order::Watch => return watch(stream, service, activity).await,
        },
    };
    send(&mut stream, &reply).await
}

async fn send(stream: &mut UnixStream, reply: &Reply) -> Option<()> {
    let mut line = serde_json::to_vec(reply).ok()?;
    line.push(b'\n');
    stream.write_all(&line).await.ok()
}

async fn watch(mut stream: UnixStream, service: &Service, activity: &Arc<Activity>) -> Option<()> {
    let mut feed = match service.feed(activity) {
        Ok(feed) => feed,
        Err(reason) => return send(&mut stream, &Reply::Failed(reason)).await,
    };
    loop {
        let item = tokio::select! {
            item = feed.next() => item?,
            () = service.listeners.are_scarce() => FeedItem::Heartbeat,
        };
        match item {
            FeedItem::Allocation(allocation) => {
                send(&mut stream, &Reply::Published(allocation)).await?
            }
            FeedItem::Heartbeat => stream.write_all(b"\n").await.ok()?,
        }
    }
}
