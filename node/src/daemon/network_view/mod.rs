//! The whole network as one node can see it. Nothing here runs unless somebody asks.
//!
//! | File | Job |
//! |---|---|
//! | `report`, `own_report` | What each node says of itself |
//! | `echo` | How the reports come together over the links |
//! | `report_cache` | The last report of each node, kept for when it falls silent |
//! | `view`, `trouble` | What is made of them |
//! | `table` | The view as text |

mod echo;
mod own_report;
mod report;
mod report_cache;
mod table;
mod trouble;
mod view;

use std::sync::Arc;
use std::time::{Duration, Instant};

use mdo_proto::Name;
use parking_lot::Mutex;
use tokio::sync::{mpsc, watch};

use self::echo::{Echo, Item, Query};
pub(super) use self::own_report::first_amounts;
use self::report_cache::ReportCache;
pub use self::view::NetworkView;
use super::handle::Handle;
use crate::net::SideStream;

/// Askers within this time share one query, so that any number of them cost the network the same.
const QUERY_INTERVAL: Duration = Duration::from_millis(400);
/// A silent link keeps a query open until its deadline. No further one begins beside this many.
const MOST_QUERIES: u64 = 12;

pub(super) struct NetworkViewer {
    echo: Echo,
    cache: Mutex<ReportCache>,
    /// The number of the newest query, and when it began.
    newest: Mutex<(u64, Option<Instant>)>,
    /// The highest number among those that have ended.
    ended: watch::Sender<u64>,
}

impl NetworkViewer {
    pub fn new(name: Name, handle: Handle) -> Arc<NetworkViewer> {
        Arc::new(NetworkViewer {
            echo: Echo::new(handle),
            cache: Mutex::new(ReportCache::new(name)),
            newest: Mutex::default(),
            ended: watch::Sender::new(0),
        })
    }

    /// Asks every node, and gives what is known once all have answered or `patience` has run out.
    pub async fn view(self: &Arc<Self>, patience: Duration) -> NetworkView {
        let number = self.begin_query();
        let mut ended = self.ended.subscribe();
        let _ = tokio::time::timeout(patience, ended.wait_for(|&ended| ended >= number)).await;
        self.cache.lock().view(Instant::now())
    }

    fn begin_query(self: &Arc<Self>) -> u64 {
        let (number, began) = &mut *self.newest.lock();
        let is_due = began.is_none_or(|began| began.elapsed() >= QUERY_INTERVAL);
        if is_due && *number < *self.ended.borrow() + MOST_QUERIES {
            *number += 1;
            *began = Some(Instant::now());
            tokio::spawn(self.clone().query(*number));
        }
        *number
    }

    async fn query(self: Arc<Self>, number: u64) {
        let (sink, mut items) = mpsc::channel(echo::QUEUE);
        let collect = async {
            let mut undisclosed = Default::default();
            while let Some(item) = items.recv().await {
                match item {
                    Item::Report(report) => self.cache.lock().add(*report, number, Instant::now()),
                    Item::Undisclosed(sums) => undisclosed = sums,
                }
            }
            undisclosed
        };
        let (_, undisclosed) = tokio::join!(self.echo.gather(Query::new(), None, sink), collect);
        self.cache.lock().end_query(number, undisclosed);
        self.ended.send_modify(|ended| *ended = number.max(*ended));
    }

    /// Takes part in the queries of other nodes, for as long as the daemon runs.
    pub async fn serve(self: Arc<Self>, mut calls: mpsc::Receiver<(Name, SideStream)>) {
        while let Some((peer, stream)) = calls.recv().await {
            let viewer = self.clone();
            // QUIC bounds the streams of each link, and so these tasks.
            tokio::spawn(async move { viewer.echo.answer(&peer, stream).await });
        }
    }
}
