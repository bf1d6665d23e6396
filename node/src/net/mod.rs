//! One authenticated QUIC connection to each neighbour, made again whenever it is lost.

mod closure;
mod dial;
pub mod endpoint;
mod fleet;
pub mod greeting;
mod impairer;
mod listen;
mod loss_probe;
mod pace;
mod peer;
mod send_faults;
mod shared;
mod side;
mod socket;
mod stream;
pub mod tls;

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::future::poll_fn;
use std::net::{SocketAddr, UdpSocket};
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use mdo_proto::{Ailment, Frame, Name, Violation};
use quinn::{Endpoint, TokioRuntime};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;

pub use self::closure::Farewell;
use self::dial::Dialler;
use self::fleet::FleetLinks;
use self::greeting::Introducer;
pub use self::peer::LinkFigures;
use self::peer::PeerLink;
use self::shared::{Arrival, Shared, Trust};
pub use self::side::{SideLink, SideStream};
use self::socket::Socket;
use self::tls::Credentials;
use crate::files::NodeFile;
use crate::keys::{PrivateKey, PublicKey};
use crate::secrets::Secrets;
use crate::throttle::Throttle;

/// Arrivals that wait for the daemon before the diallers and the listener wait too.
const MAX_ARRIVALS: usize = 256;
/// Different refusals of strangers logged in one of the throttle's windows.
const MOST_STRANGERS: usize = 20;

pub enum News {
    Connected(Name),
    Frame(Name, Frame),
    Disconnected(Name, Farewell),
    /// The neighbour, proved by its pinned key, refused us because its file does not list this node.
    Unlisted(Name),
}

pub struct Network {
    shared: Arc<Shared>,
    own_key: PublicKey,
    peers: BTreeMap<Name, PeerLink>,
    arrivals: mpsc::Receiver<Arrival>,
    /// Links that this end has closed unasked, of which the daemon has yet to hear.
    dropped: Vec<Name>,
    side_calls: Option<mpsc::Sender<(Name, SideStream)>>,
    fleet: Option<FleetLinks>,
}

impl Network {
    /// Outages are timed from `origin`. Nobody is dialled or admitted before [`Network::configure`].
    pub fn new(
        name: &Name,
        key: &PrivateKey,
        socket: UdpSocket,
        origin: Instant,
    ) -> anyhow::Result<Network> {
        let socket = Arc::new(Socket::new(socket, origin)?);
        let (sender, arrivals) = mpsc::channel(MAX_ARRIVALS);
        let shared = Arc::new(Shared {
            endpoint: Endpoint::new_with_abstract_socket(
                endpoint::endpoint_config(key),
                None,
                socket.clone(),
                Arc::new(TokioRuntime),
            )?,
            socket,
            credentials: Credentials::new(key)?,
            introducer: Introducer {
                name: name.clone(),
                incarnation: rand::random(),
            },
            trust: watch::Sender::default(),
            arrivals: sender,
            strangers: Mutex::new((0, Throttle::new(MOST_STRANGERS))),
        });
        tokio::spawn(listen::listen(shared.clone()));
        Ok(Network {
            shared,
            own_key: key.public,
            peers: BTreeMap::new(),
            arrivals,
            dropped: Vec::new(),
            side_calls: None,
            fleet: None,
        })
    }

    /// From the next [`Network::configure`] on, whoever proves one of these is a neighbour. If one is gone, all
    /// must prove theirs again.
    pub fn set_secrets(&mut self, secrets: Secrets) {
        let fleet = self
            .fleet
            .get_or_insert_with(|| FleetLinks::new(secrets.clone()));
        if secrets.revokes(&fleet.secrets) {
            for (name, peer) in &mut self.peers {
                if peer.close(Farewell::Plain, "") {
                    self.dropped.push(name.clone());
                }
            }
        }
        fleet.secrets = secrets;
    }

    /// In a fleet: keeps dialling these, and no others.
    pub fn dial(&mut self, addresses: impl Iterator<Item = SocketAddr>) {
        if let Some(fleet) = &mut self.fleet {
            fleet.dial(addresses.collect(), &self.shared);
        }
    }

    /// In a fleet: a host that has lately been found to have another secret.
    pub fn other_secret(&self) -> Option<SocketAddr> {
        self.fleet.as_ref()?.other_secret()
    }

