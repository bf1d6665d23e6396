//! The UDP socket, and QUIC's settings for lock step.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use quinn::{AckFrequencyConfig, EndpointConfig, IdleTimeout, TransportConfig};
use quinn_proto::HashedConnectionIdGenerator;
use socket2::{Domain, Socket, Type};

use super::side;
use crate::keys::PrivateKey;

/// Enough for a large survey, or a burst of junk, to wait while a step is computed. The system may grant less.
const SOCKET_BUFFER: usize = 4 << 20;
/// QUIC's own pings come a little rarer than heartbeats, and so only while those cannot be sent.
const KEEP_ALIVES_PER_TIMEOUT: u32 = 3;
/// Some NATs forget a mapping after 20 s.
const LONGEST_QUIET: Duration = Duration::from_secs(15);

/// An IPv6 wildcard takes IPv4 too.
pub fn bind(address: SocketAddr) -> std::io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    let _ = socket.set_recv_buffer_size(SOCKET_BUFFER);
    socket.bind(&address.into())?;
    Ok(socket.into())
}

/// Its secrets follow from the node's key, so a restarted node can reset its predecessor's connections at once.
pub(super) fn endpoint_config(key: &PrivateKey) -> EndpointConfig {
    let reset_key = ring::hmac::Key::new(
        ring::hmac::HMAC_SHA256,
        key.derive("stateless reset").as_ref(),
    );
    let tag = key.derive("connection ids");
    let id_key = u64::from_le_bytes(std::array::from_fn(|i| tag.as_ref()[i]));
    let mut config = EndpointConfig::new(Arc::new(reset_key));
    config.cid_generator(move || Box::new(HashedConnectionIdGenerator::from_key(id_key)));
    config
}

/// `timeout` is the node's own watch on silence, which normally ends a connection first.
pub fn transport(timeout: Duration) -> TransportConfig {
    // In lock step every loss is a tail loss, whose cost includes the longest delay of an acknowledgement.
    // The threshold lets acknowledgements ride on the next round's packet.
    let mut acknowledgements = AckFrequencyConfig::default();
    acknowledgements
        .max_ack_delay(Some(Duration::from_millis(1)))
        .ack_eliciting_threshold(9u32.into())
        .reordering_threshold(1u32.into());
    let mut transport = TransportConfig::default();
    transport
        .max_idle_timeout(IdleTimeout::try_from((3 * timeout).max(Duration::from_secs(10))).ok())
        .keep_alive_interval(Some((timeout / KEEP_ALIVES_PER_TIMEOUT).min(LONGEST_QUIET)))
        .ack_frequency_config(Some(acknowledgements))
        .initial_rtt(Duration::from_millis(50))
        .max_concurrent_bidi_streams((1 + side::MOST_OPEN).into())
        .max_concurrent_uni_streams(0u32.into())
        // Datagrams are only ever a loss probe's empty ones, and are never read.
        .datagram_receive_buffer_size(Some(64))
        .datagram_send_buffer_size(1024);
    transport
}
