//! The amounts that may be shown at a given time: those last stored, until their lease ends.

use std::sync::Arc;
use std::time::Duration;

use crate::daemon::allocation::{Allocation, unix_time};
use crate::results::Values;

/// What one stored state allows.
pub(super) struct Update {
    pub allocation: Allocation,
    pub without_lease: Values,
    pub lease_end: Option<Duration>,
    /// Why the node withdrew its amounts, until it has a place again.
    pub withdrawn: Option<String>,
}

pub(super) struct Shown {
    /// It is replaced only when it changes, so its address tells readers whether they are up to date.
    pub current: Arc<Allocation>,
    pub without_lease: Values,
    pub lease_end: Option<Duration>,
    /// The earliest end that the node has named since the write under way began.
    latest_end: Option<Duration>,
    has_expired: bool,
    withdrawn: Option<String>,
    /// The daemon is stopping, and a write that ends now changes nothing.
    is_final: bool,
}

/// No end is the latest.
fn earlier(a: Option<Duration>, b: Option<Duration>) -> Option<Duration> {
    a.into_iter().chain(b).min()
}

impl Shown {
    pub fn new(update: Update) -> Shown {
        Shown {
            current: Arc::new(update.allocation),
            without_lease: update.without_lease,
            lease_end: update.lease_end,
            latest_end: None,
            has_expired: false,
            withdrawn: update.withdrawn,
            is_final: false,
        }
    }

    pub fn has_expired(&self) -> bool {
        self.has_expired
    }

    pub fn withdrawn(&self) -> Option<String> {
        let expiry = self.has_expired.then(|| "its lease has ended".to_owned());
        self.withdrawn.clone().or(expiry)
    }

    /// Call it before reading anything.
    pub fn advance(&mut self, now: Duration) {
        if self.has_expired || self.is_final || self.lease_end.is_none_or(|end| now < end) {
            return;
        }
        self.has_expired = true;
        if self.current.allocation != self.without_lease {
            self.current = Arc::new(Allocation {
                name: self.current.name.clone(),
                allocation: self.without_lease.clone(),
                published_at: (!self.without_lease.is_empty()).then(unix_time),
                expires_at: None,
            });
        }
    }

    pub fn begin_write(&mut self) {
        self.latest_end = None;
    }

    pub fn end_write(&mut self, update: Update, now: Duration) {
        if self.is_final {
            return;
        }
        self.lease_end = earlier(update.lease_end, self.latest_end);
        self.without_lease = update.without_lease;
        self.withdrawn = update.withdrawn;
        self.has_expired = false;
        let is_in_force = self.lease_end.is_none_or(|end| now < end);
        let needs_no_lease = update.allocation.allocation == self.without_lease;
        if (is_in_force || needs_no_lease) && *self.current != update.allocation {
            self.current = Arc::new(update.allocation);
        }
        self.advance(now);
    }

    /// A later end is ignored, since it may hold only for amounts that are not shown yet.
    pub fn shorten_lease(&mut self, end: Option<Duration>) {
        self.latest_end = earlier(self.latest_end, end);
        self.lease_end = earlier(self.lease_end, end);
    }

    /// Amounts that have expired come back only with a write.
    pub fn renew_lease(&mut self, end: Option<Duration>) {
        if !self.has_expired {
            self.lease_end = end;
        }
    }

    pub fn finish(&mut self, now: Duration) {
        self.is_final = true;
        let needs_lease = self.current.allocation != self.without_lease;
        if let Some(end) = self.lease_end.filter(|_| needs_lease) {
            let left = end.saturating_sub(now);
            self.current = Arc::new(Allocation {
                expires_at: Some(unix_time() + left.as_secs_f64()),
                ..Allocation::clone(&self.current)
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(second: u64) -> Duration {
        Duration::from_secs(second)
    }

    fn update(amount: f64, lease_end: u64) -> Update {
        Update {
            allocation: Allocation {
                name: "a".into(),
                allocation: Values::from([("x".into(), amount)]),
                published_at: Some(1.0),
                expires_at: None,
            },
            without_lease: Values::new(),
            lease_end: Some(at(lease_end)),
            withdrawn: None,
        }
    }

    fn amount_at(shown: &mut Shown, second: u64) -> Option<f64> {
        shown.advance(at(second));
        shown.current.allocation.get("x").copied()
    }

    #[test]
    fn a_write_that_outlasts_its_lease_brings_nothing_back() {
        let mut shown = Shown::new(update(5.0, 10));
        shown.begin_write();
        assert_eq!(amount_at(&mut shown, 9), Some(5.0));
        assert_eq!(amount_at(&mut shown, 10), None);
        shown.end_write(update(6.0, 12), at(20));
        assert!(shown.current.allocation.is_empty() && shown.withdrawn().is_some());
        shown.end_write(update(7.0, 30), at(21));
        assert_eq!(amount_at(&mut shown, 21), Some(7.0));
        assert_eq!(shown.withdrawn(), None);
    }

    #[test]
    fn during_a_write_only_an_earlier_end_counts_and_it_outlasts_the_write() {
        let mut shown = Shown::new(update(5.0, 10));
        shown.begin_write();
        shown.shorten_lease(Some(at(15)));
        assert_eq!(shown.lease_end, Some(at(10)));
        shown.end_write(update(6.0, 20), at(1));
        assert_eq!(amount_at(&mut shown, 14), Some(6.0));
        assert_eq!(amount_at(&mut shown, 15), None);
    }

    #[test]
    fn a_write_that_ends_after_the_stop_leaves_the_expiry_in_place() {
        let mut shown = Shown::new(update(5.0, 10));
        shown.finish(at(4));
        shown.end_write(update(6.0, 20), at(5));
        assert_eq!(amount_at(&mut shown, 11), Some(5.0));
        assert!(shown.current.expires_at.is_some());
    }
}
