//! A query floods the links, and each node answers the first neighbour that brings it.
//!
//! Reports are passed on as they come, so a silent link holds back only what lies behind it.

use std::collections::VecDeque;
use std::time::Duration;

use mdo_proto::Name;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::{Instant, interval_at, timeout};

use super::own_report::{Audience, OwnReport};
use super::report::{Report, Undisclosed};
use crate::daemon::handle::Handle;
use crate::net::{SideLink, SideStream};

/// Items that wait for a slower link.
pub(super) const QUEUE: usize = 16;
/// A query lasts the node's `timeout`, by which a silent link is known to be lost, but within these limits.
const SHORTEST_QUERY: Duration = Duration::from_secs(2);
const LONGEST_QUERY: Duration = Duration::from_secs(30);
/// While some link is silent, the sums so far are sent this often.
const SUMS_INTERVAL: Duration = Duration::from_millis(250);
/// Far more queries than can be under way at once, even with every operator looking.
const REMEMBERED: usize = 1024;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Query {
    id: u64,
}

impl Query {
    pub fn new() -> Query {
        Query { id: rand::random() }
    }
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Item {
    Report(Box<Report>),
    /// Over the sender and all behind it. Each replaces the last.
    Undisclosed(Undisclosed),
}

pub(super) struct Echo {
    handle: Handle,
    seen: Mutex<VecDeque<u64>>,
}

impl Echo {
    pub fn new(handle: Handle) -> Echo {
        Echo {
            handle,
            seen: Mutex::default(),
        }
    }

    fn is_new(&self, query: Query) -> bool {
        let mut seen = self.seen.lock();
        if seen.contains(&query.id) {
            return false;
        }
        seen.truncate(REMEMBERED - 1);
        seen.push_front(query.id);
        true
    }

    /// Answers the query on a stream that a neighbour opened.
    pub async fn answer(&self, peer: &Name, mut stream: SideStream) {
        let exchange = async {
            let query = stream.receive().await?;
            let (sink, mut items) = mpsc::channel(QUEUE);
            let pass_on = async move {
                while let Some(item) = items.recv().await {
                    stream.send(&item).await?;
                }
                Some(())
            };
            tokio::join!(self.gather(query, Some(peer), sink), pass_on).1
        };
        let _ = timeout(LONGEST_QUERY, exchange).await;
    }

    /// Sends `sink` the reports of this node and of all that the query first reaches through it.
    pub async fn gather(
        &self,
        query: Query,
        asker: Option<&Name>,
        sink: mpsc::Sender<Item>,
    ) -> Option<()> {
        self.is_new(query).then_some(())?;
        let audience = asker.map_or(Audience::Local, |_| Audience::OtherNodes);
        let status_snapshot = timeout(LONGEST_QUERY, self.handle.status_snapshot())
            .await
            .ok()??;
        let mut own = status_snapshot.into_report(audience);
        own.links.retain(|link| Some(&link.peer) != asker);
        let deadline = own.timeout.clamp(SHORTEST_QUERY, LONGEST_QUERY);
        timeout(deadline, relay(query, own, sink)).await.ok()?
    }
}

async fn relay(query: Query, own: OwnReport, sink: mpsc::Sender<Item>) -> Option<()> {
    sink.send(Item::Report(Box::new(own.report))).await.ok()?;
    let (sender, mut heard) = mpsc::channel(QUEUE);
    let mut branches = vec![Undisclosed::default(); own.links.len()];
    let mut askers = JoinSet::new();
    for (branch, link) in own.links.into_iter().enumerate() {
        askers.spawn(ask(query, link, branch, sender.clone()));
    }
    drop(sender);
    let sums = |branches: &[Undisclosed]| {
        let mut sums = own.undisclosed.clone();
        branches.iter().for_each(|branch| sums.add(branch));
        Item::Undisclosed(sums)
    };
    let mut pauses = interval_at(Instant::now() + SUMS_INTERVAL, SUMS_INTERVAL);
    loop {
        tokio::select! {
            item = heard.recv() => match item {
                Some((branch, Item::Undisclosed(part))) => branches[branch] = part,
                Some((_, report)) => sink.send(report).await.ok()?,
                None => return sink.send(sums(&branches)).await.ok(),
            },
            _ = pauses.tick() => sink.send(sums(&branches)).await.ok()?,
        }
    }
}

async fn ask(
    query: Query,
    link: SideLink,
    branch: usize,
    heard: mpsc::Sender<(usize, Item)>,
) -> Option<()> {
    let mut stream = link.open().await?;
    stream.send(&query).await?;
    loop {
        heard.send((branch, stream.receive().await?)).await.ok()?;
    }
}
