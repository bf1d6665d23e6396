//! Answers whoever dials, within limits.

use std::sync::Arc;

use quinn::{Incoming, VarInt};
use tokio::time::timeout;

use super::closure::explain;
use super::fleet::{self, Rejection};
use super::greeting::MAX_GREETING;
use super::shared::{Arrival, Shared};

/// Connections that are not yet, or never became, a neighbour's. More are refused until some have ended.
pub(super) const MAX_PENDING: usize = 256;
/// Bytes that a caller may send before it is admitted: a greeting, and no more memory than that needs.
pub(super) const STRANGER_WINDOW: u32 = 2 * MAX_GREETING as u32;
/// More than a host of a fleet usually has.
const FLEET_LINKS: usize = 48;

pub(super) async fn listen(shared: Arc<Shared>) {
    while let Some(incoming) = shared.endpoint.accept().await {
        // Our own links and overlapping attempts count as connections too.
        let links = match &**shared.trust.borrow() {
            trust if trust.secrets.is_some() => FLEET_LINKS,
            trust => trust.pins.len(),
        };
        let pending = shared.endpoint.open_connections().saturating_sub(8 * links);
        if pending >= MAX_PENDING {
            incoming.refuse();
            shared.report_stranger(format!(
                "refusing handshakes while {MAX_PENDING} are pending"
            ));
        } else if pending >= MAX_PENDING / 4 && !incoming.remote_address_validated() {
            // Under load, a forged source address must not cost a handshake.
            let _ = incoming.retry();
        } else {
            tokio::spawn(answer(shared.clone(), incoming));
        }
    }
}

async fn answer(shared: Arc<Shared>, incoming: Incoming) {
    let (deadline, address) = (shared.trust.borrow().deadline, incoming.remote_address());
    let from = address.ip().to_canonical();
    let handshake = async {
        let connection = incoming.await.map_err(|error| explain(&error))?;
        // Read after the handshake, so that a neighbour listed meanwhile is not called a stranger.
        let trust = shared.trust.borrow().clone();
        let Some(secrets) = &trust.secrets else {
            let greeted = shared.introducer.greet(connection, &trust.pins).await;
            return greeted.map_err(|rebuff| rebuff.trouble);
        };
        let greeted = fleet::greet(&shared.introducer, connection, secrets).await;
        greeted.map_err(|rejection| match rejection {
            Rejection::Broken(trouble) => trouble,
            Rejection::OtherSecret => {
                let _ = shared.arrivals.try_send(Arrival::OtherSecret(address));
                Some("it has another secret".to_owned())
            }
        })
    };
    match timeout(deadline, handshake).await {
        Ok(Ok(greeted)) => {
            greeted.connection.set_receive_window(VarInt::MAX);
            _ = shared
                .arrivals
                .send(Arrival::Greeted(Box::new(greeted)))
                .await
        }
        Ok(Err(Some(reason))) => {
            shared.report_stranger(format!("refused a connection from {from}: {reason}"))
        }
        Ok(Err(None)) | Err(_) => {
            if let Some(fault) = shared.socket.faults.take(address) {
                shared.report_stranger(format!("cannot answer a connection from {from}: {fault}"));
            }
        }
    }
}
