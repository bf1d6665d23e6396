//! Carries frames both ways on a greeted connection, until it ends.

use std::pin::Pin;
use std::task::{Context, Poll};

use mdo_proto::{Frame, Name, Violation};
use quinn::{Connection, RecvStream, SendStream};
use tokio::sync::mpsc::Sender;

use super::Arrival;

/// A buffer that a large frame has grown beyond this is given back.
const KEPT_BUFFER: usize = 256 << 10;

/// Frames that the stream has yet to take.
pub(super) struct Outbox {
    stream: SendStream,
    pub unsent: Vec<u8>,
}

impl Outbox {
    pub fn new(stream: SendStream) -> Outbox {
        Outbox { stream, unsent: Vec::new() }
    }

    /// Returns whether all is taken. A broken stream takes everything, and its reader reports the break.
    pub fn flush(&mut self, context: &mut Context) -> bool {
        while !self.unsent.is_empty() {
            let Poll::Ready(taken) = Pin::new(&mut self.stream).poll_write(context, &self.unsent) else { return false };
            self.unsent.drain(..taken.unwrap_or(self.unsent.len()));
        }
        self.unsent.shrink_to(KEPT_BUFFER);
        true
    }
}

/// Reads frames until the connection ends. `number` tells its arrivals from those of earlier connections.
pub(super) async fn receive(
    peer: Name,
    connection: Connection,
    mut stream: RecvStream,
    number: u64,
    arrivals: Sender<Arrival>,
) {
    let violation = read(&mut stream, &peer, number, &arrivals).await.err();
    let _ = arrivals.send(Arrival::Closed { peer, number, violation, error: connection.close_reason() }).await;
}

async fn read(stream: &mut RecvStream, peer: &Name, number: u64, arrivals: &Sender<Arrival>) -> Result<(), Violation> {
    let mut buffer = Vec::new();
    loop {
        match stream.read_chunk(usize::MAX, true).await {
            Ok(Some(chunk)) => buffer.extend_from_slice(&chunk.bytes),
            Ok(None) if !buffer.is_empty() => return Err(Violation::Truncated),
            Ok(None) | Err(_) => return Ok(()),
        }
        let mut used = 0;
        while let Some((frame, length)) = Frame::decode(&buffer[used..])? {
            used += length;
            if arrivals.send(Arrival::Frame { peer: peer.clone(), number, frame }).await.is_err() {
                return Ok(());
            }
        }
        buffer.drain(..used);
        if used > 0 {
            buffer.shrink_to(KEPT_BUFFER);
        }
    }
}
