//! What the diallers and the listener share with the daemon's loop.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use mdo_proto::Name;
use quinn::{Endpoint, TransportConfig};
use tokio::sync::{mpsc, watch};

use super::greeting::{Greeted, Introducer};
use super::socket::Socket;
use super::tls::{Credentials, Pins};
use crate::keys::PublicKey;
use crate::secrets::Secrets;
use crate::throttle::Throttle;

/// What the diallers and the listener report.
pub(super) enum Arrival {
    Greeted(Box<Greeted>),
    Trouble {
        peer: Name,
        trouble: String,
    },
    /// The holder of `key` said that its file does not list this node.
    Unlisted {
        peer: Name,
        key: PublicKey,
    },
    /// In a fleet: the host at this address and this one have no secret in common.
    OtherSecret(SocketAddr),
}

/// What a reload may change about handshakes.
#[derive(Default)]
pub(super) struct Trust {
    pub keys: HashMap<Name, PublicKey>,
    pub pins: Pins,
    /// In a fleet they stand in for the pins.
    pub secrets: Option<Secrets>,
    pub transport: Arc<TransportConfig>,
    /// For a handshake, and for a greeting.
    pub deadline: Duration,
}

pub(super) struct Shared {
    pub endpoint: Endpoint,
    pub socket: Arc<Socket>,
    pub credentials: Credentials,
    pub introducer: Introducer,
    pub trust: watch::Sender<Arc<Trust>>,
    pub arrivals: mpsc::Sender<Arrival>,
    /// How many were refused, and the throttle on saying so.
    pub strangers: Mutex<(u64, Throttle)>,
}

impl Shared {
    pub fn report_stranger(&self, message: String) {
        let Ok(mut strangers) = self.strangers.lock() else {
            return;
        };
        strangers.0 += 1;
        if strangers.1.admits(&message) {
            tracing::warn!("{message}");
        }
    }
}
