//! Streams beside the one that carries a link's frames, for questions that no solve depends on.

use mdo_proto::Name;
use quinn::{Connection, RecvStream, SendStream};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::sync::mpsc;

/// Open at once on one link, from each end.
pub(super) const MOST_OPEN: u32 = 16;
/// Bytes in one message: the report of a node with the most neighbours allowed.
const MAX_MESSAGE: u64 = 4 << 20;
/// Below that of the frames, which is 0.
const PRIORITY: i32 = -1;

/// Carries one line of JSON for each message. Dropping it ends it.
pub struct SideStream {
    send: SendStream,
    receive: BufReader<RecvStream>,
}

impl SideStream {
    fn new((send, receive): (SendStream, RecvStream)) -> SideStream {
        let _ = send.set_priority(PRIORITY);
        SideStream {
            send,
            receive: BufReader::new(receive),
        }
    }

    /// Nothing if the stream is broken.
    pub async fn send(&mut self, message: &impl Serialize) -> Option<()> {
        let mut line = serde_json::to_vec(message).ok()?;
        line.push(b'\n');
        self.send.write_all(&line).await.ok()
    }

    /// Nothing at the stream's end, or for a message that cannot be read.
    pub async fn receive<T: DeserializeOwned>(&mut self) -> Option<T> {
        let mut line = Vec::new();
        let mut limited = (&mut self.receive).take(MAX_MESSAGE);
        limited.read_until(b'\n', &mut line).await.ok()?;
        serde_json::from_slice(&line).ok()
    }
}

/// A connected neighbour. Any thread may use it.
#[derive(Clone)]
pub struct SideLink {
    pub peer: Name,
    pub(super) connection: Connection,
}

impl SideLink {
    pub async fn open(&self) -> Option<SideStream> {
        self.connection.open_bi().await.ok().map(SideStream::new)
    }

    /// Passes on the streams that the neighbour opens, until the connection ends.
    pub(super) async fn accept(self, calls: mpsc::Sender<(Name, SideStream)>) {
        while let Ok(streams) = self.connection.accept_bi().await {
            // A question that finds no room gets an empty answer.
            let _ = calls.try_send((self.peer.clone(), SideStream::new(streams)));
        }
    }
}
