//! The forms of an HTTP response.

use std::fmt::Display;

use http_body_util::channel::Channel;
use http_body_util::{Either, Full};
use hyper::StatusCode;
use hyper::body::Bytes;
use hyper::header::{CACHE_CONTROL, CONTENT_TYPE, HeaderName, HeaderValue, X_CONTENT_TYPE_OPTIONS};

pub(super) type Response = hyper::Response<Either<Full<Bytes>, Channel<Bytes>>>;

pub(super) trait WithHeader {
    fn with(self, name: HeaderName, value: &'static str) -> Self;
}

impl WithHeader for Response {
    fn with(mut self, name: HeaderName, value: &'static str) -> Response {
        self.headers_mut()
            .insert(name, HeaderValue::from_static(value));
        self
    }
}

fn whole(status: StatusCode, body: Bytes) -> Response {
    let mut response = Response::new(Either::Left(Full::new(body)));
    *response.status_mut() = status;
    response.with(CACHE_CONTROL, "no-store")
}

pub(super) fn empty(status: StatusCode) -> Response {
    whole(status, Bytes::new())
}

pub(super) fn typed(status: StatusCode, kind: &'static str, body: impl Into<Bytes>) -> Response {
    whole(status, body.into())
        .with(CONTENT_TYPE, kind)
        .with(X_CONTENT_TYPE_OPTIONS, "nosniff")
}

pub(super) fn text(status: StatusCode, words: impl Display) -> Response {
    typed(status, "text/plain; charset=utf-8", format!("{words}\n"))
}

pub(super) fn json(value: serde_json::Value) -> Response {
    typed(StatusCode::OK, "application/json", format!("{value}\n"))
}

/// Server-sent events.
pub(super) fn events(body: Channel<Bytes>) -> Response {
    Response::new(Either::Right(body))
        .with(CONTENT_TYPE, "text/event-stream")
        .with(CACHE_CONTROL, "no-store")
        // Or nginx would hold the events back.
        .with(HeaderName::from_static("x-accel-buffering"), "no")
}
