//! The socket in the state directory through which commands reach a running node.

mod client;
mod messages;
mod socket_path;

pub use self::client::ask;
pub(crate) use self::client::{network, set, watch};
pub use self::messages::{Command, Reply};
pub(super) use self::messages::{HEARTBEAT, MAX_REQUEST, NETWORK_PATIENCE, Order};
pub(super) use self::socket_path::with_socket_path;
