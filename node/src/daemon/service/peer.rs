//! An HTTP client's connection, which hyper and a waiting route share.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

use super::connection_limit::Activity;

#[derive(Clone)]
pub(super) struct Peer {
    stream: Arc<Mutex<TcpStream>>,
    pub activity: Arc<Activity>,
}

impl Peer {
    pub fn new(stream: TcpStream, activity: Arc<Activity>) -> Peer {
        let stream = Arc::new(Mutex::new(stream));
        Peer { stream, activity }
    }

    /// Returns once the client has closed its side. hyper does not look while it answers, since such a client
    /// may still be reading.
    pub async fn has_closed(&self) {
        let peek = |context: &mut Context| {
            self.stream
                .lock()
                .poll_peek(context, &mut ReadBuf::new(&mut [0]))
        };
        if matches!(std::future::poll_fn(peek).await, Ok(1..)) {
            // It has sent its next request.
            std::future::pending().await
        }
    }
}

impl AsyncRead for Peer {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream.lock()).poll_read(context, buffer)
    }
}

impl AsyncWrite for Peer {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut *self.stream.lock()).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut *self.stream.lock()).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.stream.lock()).poll_shutdown(context)
    }
}
