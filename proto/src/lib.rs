//! The protocol of mdo-node as a state machine: no sockets, clock or locks.
//!
//! A driver feeds a [`Node`] frames and time, and carries out what [`Node::poll_output`] asks, in order.
//! The daemon and the simulator are two such drivers.
//!
//! Every change (a start, a reload, a neighbour lost or found) opens an *epoch*. A survey collects the
//! members' public names, one member turns them into a plan, the method runs in lock step, and the result is
//! published in two steps.
//!
//! This crate serves the `mdo-node` binary. Its items are public only so that the workspace can share them.

mod admm;
mod ledger;
mod link;
mod lockstep;
mod multicast;
mod node;
mod plan;
mod settings;
mod status;
mod survey;
mod wire;

pub use ledger::Saved;
pub use multicast::default_weight;
pub use node::{Neighbor, Node, NodeConfig, Output};
pub use settings::{Inner, Method, Settings, Step};
pub use status::{Event, LinkState, Outcome, Standing, Status, View};
pub use wire::{Frame, MAX_FRAME, PROTOCOL, Violation};

/// The name of a node, a variable or a pool.
pub type Name = std::sync::Arc<str>;

/// A hash that every host and every release computes alike.
fn stable_hash(name: &str) -> u64 {
    use std::hash::Hasher;
    let mut hasher = fnv::FnvHasher::default();
    hasher.write(name.as_bytes());
    // FNV leaves names that differ in their last letter close together.
    let hash = hasher.finish();
    (hash ^ hash >> 29)
        .wrapping_mul(0x9e37_79b9_7f4a_7c15)
        .rotate_left(32)
}
