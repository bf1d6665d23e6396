//! Answers whoever dials, within limits.

use std::sync::Arc;

use quinn::Incoming;
use tokio::time::timeout;

use super::closure::explain;
use super::{Arrival, Shared};

/// Connections that are not yet, or never became, a neighbour's. More are refused until some have ended.
pub(super) const MAX_PENDING: usize = 256;

pub(super) async fn listen(shared: Arc<Shared>) {
    while let Some(incoming) = shared.endpoint.accept().await {
        // Our own links and overlapping attempts count as connections too.
        let pending = shared
            .endpoint
            .open_connections()
            .saturating_sub(8 * shared.trust.borrow().pins.len());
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
    let (trust, from) = (
        shared.trust.borrow().clone(),
        incoming.remote_address().ip().to_canonical(),
    );
    let handshake = async {
        let connection = incoming.await.map_err(|error| explain(&error))?;
        shared.introducer.greet(connection, &trust.pins).await
    };
    match timeout(trust.deadline, handshake).await {
        Ok(Ok(greeted)) => {
            _ = shared
                .arrivals
                .send(Arrival::Greeted(Box::new(greeted)))
                .await
        }
        Ok(Err(Some(reason))) => {
            shared.report_stranger(format!("refused a connection from {from}: {reason}"))
        }
        Ok(Err(None)) | Err(_) => {}
    }
}
