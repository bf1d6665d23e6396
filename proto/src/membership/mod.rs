//! Who takes part: neighbours that join, fall silent, leave or are removed.
//!
//! A link is *live* once both ends have introduced themselves, and an epoch spans the live links.

mod change;
mod departure;
mod peer;
mod peers;
mod release_delay;
mod report;
mod state;

pub(crate) use self::change::{Change, ChangeKind};
pub(crate) use self::state::Membership;
