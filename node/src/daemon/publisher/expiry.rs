//! Withdraws the amounts at the lease's end, whatever the daemon's loop and the writer are waiting for.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::outlets::{Occasion, Outlets};
use crate::daemon::clock::Clock;

/// The hook may read the output file, and so waits this long for it.
const FILE_PATIENCE: Duration = Duration::from_millis(100);
/// Timers stand still during a suspend, so the clock is read at least this often.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);

pub(super) async fn watch(outlets: Arc<Outlets>, clock: Clock) {
    let shortened = &outlets.lease_shortened;
    let mut had_expired = true;
    loop {
        let (end, has_expired) = outlets.with_shown(|shown| (shown.lease_end, shown.has_expired()));
        if has_expired && !had_expired {
            tracing::warn!("the lease has ended");
        }
        had_expired = has_expired;
        if has_expired {
            write_without_sync(&outlets, Occasion::LeaseEnd, FILE_PATIENCE).await;
            outlets.announce();
        }
        match end.filter(|_| !has_expired) {
            Some(end) => {
                _ = timeout(clock.until(end).min(LONGEST_SLEEP), shortened.notified()).await
            }
            None => shortened.notified().await,
        }
    }
}

pub(super) async fn write_without_sync(
    outlets: &Arc<Outlets>,
    occasion: Occasion,
    patience: Duration,
) {
    let outlets = outlets.clone();
    let write = spawn_blocking(move || {
        if let Err(error) = outlets.write_file(occasion) {
            tracing::error!("{error:#}");
        }
    });
    let _ = timeout(patience, write).await;
}
