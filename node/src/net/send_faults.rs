//! Why the system refused to send to an address. QUIC takes such a packet for lost, and would only show silence.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;

use parking_lot::Mutex;
use rustix::io::Errno;

/// Every QUIC path must carry this payload. Larger packets are probes, which may well be refused.
const LEAST_PAYLOAD: usize = 1200;
/// Addresses whose fault nobody has asked for. At this many they are all forgotten.
const MOST_KEPT: usize = 1024;

#[derive(Debug, Default)]
pub(super) struct SendFaults(Mutex<HashMap<SocketAddr, io::Error>>);

fn plain(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

impl SendFaults {
    pub fn note(&self, destination: SocketAddr, payload: usize, error: io::Error) {
        if payload > LEAST_PAYLOAD && Errno::from_io_error(&error) == Some(Errno::MSGSIZE) {
            return;
        }
        let mut faults = self.0.lock();
        if faults.len() == MOST_KEPT {
            faults.clear();
        }
        faults.insert(plain(destination), error);
    }

    /// The last fault towards the address since this was last asked, with its remedy.
    pub fn take(&self, address: SocketAddr) -> Option<String> {
        let address = plain(address);
        let error = self.0.lock().remove(&address)?;
        let ip = address.ip();
        Some(match Errno::from_io_error(&error) {
            Some(Errno::MSGSIZE) => {
                let needed = LEAST_PAYLOAD + if ip.is_ipv4() { 28 } else { 48 };
                format!("the MTU towards {ip} is too small; QUIC needs {needed} bytes")
            }
            Some(Errno::NETUNREACH | Errno::HOSTUNREACH | Errno::NETDOWN) => {
                format!(
                    "this host has no route to {ip} ({error}); check the `address`, and `ip route get {ip}`"
                )
            }
            Some(Errno::PERM | Errno::ACCESS) => {
                format!(
                    "this host forbids sending to {address} ({error}); check its firewall and its routes"
                )
            }
            _ => format!(
                "cannot send to {address}: {error}; check that the address in `listen` has a route to it"
            ),
        })
    }
}
