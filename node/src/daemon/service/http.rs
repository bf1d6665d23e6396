//! HTTP connections.

use std::convert::Infallible;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpStream};

use super::clients::Service;
use super::connection_limit::{ACCEPT_PAUSE, Activity, ConnectionLimit, Descriptors};
use super::peer::Peer;
use super::routes;
use crate::files::{BadInput, Http, NodeFile};

/// Connections that the kernel keeps until they are accepted. Beyond it a client waits a second to try again.
const BACKLOG: i32 = 4096;
/// For a request's head. A proxy passes its client's cookies on, and browsers keep up to 180 kB of those for a site.
const MAX_BUFFER: usize = 256 << 10;

fn listen(address: SocketAddr) -> std::io::Result<std::net::TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

/// `port` is the node's QUIC port.
pub(in crate::daemon) fn bind(
    file: &NodeFile,
    port: u16,
) -> Result<Option<std::net::TcpListener>, BadInput> {
    let address = match file.http {
        Http::Off => return Ok(None),
        Http::Default => SocketAddr::from((Ipv4Addr::LOCALHOST, port)),
        Http::At(address) => address,
    };
    match listen(address) {
        Ok(listener) => {
            tracing::info!(
                "status and metrics on http://{}",
                listener.local_addr().unwrap_or(address)
            );
            Ok(Some(listener))
        }
        Err(error) if file.http == Http::Default && !file.needs_http() => {
            tracing::warn!(
                "no HTTP on {address}: {error}; set `http` to a free address, or to false"
            );
            Ok(None)
        }
        Err(error) => Err(BadInput::in_file(
            &file.path,
            format!(
                "cannot serve HTTP on {address}: {error}; set `http` to a free address of this host"
            ),
        )),
    }
}

pub(super) async fn serve(listener: TcpListener, service: Arc<Service>) {
    let mut connections = ConnectionLimit::new(Descriptors::of_process().for_http);
    loop {
        let accepted = tokio::select! {
            accepted = listener.accept() => accepted,
            () = connections.tend() => continue,
        };
        match accepted {
            Ok((stream, _)) => {
                connections
                    .admit(|activity| converse(stream, service.clone(), activity))
                    .await
            }
            Err(_) => tokio::time::sleep(ACCEPT_PAUSE).await,
        }
    }
}

async fn converse(stream: TcpStream, service: Arc<Service>, activity: Arc<Activity>) {
    let _ = stream.set_nodelay(true);
    let (service, peer) = (&service, &Peer::new(stream, activity));
    let answer = service_fn(move |request| async move {
        peer.activity.touch();
        Ok::<_, Infallible>(routes::answer(request, service, peer).await)
    });
    let _ = http1::Builder::new()
        .half_close(true)
        .max_buf_size(MAX_BUFFER)
        .serve_connection(TokioIo::new(peer.clone()), answer)
        .await;
}
