//! The read-only HTTP routes.

use std::convert::Infallible;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use hyper::header::{CONTENT_TYPE, HeaderValue, X_CONTENT_TYPE_OPTIONS};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Response, StatusCode};
use hyper_util::rt::TokioIo;
use serde_json::json;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::control::{Command, Desk, Reply};
use super::metrics;
use crate::files::{BadInput, Http, NodeFile};

const MAX_CLIENTS: usize = 64;
/// For a whole request and its answer.
const DEADLINE: Duration = Duration::from_secs(5);
const TEXT: &str = "text/plain; charset=utf-8";
const JSON: &str = "application/json";
const METRICS: &str = "text/plain; version=0.0.4; charset=utf-8";

/// `port` is the node's QUIC port.
pub(super) async fn start(file: &NodeFile, port: u16, desk: Desk) -> Result<(), BadInput> {
    let address = match file.http {
        Http::Off => return Ok(()),
        Http::Default => SocketAddr::from((Ipv4Addr::LOCALHOST, port)),
        Http::At(address) => address,
    };
    match TcpListener::bind(address).await {
        Ok(listener) => {
            tracing::info!(
                "status and metrics on http://{}",
                listener.local_addr().unwrap_or(address)
            );
            tokio::spawn(serve(listener, desk));
        }
        Err(error) if file.http == Http::Default => {
            tracing::warn!(
                "no HTTP on {address}: {error}; set `http` to a free address, or to false"
            )
        }
        Err(error) => {
            return Err(BadInput::in_file(
                &file.path,
                format!(
                    "cannot serve HTTP on {address}: {error}; set `http` to a free address of this host"
                ),
            ));
        }
    }
    Ok(())
}

async fn serve(listener: TcpListener, desk: Desk) {
    let seats = Arc::new(Semaphore::new(MAX_CLIENTS));
    while let Ok(seat) = seats.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let desk = desk.clone();
        let service = service_fn(move |request: hyper::Request<hyper::body::Incoming>| {
            let desk = desk.clone();
            async move {
                let (status, kind, body) =
                    route(request.method(), request.uri().path(), &desk).await;
                let mut response = Response::new(body);
                *response.status_mut() = status;
                response
                    .headers_mut()
                    .insert(CONTENT_TYPE, HeaderValue::from_static(kind));
                response
                    .headers_mut()
                    .insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
                Ok::<_, Infallible>(response)
            }
        });
        let connection = http1::Builder::new()
            .keep_alive(false)
            .max_buf_size(16 << 10)
            .serve_connection(TokioIo::new(stream), service);
        tokio::spawn(async move {
            let _ = timeout(DEADLINE, connection).await;
            drop(seat);
        });
    }
}

async fn route(method: &Method, path: &str, desk: &Desk) -> (StatusCode, &'static str, String) {
    let text = |status: StatusCode, words: &str| (status, TEXT, format!("{words}\n"));
    if !matches!(*method, Method::GET | Method::HEAD) {
        return text(
            StatusCode::METHOD_NOT_ALLOWED,
            "these routes only read; use GET",
        );
    }
    // Even health asks the daemon's loop, so that a stuck one does not pass.
    let Some(Reply::Status(snapshot)) = desk.ask(Command::Status).await else {
        return text(StatusCode::SERVICE_UNAVAILABLE, "stopping");
    };
    match path {
        "/status" => (StatusCode::OK, JSON, format!("{}\n", json!(snapshot))),
        "/allocation" => {
            let body = json!({
                "name": snapshot.name,
                "status": snapshot.status,
                "allocation": snapshot.allocation,
                "published_at": snapshot.published_at,
                "age_seconds": snapshot.age_seconds,
            });
            (StatusCode::OK, JSON, format!("{body}\n"))
        }
        "/healthz" => text(StatusCode::OK, "ok"),
        "/readyz" if snapshot.is_ready() => text(StatusCode::OK, "ready"),
        "/readyz" => text(StatusCode::SERVICE_UNAVAILABLE, &snapshot.why_not_ready()),
        "/metrics" => metrics::render(*snapshot).map_or(
            text(StatusCode::INTERNAL_SERVER_ERROR, "no metrics"),
            |body| (StatusCode::OK, METRICS, body),
        ),
        _ => text(
            if path == "/" {
                StatusCode::OK
            } else {
                StatusCode::NOT_FOUND
            },
            "the routes are /status, /allocation, /healthz, /readyz and /metrics",
        ),
    }
}