    /// `keys` are the neighbours', in the file's order. One that is no longer listed keeps its connection, so
    /// that it can be told, until [`Network::forget`].
    pub fn configure(
        &mut self,
        file: &NodeFile,
        keys: &[PublicKey],
        timeout: Duration,
    ) -> anyhow::Result<()> {
        let named = || {
            file.neighbors
                .iter()
                .map(|entry| entry.name.clone())
                .zip(keys.iter().copied())
        };
        let mut answering = endpoint::transport(timeout);
        answering.receive_window(listen::STRANGER_WINDOW.into());
        let mut server = self.shared.credentials.server()?;
        server
            .transport_config(Arc::new(answering))
            .max_incoming(listen::MAX_PENDING)
            .incoming_buffer_size(16 << 10);
        let links = file
            .neighbors
            .iter()
            .map(|entry| (entry.name.clone(), file.impairment_towards(entry)));
        self.shared
            .socket
            .impairer
            .configure(&file.name, &file.impairment, links.collect())?;
        self.shared.endpoint.set_server_config(Some(server));
        let deadline = timeout.clamp(Duration::from_secs(3), Duration::from_secs(60));
        let trust = Trust {
            keys: named().collect(),
            pins: named().map(|(name, key)| (key, name)).collect(),
            secrets: self.fleet.as_ref().map(|fleet| fleet.secrets.clone()),
            transport: Arc::new(endpoint::transport(timeout)),
            deadline,
        };
        self.shared.trust.send_replace(Arc::new(trust));

        for (entry, &key) in file.neighbors.iter().zip(keys) {
            let peer = self
                .peers
                .entry(entry.name.clone())
                .or_insert_with(|| PeerLink::new(key));
            if peer.key != key && peer.close(Farewell::Plain, "") {
                self.dropped.push(entry.name.clone());
            }
            if (peer.key, &peer.address) == (key, &entry.address) {
                continue;
            }
            (peer.key, peer.address, peer.dialler) = (key, entry.address.clone(), JoinSet::new());
            let Some(address) = entry.address.clone() else {
                continue;
            };
            address
                .parse()
                .into_iter()
                .for_each(|literal| self.shared.socket.impairer.assign(literal, &entry.name));
            let dialler = Dialler {
                shared: self.shared.clone(),
                peer: entry.name.clone(),
                address,
                defers: self.own_key > key,
                has_left: peer.has_left.clone(),
            };
            peer.dialler.spawn(dialler.run(peer.connected.subscribe()));
        }
        Ok(())
    }

    /// Waits for the next thing that the node must know. Cancelling it loses nothing.
    pub async fn next(&mut self) -> News {
        poll_fn(|context| self.poll_news(context)).await
    }

    /// In place of [`Network::next`], while the node may hear nothing: it only sends the frames already queued. A node
    /// that has set itself aside also tells each neighbour that connects why.
    pub async fn pause(&mut self, ailment: Option<Ailment>) -> Infallible {
        poll_fn(|context| {
            self.peers.values_mut().for_each(|peer| peer.flush(context));
            while let Some(ailment) = ailment
                && let Poll::Ready(Some(arrival)) = self.arrivals.poll_recv(context)
            {
                if let Arrival::Greeted(greeted) = arrival {
                    Farewell::SetAside(ailment).close(&greeted.connection, "");
                }
            }
            Poll::Pending
        })
        .await
    }

    /// Closes every connection with the cause, and returns the neighbours that the node takes for connected.
    pub fn set_aside(&mut self, ailment: Ailment) -> Vec<Name> {
        let mut closed = std::mem::take(&mut self.dropped);
        for (name, peer) in &mut self.peers {
            if peer.close(Farewell::SetAside(ailment), "") {
                closed.push(name.clone());
            }
        }
        closed
    }

    /// Dials the missing neighbours as eagerly as if they had just been lost.
    pub fn redial(&mut self) {
        for peer in self.peers.values() {
            peer.connected.send_modify(|_| {});
        }
    }

    /// Queued frames go out once all that has arrived is heard, so that the answers to it share their packets.
    fn poll_news(&mut self, context: &mut Context) -> Poll<News> {
        if let Some(peer) = self.dropped.pop() {
            return Poll::Ready(News::Disconnected(peer, Farewell::Plain));
        }
        for (name, peer) in &mut self.peers {
            let Poll::Ready(read) = peer.poll_frame(context) else {
                continue;
            };
            let name = name.clone();
            return Poll::Ready(match read {
                Ok(Some(frame)) => News::Frame(name, frame),
                ended => self.end_connection(name, ended.err()),
            });
        }
        self.peers.values_mut().for_each(|peer| peer.flush(context));
        if let Some(fleet) = &mut self.fleet {
            let is_connected = |peer: &PeerLink| *peer.connected.borrow();
            fleet.follow(|name| self.peers.get(name).is_some_and(is_connected));
        }
        loop {
            // `shared` holds a sender, so the channel never closes.
            if let Some(news) =
                ready!(self.arrivals.poll_recv(context)).and_then(|arrival| self.sift(arrival))
            {
                return Poll::Ready(news);
            }
        }
    }

