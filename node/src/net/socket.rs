//! The socket beneath QUIC, which can impair what it sends. While that is off, packets pass straight through.

use std::collections::{BTreeMap, HashMap};
use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use mdo_proto::Name;
use quinn::udp::{RecvMeta, Transmit, UdpSocketState};
use quinn::{AsyncUdpSocket, UdpPoller};
use tokio::io::Interest;

use crate::impairment::{Impairment, Shaper};

/// Packets beyond this many on their way are lost, as in a full router.
const MAX_DELAYED: usize = 16_384;
/// Addresses remembered for each neighbour, the newest last.
const MAX_ADDRESSES: usize = 8;

struct Delayed {
    due: Instant,
    destination: SocketAddr,
    source: Option<IpAddr>,
    contents: Vec<u8>,
}

#[derive(Debug, Default)]
struct Routes {
    neighbors: HashMap<Name, (Shaper, Vec<SocketAddr>)>,
    owners: HashMap<SocketAddr, Name>,
    /// For addresses not yet known to be a neighbour's.
    general: Option<Shaper>,
    line: Option<SyncSender<Delayed>>,
}

#[derive(Debug)]
pub(super) struct ImpairedSocket {
    inner: tokio::net::UdpSocket,
    state: UdpSocketState,
    /// The same socket, for the thread that sends delayed packets.
    twin: UdpSocket,
    origin: Instant,
    on: AtomicBool,
    routes: Mutex<Routes>,
}

fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

impl ImpairedSocket {
    /// Outages are timed from `origin`.
    pub fn new(socket: UdpSocket, origin: Instant) -> io::Result<ImpairedSocket> {
        let twin = socket.try_clone()?;
        Ok(ImpairedSocket {
            state: UdpSocketState::new((&socket).into())?,
            inner: tokio::net::UdpSocket::from_std(socket)?,
            twin,
            origin,
            on: AtomicBool::new(false),
            routes: Mutex::default(),
        })
    }

    fn routes(&self) -> MutexGuard<'_, Routes> {
        self.routes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Links whose settings are unchanged keep their place in their random sequence.
    pub fn configure(&self, own: &str, general: &Impairment, links: Vec<(Name, Impairment)>) -> io::Result<()> {
        let on = general.is_on() || links.iter().any(|link| link.1.is_on());
        let routes = &mut *self.routes();
        if on && routes.line.is_none() {
            let (sender, receiver) = sync_channel(MAX_DELAYED);
            let socket = self.twin.try_clone()?;
            let state = UdpSocketState::new((&socket).into())?;
            // A thread, because tokio's timers round up to a millisecond.
            std::thread::Builder::new().name("delay".to_owned()).spawn(move || deliver(&receiver, &socket, &state))?;
            routes.line = Some(sender);
        }
        let mut old = std::mem::take(&mut routes.neighbors);
        for (name, impairment) in links {
            let (shaper, addresses) = old.remove(&name).unzip();
            let shaper = shaper
                .filter(|shaper| shaper.impairment == impairment)
                .unwrap_or_else(|| Shaper::new(impairment, own, &name));
            routes.neighbors.insert(name, (shaper, addresses.unwrap_or_default()));
        }
        routes.owners.retain(|_, name| routes.neighbors.contains_key(name));
        routes.general = Some(Shaper::new(general.clone(), own, ""));
        self.on.store(on, Ordering::Relaxed);
        Ok(())
    }

    /// Packets for this address are on the link to this neighbour.
    pub fn assign(&self, address: SocketAddr, name: &Name) {
        let (routes, address) = (&mut *self.routes(), canonical(address));
        let Some((_, addresses)) = routes.neighbors.get_mut(name) else { return };
        addresses.retain(|known| *known != address);
        addresses.push(address);
        if addresses.len() > MAX_ADDRESSES {
            routes.owners.remove(&addresses.remove(0));
        }
        routes.owners.insert(address, name.clone());
    }

    fn send_impaired(&self, transmit: &Transmit) {
        let routes = &mut *self.routes();
        let link = routes.owners.get(&canonical(transmit.destination)).and_then(|name| routes.neighbors.get_mut(name));
        let (Some(shaper), Some(line)) = (link.map(|link| &mut link.0).or(routes.general.as_mut()), &routes.line)
        else {
            return;
        };
        let now = self.origin.elapsed();
        for packet in transmit.contents.chunks(transmit.segment_size.unwrap_or(usize::MAX)) {
            let Some((arrival, twice)) = shaper.send(now, packet.len()) else { continue };
            for _ in 0..=usize::from(twice) {
                let _ = line.try_send(Delayed {
                    due: self.origin + arrival,
                    destination: transmit.destination,
                    source: transmit.src_ip,
                    contents: packet.to_vec(),
                });
            }
        }
    }
}

/// Sends each packet when it is due, until the socket is dropped.
fn deliver(line: &Receiver<Delayed>, socket: &UdpSocket, state: &UdpSocketState) {
    let mut waiting: BTreeMap<(Instant, u64), Delayed> = BTreeMap::new();
    for number in 0.. {
        while let Some(due) = waiting.first_entry().filter(|first| first.key().0 <= Instant::now()) {
            let Delayed { destination, source, contents, .. } = due.remove();
            let _ = state.try_send(
                socket.into(),
                &Transmit { destination, ecn: None, contents: &contents, segment_size: None, src_ip: source },
            );
        }
        let pause =
            waiting.keys().next().map_or(Duration::MAX, |first| first.0.saturating_duration_since(Instant::now()));
        match line.recv_timeout(pause) {
            Ok(packet) if waiting.len() < MAX_DELAYED => _ = waiting.insert((packet.due, number), packet),
            Ok(_) | Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}

/// Each connection waits on a future of its own, since the socket itself remembers only one waiter.
struct Writable {
    socket: Arc<ImpairedSocket>,
    waiting: Option<Pin<Box<dyn Future<Output = io::Result<()>> + Send + Sync>>>,
}

impl std::fmt::Debug for Writable {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Writable")
    }
}

impl UdpPoller for Writable {
    fn poll_writable(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        if self.socket.inner.try_io(Interest::WRITABLE, || Ok(())).is_ok() {
            return Poll::Ready(Ok(()));
        }
        let socket = self.socket.clone();
        let waiting = self.waiting.get_or_insert_with(|| Box::pin(async move { socket.inner.writable().await }));
        let result = ready!(waiting.as_mut().poll(context));
        self.waiting = None;
        Poll::Ready(result)
    }
}

impl AsyncUdpSocket for ImpairedSocket {
    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        Box::pin(Writable { socket: self, waiting: None })
    }

    fn try_send(&self, transmit: &Transmit) -> io::Result<()> {
        if !self.on.load(Ordering::Relaxed) {
            return self.inner.try_io(Interest::WRITABLE, || self.state.send((&self.inner).into(), transmit));
        }
        self.send_impaired(transmit);
        Ok(())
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
                if count < buffers.len() { Err(io::ErrorKind::WouldBlock.into()) } else { Ok(()) }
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
