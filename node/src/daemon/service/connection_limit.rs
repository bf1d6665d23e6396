//! A bounded set of connections. When it is full the one that has been idle longest makes room, so idle
//! clients never keep another waiting.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use rustix::process::{Resource, getrlimit};
use tokio::task::{AbortHandle, Id, JoinSet};

use super::clients::MAX_LISTENERS;

/// Longer than nginx keeps an idle upstream connection, so that it is the one to close.
const IDLE_LIMIT: Duration = Duration::from_secs(75);
const SWEEP_EVERY: Duration = Duration::from_secs(5);
/// After a failed `accept`, which is a want of descriptors or memory.
pub(super) const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Each HTTP client takes about 20 kB.
const MOST_HTTP_CLIENTS: usize = 4096;
/// What HTTP leaves to the control socket and to the state, whose failed write would end the daemon. Each has half.
const SPARE_DESCRIPTORS: usize = 4 * MAX_LISTENERS;

/// How many connections there may be.
pub(super) struct Descriptors {
    pub for_http: usize,
    pub for_control: usize,
}

impl Descriptors {
    pub fn of_process() -> Descriptors {
        let allowed = getrlimit(Resource::Nofile)
            .current
            .map_or(usize::MAX, |most| most as usize);
        let spare = SPARE_DESCRIPTORS.min(allowed / 4 * 3);
        Descriptors {
            for_http: (allowed - spare).clamp(1, MOST_HTTP_CLIENTS),
            for_control: (spare / 2).max(1),
        }
    }
}

fn microseconds() -> u64 {
    static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
    ORIGIN.elapsed().as_micros() as u64
}

/// How a connection shows that it is in use.
#[derive(Debug, Default)]
pub(super) struct Activity {
    last: AtomicU64,
    /// It waits for news, and is the last to be closed.
    is_listening: AtomicBool,
}

impl Activity {
    pub fn touch(&self) {
        self.last.store(microseconds(), Relaxed);
    }

    /// Keeps the connection from counting as idle while it waits for this.
    pub async fn during<T>(&self, work: impl Future<Output = T>) -> T {
        let mut work = std::pin::pin!(work);
        let was_listening = self.is_listening.swap(true, Relaxed);
        loop {
            self.touch();
            if let Ok(result) = tokio::time::timeout(SWEEP_EVERY, &mut work).await {
                self.set_listening(was_listening);
                return result;
            }
        }
    }

    pub fn set_listening(&self, is_listening: bool) {
        self.is_listening.store(is_listening, Relaxed);
    }
}

pub(super) struct ConnectionLimit {
    most: usize,
    tasks: JoinSet<()>,
    taken: HashMap<Id, (AbortHandle, Arc<Activity>)>,
    next_sweep: Instant,
}

impl ConnectionLimit {
    pub fn new(most: usize) -> ConnectionLimit {
        ConnectionLimit {
            most,
            tasks: JoinSet::new(),
            taken: HashMap::new(),
            next_sweep: Instant::now(),
        }
    }

    pub async fn admit<F>(&mut self, serve: impl FnOnce(Arc<Activity>) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let idlest = || {
            let connections = self.taken.values();
            connections.min_by_key(|(_, activity)| {
                (
                    activity.is_listening.load(Relaxed),
                    activity.last.load(Relaxed),
                )
            })
        };
        if let Some((task, _)) = (self.taken.len() >= self.most).then(idlest).flatten() {
            task.abort();
            self.free_one().await;
        }
        let activity = Arc::new(Activity::default());
        activity.touch();
        let task = self.tasks.spawn(serve(activity.clone()));
        self.taken.insert(task.id(), (task, activity));
    }

    async fn free_one(&mut self) {
        if let Some(ended) = self.tasks.join_next_with_id().await {
            self.taken
                .remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
        }
    }

    /// Frees the connections of connections that end or stay idle. It never returns.
    pub async fn tend(&mut self) {
        while !self.tasks.is_empty() {
            if tokio::time::timeout_at(self.next_sweep.into(), self.free_one())
                .await
                .is_err()
            {
                self.next_sweep = Instant::now() + SWEEP_EVERY;
                let oldest = microseconds().saturating_sub(IDLE_LIMIT.as_micros() as u64);
                let idle = self
                    .taken
                    .values()
                    .filter(|(_, activity)| activity.last.load(Relaxed) < oldest);
                idle.for_each(|(task, _)| task.abort());
            }
        }
        std::future::pending().await
    }

    /// Waits until every connection has ended.
    pub async fn drain(mut self) {
        while self.tasks.join_next().await.is_some() {}
    }
}