    fn end_connection(&mut self, name: Name, violation: Option<Violation>) -> News {
        let error = self.peers.get(&name).and_then(PeerLink::close_reason);
        if let Some((peer, trouble)) = self
            .peers
            .get_mut(&name)
            .zip(error.as_ref().and_then(closure::explain))
        {
            peer.complain(&name, trouble);
        }
        let farewell = error.as_ref().map_or(Farewell::Plain, Farewell::of);
        if let Some(peer) = self.peers.get(&name) {
            peer.has_left
                .store(farewell == Farewell::Done, Ordering::Relaxed);
        }
        match violation {
            Some(violation) => self.refuse(&name, &violation),
            None => self.disconnect(&name),
        }
        News::Disconnected(name, farewell)
    }

    fn sift(&mut self, arrival: Arrival) -> Option<News> {
        match arrival {
            Arrival::Greeted(greeted) => {
                let name = greeted.peer.clone();
                self.shared
                    .socket
                    .impairer
                    .assign(greeted.connection.remote_address(), &name);
                if let Some(fleet) = &mut self.fleet {
                    fleet.note_host(greeted.connection.remote_address(), &name);
                    let new = || PeerLink::new(greeted.key);
                    self.peers.entry(name.clone()).or_insert_with(new);
                }
                let peer = self.peers.get_mut(&name)?;
                peer.adopt(*greeted, self.own_key).then_some(())?;
                if let Some((link, calls)) = peer.side_link(&name).zip(self.side_calls.clone()) {
                    tokio::spawn(link.accept(calls));
                }
                Some(News::Connected(name))
            }
            Arrival::Trouble { peer, trouble } => {
                self.peers.get_mut(&peer)?.complain(&peer, trouble);
                None
            }
            Arrival::OtherSecret(address) => {
                self.fleet.as_mut()?.note_other_secret(address);
                None
            }
            Arrival::Unlisted { peer, key } => {
                // A link made since, or another key pinned since, overtakes the refusal.
                let link = self.peers.get(&peer)?;
                (link.key == key && !*link.connected.borrow()).then_some(News::Unlisted(peer))
            }
        }
    }

    /// Returns the frame's length. One that cannot go ends the connection, since nothing may pass it.
    pub fn send(&mut self, name: &Name, frame: &Frame) -> usize {
        let Some(peer) = self.peers.get_mut(name) else {
            return 0;
        };
        peer.queue(frame).unwrap_or_else(|unsendable| {
            peer.close(Farewell::Refused, &format!("it cannot send {unsendable}"));
            peer.complain(
                name,
                format!("closed the connection, since this node cannot send {unsendable}"),
            );
            self.dropped.push(name.clone());
            0
        })
    }

    /// Closes the connection on which the neighbour broke the protocol, and says why at both ends.
    pub fn refuse(&mut self, name: &Name, violation: &Violation) {
        if let Some(peer) = self.peers.get_mut(name) {
            peer.close(Farewell::Refused, &format!("we sent {violation}"));
            peer.complain(name, format!("refused {violation}"));
        }
    }

    pub fn disconnect(&mut self, name: &Name) {
        self.peers
            .get_mut(name)
            .map(|peer| peer.close(Farewell::Plain, ""));
    }

    pub fn forget(&mut self, name: &Name) {
        if let Some((fleet, peer)) = self.fleet.as_mut().zip(self.peers.get_mut(name)) {
            fleet.forget(name);
            peer.close(Farewell::Stopping, "");
        }
        self.disconnect(name);
        self.peers.remove(name);
    }

    /// The side streams that neighbours open on the connections made from now on.
    pub fn side_calls(&mut self) -> mpsc::Receiver<(Name, SideStream)> {
        let (sender, calls) = mpsc::channel(MAX_ARRIVALS);
        self.side_calls = Some(sender);
        calls
    }

    pub fn side_links(&self) -> Vec<SideLink> {
        let links = self.peers.iter().map(|(name, peer)| peer.side_link(name));
        links.flatten().collect()
    }

    /// The neighbours that have shown life below the level of frames since the last call, and how long ago at most.
    pub fn signs_of_life(&mut self) -> impl Iterator<Item = (&Name, Duration)> {
        self.peers
            .iter_mut()
            .filter_map(|(name, peer)| Some((name, peer.sign_of_life()?)))
    }

    pub fn figures(&self, name: &Name) -> LinkFigures {
        self.peers
            .get(name)
            .map(PeerLink::figures)
            .unwrap_or_default()
    }

    pub fn refused_strangers(&self) -> u64 {
        self.shared
            .strangers
            .lock()
            .map_or(0, |strangers| strangers.0)
    }

    /// Closes every connection, and gives the farewells up to `linger` to arrive.
    pub async fn shut_down(&mut self, farewell: Farewell, linger: Duration) {
        self.fleet = None;
        // A connection that is merely dropped would close without the farewell.
        std::mem::take(&mut self.peers)
            .values_mut()
            .for_each(|peer| _ = peer.close(farewell, ""));
        self.shared.endpoint.close(farewell.code(), b"");
        let _ = tokio::time::timeout(linger, self.shared.endpoint.wait_idle()).await;
    }
}
