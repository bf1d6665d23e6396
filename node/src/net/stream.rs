//! Carries frames both ways on a greeted connection, until it ends.

use bytes::Bytes;
use mdo_proto::{Frame, Name, Violation};
use quinn::{RecvStream, SendStream};
use tokio::sync::mpsc::{Receiver, Sender};

use super::Arrival;
use super::greeting::Greeted;

/// A buffer that a large frame has grown beyond this is given back.
const KEPT_BUFFER: usize = 256 << 10;

/// `number` tells this connection's arrivals from those of earlier ones.
pub(super) async fn carry(greeted: Greeted, number: u64, outgoing: Receiver<Bytes>, arrivals: Sender<Arrival>) {
    let Greeted { peer, connection, mut send, mut receive, .. } = greeted;
    let writing = async {
        write(&mut send, outgoing).await;
        // What the peer sent before it closed is still to be read.
        std::future::pending().await
    };
    let violation = tokio::select! {
        biased;
        result = read(&mut receive, &peer, number, &arrivals) => result.err(),
        never = writing => never,
    };
    let _ = arrivals.send(Arrival::Closed { peer, number, violation, error: connection.close_reason() }).await;
}

async fn write(stream: &mut SendStream, mut outgoing: Receiver<Bytes>) {
    while let Some(frame) = outgoing.recv().await {
        if stream.write_chunk(frame).await.is_err() {
            return;
        }
    }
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
