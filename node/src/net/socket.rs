//! The socket beneath QUIC. While impairment is off, packets pass straight through.

use std::io::{self, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use quinn::udp::{RecvMeta, Transmit, UdpSocketState};
use quinn::{AsyncUdpSocket, UdpPoller};
use tokio::io::Interest;

use super::impairer::Impairer;
use super::send_faults::SendFaults;

#[derive(Debug)]
pub(super) struct Socket {
    inner: tokio::net::UdpSocket,
    state: UdpSocketState,
    pub impairer: Impairer,
    pub faults: SendFaults,
}

impl Socket {
    pub fn new(socket: UdpSocket, origin: Instant) -> io::Result<Socket> {
        Ok(Socket {
            impairer: Impairer::new(socket.try_clone()?, origin),
            faults: SendFaults::default(),
            state: UdpSocketState::new((&socket).into())?,
            inner: tokio::net::UdpSocket::from_std(socket)?,
        })
    }
}

/// Each connection waits on a future of its own, since the socket itself remembers only one waiter.
struct Writable {
    socket: Arc<Socket>,
    waiting: Option<Pin<Box<dyn Future<Output = io::Result<()>> + Send + Sync>>>,
}

impl std::fmt::Debug for Writable {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Writable")
    }
}

impl UdpPoller for Writable {
    fn poll_writable(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        if self
            .socket
            .inner
            .try_io(Interest::WRITABLE, || Ok(()))
            .is_ok()
        {
            return Poll::Ready(Ok(()));
        }
        let socket = self.socket.clone();
        let waiting = self
            .waiting
            .get_or_insert_with(|| Box::pin(async move { socket.inner.writable().await }));
        let result = ready!(waiting.as_mut().poll(context));
        self.waiting = None;
        Poll::Ready(result)
    }
}

impl AsyncUdpSocket for Socket {
    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        Box::pin(Writable {
            socket: self,
            waiting: None,
        })
    }

    fn try_send(&self, transmit: &Transmit) -> io::Result<()> {
        if self.impairer.is_on() {
            self.impairer.send(transmit);
            return Ok(());
        }
        let send = || self.state.try_send((&self.inner).into(), transmit);
        match self.inner.try_io(Interest::WRITABLE, send) {
            // Any other error would end the connection, where the packet is merely lost.
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => {
                let payload = transmit.segment_size.unwrap_or(transmit.contents.len());
                self.faults.note(transmit.destination, payload, error);
                Ok(())
            }
            result => result,
        }
    }

    fn poll_recv(
        &self,
        context: &mut Context,
        buffers: &mut [IoSliceMut<'_>],
        meta: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        loop {
            ready!(self.inner.poll_recv_ready(context))?;
            let mut count = 0;
            // A short batch has emptied the socket. Saying so saves the call that would only find it empty.
            let _ = self.inner.try_io(Interest::READABLE, || {
                count = self.state.recv((&self.inner).into(), buffers, meta)?;
                if count < buffers.len() {
                    Err(io::ErrorKind::WouldBlock.into())
                } else {
                    Ok(())
                }
            });
            if count > 0 {
                return Poll::Ready(Ok(count));
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.inner.local_addr()
    }

    fn max_transmit_segments(&self) -> usize {
        self.state.max_gso_segments()
    }

    fn max_receive_segments(&self) -> usize {
        self.state.gro_segments()
    }

    fn may_fragment(&self) -> bool {
        self.state.may_fragment()
    }
}
