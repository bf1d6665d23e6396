//! A fleet: hosts that share one file, find each other through a list of addresses, and own their pools together.
//!
//! A group of hosts holds the supply if it has more than half of the members, or every address on the list.
//! This is dynamic voting (Yeger Lotem, Keidar and Dolev, 1997): each plan of such a group names the next
//! members. A member that is absent keeps its place and its share until its lease has surely ended.
//!
//! | File | Job |
//! |---|---|
//! | `knowledge` | Who the members are, and how long each one's lease may still run |
//! | `list` | The list, and who is known to have been taken off it |
//! | `quorum` | Whether a group holds the supply |
//! | `voter` | One host's side of those three |
//! | `links` | Whom to link to |
//! | `standing` | The node's place in its fleet, and how that is told |
//!
//! The first four are the rule. They import nothing from the planner, the epochs or the escrow.

#[cfg(test)]
mod exhaustive;
mod knowledge;
mod links;
mod list;
mod quorum;
mod standing;
mod voter;

pub(crate) use self::knowledge::Knowledge;
pub use self::list::Listing;
pub use self::quorum::Supply;
pub(crate) use self::quorum::{Decision, Summary};
pub(crate) use self::standing::Fleet;
pub use self::standing::{FleetStanding, host_name, tagged_name};
