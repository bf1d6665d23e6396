//! Where each node stands. A message arrives at once, but a node may act on it at any later step, or never.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

use crate::escrow::{Audit, Escrow, Grant, Rebalance, Return};

/// Makes a value that holds floats part of a state, by a hash of something that determines it.
#[derive(Debug, Clone)]
pub struct Keyed<T> {
    value: Arc<T>,
    key: u64,
}

impl<T> Keyed<T> {
    pub fn new(value: T, identity: impl Hash) -> Keyed<T> {
        Keyed {
            value: Arc::new(value),
            key: BuildHasherDefault::<DefaultHasher>::default().hash_one(identity),
        }
    }
}

impl Keyed<Escrow> {
    pub fn of(escrow: Escrow) -> Keyed<Escrow> {
        let form = format!("{escrow:?}");
        Keyed::new(escrow, form)
    }

    pub fn change<R>(&mut self, change: impl FnOnce(&mut Escrow) -> R) -> R {
        let mut escrow = Escrow::clone(self);
        let result = change(&mut escrow);
        *self = Keyed::of(escrow);
        result
    }
}

impl<T> Deref for Keyed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T> PartialEq for Keyed<T> {
    fn eq(&self, other: &Keyed<T>) -> bool {
        self.key == other.key
    }
}

impl<T> Hash for Keyed<T> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.key.hash(hasher);
    }
}

#[derive(Debug, Clone, PartialEq, Hash)]
pub enum Phase {
    /// With what its children have returned so far.
    Solving(BTreeMap<usize, Arc<Return>>),
    Lowered(Keyed<Rebalance>, Option<Arc<Grant>>),
    Ended,
}

/// A node's part in a plan.
#[derive(Debug, Clone, PartialEq, Hash)]
pub struct Job {
    pub plan: u8,
    /// A position among the layout's trees.
    pub tree: usize,
    pub phase: Phase,
    /// Nothing in a rerun.
    pub audit: Option<Arc<Audit>>,
    pub keeps_accounts: bool,
    pub nets_loans: bool,
    pub is_self_sufficient: bool,
    /// In ticks: when the oldest loan that the plan counts on was renewed.
    pub borrowed_since: Option<u8>,
}

#[derive(Debug, Clone, PartialEq, Hash)]
pub struct Host {
    pub escrow: Keyed<Escrow>,
    pub job: Option<Job>,
    /// By node, in ticks.
    pub last_contact: Vec<u8>,
}

/// How many more of each kind of step may be taken.
#[derive(Debug, Clone, Copy, PartialEq, Hash)]
pub struct Budget {
    pub solves: u8,
    pub ticks: u8,
    pub lost_disks: u8,
}

#[derive(Debug, Clone, PartialEq, Hash)]
pub struct State {
    pub hosts: Vec<Host>,
    pub now: u8,
    pub plans: u8,
    pub budget: Budget,
}

impl State {
    pub fn published(&self) -> f64 {
        let amounts = self
            .hosts
            .iter()
            .filter_map(|host| host.escrow.promise("x")?.published);
        amounts.sum()
    }

    /// The job of this node, if it is still at that plan.
    pub fn job_in(&mut self, node: usize, plan: u8) -> Option<&mut Job> {
        self.hosts[node].job.as_mut().filter(|job| job.plan == plan)
    }
}
