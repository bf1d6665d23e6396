//! Carries frames both ways on a greeted connection, until it ends.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker, ready};

use mdo_proto::{Frame, Violation};
use quinn::{RecvStream, SendStream};

/// A buffer that a large frame has grown beyond this is given back.
const KEPT_BUFFER: usize = 256 << 10;

/// Frames that the stream has yet to take.
pub(super) struct Outbox {
    stream: SendStream,
    pub unsent: Vec<u8>,
}

impl Outbox {
    pub fn new(stream: SendStream) -> Outbox {
        Outbox {
            stream,
            unsent: Vec::new(),
        }
    }

    /// A broken stream takes everything, and its reader reports the break.
    pub fn flush(&mut self, context: &mut Context) {
        while !self.unsent.is_empty() {
            let Poll::Ready(taken) = Pin::new(&mut self.stream).poll_write(context, &self.unsent)
            else {
                return;
            };
            self.unsent.drain(..taken.unwrap_or(self.unsent.len()));
        }
        self.unsent.shrink_to(KEPT_BUFFER);
    }
}

/// Wakes the reader, and tells it which of its streams to look at, since each look takes the connection's lock.
struct Bell {
    has_rung: AtomicBool,
    reader: Waker,
}

impl Bell {
    fn new(reader: &Waker) -> Arc<Bell> {
        Arc::new(Bell {
            has_rung: AtomicBool::new(true),
            reader: reader.clone(),
        })
    }
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        self.has_rung.store(true, Ordering::Release);
        self.reader.wake_by_ref();
    }
}

/// Bytes that have arrived, until they make a frame. What is not yet asked for stays under QUIC's flow control.
pub(super) struct FrameReader {
    stream: RecvStream,
    buffer: Vec<u8>,
    used: usize,
    bell: Arc<Bell>,
    /// How often bytes have come for a frame that had already begun.
    pub pieces: u64,
}

impl FrameReader {
    pub fn new(stream: RecvStream) -> FrameReader {
        FrameReader {
            stream,
            buffer: Vec::new(),
            used: 0,
            pieces: 0,
            bell: Bell::new(Waker::noop()),
        }
    }

    /// The next frame, or nothing once the stream has ended.
    pub fn poll_frame(&mut self, context: &mut Context) -> Poll<Result<Option<Frame>, Violation>> {
        loop {
            if let Some((frame, length)) = Frame::decode(&self.buffer[self.used..])? {
                self.used += length;
                return Poll::Ready(Ok(Some(frame)));
            }
            if self.used > 0 {
                self.buffer.drain(..std::mem::take(&mut self.used));
                self.buffer.shrink_to(KEPT_BUFFER);
            }
            if !ready!(self.poll_bytes(context))? {
                return Poll::Ready(Ok(None));
            }
        }
    }

    /// Returns whether there were more.
    fn poll_bytes(&mut self, context: &mut Context) -> Poll<Result<bool, Violation>> {
        if !self.bell.reader.will_wake(context.waker()) {
            self.bell = Bell::new(context.waker());
        }
        if !self.bell.has_rung.swap(false, Ordering::Acquire) {
            return Poll::Pending;
        }
        let bell = Waker::from(self.bell.clone());
        let chunk = ready!(
            pin!(self.stream.read_chunk(usize::MAX, true)).poll(&mut Context::from_waker(&bell))
        );
        // The stream keeps the bell only when it has nothing to give.
        self.bell.has_rung.store(true, Ordering::Release);
        Poll::Ready(match chunk {
            Ok(Some(chunk)) => {
                self.pieces += u64::from(!self.buffer.is_empty());
                self.buffer.extend_from_slice(&chunk.bytes);
                Ok(true)
            }
            Ok(None) if !self.buffer.is_empty() => Err(Violation::Truncated),
            Ok(None) | Err(_) => Ok(false),
        })
    }
}
