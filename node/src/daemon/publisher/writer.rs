//! The thread that stores the state and then shows it, so that only it waits for the disk.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use mdo_proto::{Direction, Published};
use tokio::sync::oneshot;

use super::outlets::{Occasion, Outlets};
use super::shown::Update;
use crate::daemon::allocation::{Allocation, unix_time};
use crate::daemon::clock::Clock;
use crate::daemon::in_order::InOrder;
use crate::daemon::steady;
use crate::daemon::store::{Revision, Store, Stored};
use crate::results::Values;

/// What the node's state does not say of a save.
pub(in crate::daemon) struct Save {
    /// A solve has just succeeded, which counts even for a node without variables.
    pub has_agreed: bool,
    /// Why the node has just withdrawn. It is stored, so that the node can still say so after a restart.
    pub withdrawal: Option<String>,
}

/// What the writer needs of the node's state, which may be too large to copy for every save.
pub(super) struct State {
    pub revision: Revision,
    pub published: Vec<Published>,
    pub is_member: bool,
    pub lease_end: Option<Duration>,
}

pub(super) struct Job {
    pub save: Save,
    pub state: State,
    pub done: oneshot::Sender<anyhow::Result<()>>,
}

pub(super) struct Writer {
    pub store: Store,
    pub outlets: Arc<Outlets>,
    pub clock: Clock,
    pub tolerance: f64,
    pub withdrawn: Option<String>,
    /// Those of the last save, whether or not their lease has ended since.
    pub amounts: Amounts,
}

/// Each with the direction in which it is safe.
pub(super) struct Amounts {
    values: Values,
    directions: Vec<Direction>,
}

impl Amounts {
    /// Both have the same names.
    pub fn new(values: Values, stored: &[Published]) -> Amounts {
        let directions = stored.iter().map(|amount| amount.direction).collect();
        Amounts { values, directions }
    }

    /// Whether going from these to `new` may free something for other nodes.
    fn are_lowered_by(&self, new: &Values) -> bool {
        let mut new = InOrder::new(new);
        let mut amounts = self.values.iter().zip(&self.directions);
        amounts.any(|((name, &old), direction)| {
            let new = new.get(name).copied().unwrap_or(0.0);
            match direction {
                Direction::Down => new < old,
                Direction::Up => new > old,
                Direction::Neither => new != old,
            }
        })
    }
}

impl Writer {
    /// It takes one job at a time.
    pub fn spawn(mut self) -> std::io::Result<mpsc::SyncSender<Job>> {
        let (sender, jobs) = mpsc::sync_channel::<Job>(1);
        let work = move || {
            for job in jobs {
                let _ = job.done.send(self.save(job.save, job.state));
            }
        };
        std::thread::Builder::new()
            .name("writer".to_owned())
            .spawn(work)?;
        Ok(sender)
    }

    fn save(&mut self, save: Save, state: State) -> anyhow::Result<()> {
        let Save {
            has_agreed,
            withdrawal,
        } = save;
        if withdrawal.is_some() {
            self.withdrawn = withdrawal;
        }
        let has_returned = state.is_member && self.withdrawn.take().is_some();
        let has_agreed = has_returned || has_agreed && self.withdrawn.is_none();
        let allocation = self.next_allocation(&state, has_agreed);
        let amounts = Amounts::new(allocation.allocation.clone(), &state.published);
        let stored = Stored {
            name: allocation.name.clone(),
            published_at: allocation.published_at,
            withdrawn: self.withdrawn.clone(),
            clock: Some(self.clock.record()),
            saved: state.revision,
        };
        self.store.save(&stored)?;
        self.outlets.end_write(Update {
            without_lease: steady::without_lease(
                &state.published,
                &allocation.allocation,
                self.tolerance,
            ),
            allocation,
            lease_end: state.lease_end,
            withdrawn: stored.withdrawn,
        });
        self.outlets.write_file(Occasion::Save)?;
        self.outlets.announce();
        if self.amounts.are_lowered_by(&amounts.values) {
            self.outlets.note_lowering();
        }
        self.amounts = amounts;
        Ok(())
    }

    fn next_allocation(&self, state: &State, has_agreed: bool) -> Allocation {
        let current = self.outlets.current();
        let allocation = steady::allocation(&state.published, &current.allocation, self.tolerance);
        let has_news = has_agreed || !allocation.is_empty();
        let published_at = match current.published_at {
            _ if !has_news && !state.is_member => None,
            Some(then) if allocation == current.allocation => Some(then),
            Some(_) => Some(unix_time()),
            None => has_news.then(unix_time),
        };
        Allocation {
            name: current.name.clone(),
            allocation,
            published_at,
            expires_at: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_move_to_the_safe_side_is_a_lowering() {
        let of = |amount: f64| Values::from([("x".into(), amount)]);
        let lowers = |direction, new: &Values| {
            let old = Amounts {
                values: of(5.0),
                directions: vec![direction],
            };
            old.are_lowered_by(new)
        };
        assert!(lowers(Direction::Down, &of(4.0)) && lowers(Direction::Down, &Values::new()));
        assert!(!lowers(Direction::Down, &of(6.0)));
        assert!(lowers(Direction::Up, &of(6.0)) && !lowers(Direction::Up, &of(4.0)));
        assert!(!lowers(Direction::Neither, &of(5.0)));
    }
}
