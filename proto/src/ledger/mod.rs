//! What a node has promised, which must survive a restart. Only the ledger holds what is published.
//!
//! A solve ends in a [`Settlement`] at each member: a value for each variable, and for each pool the
//! amount that is to cross each link. Every member *lowers* to it, and once all have, the solve is
//! *committed* and each *raises*. Call a value *agreed* if the last committed solve that had all
//! its parties set it. A node cannot always know which solve that was, so it keeps a range.
//!
//! Invariants, at every instant and whatever is interrupted:
//!
//! 1. For each variable, `published` is at least as safe as the agreed value, and `reserved` at most.
//! 2. For each link and pool, the agreed amount lies within each end's `Credit`. What one end is
//!    lent, the other owes.
//! 3. At the agreed values every capacity holds, and each node's net use of a pool is at most what
//!    it is lent over all its links.
//!
//! Over all nodes the loans cancel, so by 1 and 3 no pool or capacity is exceeded. A solve keeps 3:
//! it changes only links and variables whose parties are all members, and takes the worst end of
//! each other range as given. Ranges between members are set afresh, so only a range with an absent
//! node can keep anything out of use, and rounding never accumulates.

mod account;
mod book;
mod cancellation;
#[cfg(test)]
mod exhaustive;
mod lease;
mod partners;
mod promise;
mod settlement;

pub(crate) use self::account::{Absence, Amounts, FORMAT_1_SHARE, OpenAccount, allowances};
pub(crate) use self::book::Ledger;
pub(crate) use self::cancellation::cancellations;
pub(crate) use self::lease::{LeaseRecord, LeaseTerm};
pub(crate) use self::partners::{Partner, Partners};
pub use self::promise::Direction;
pub(crate) use self::promise::{Promise, Settled};
pub(crate) use self::settlement::Settlement;
