//! From the members' public records to each one's part in the epoch.
//!
//! The plan depends only on the set of records, never on who computes it or on the order in which
//! they arrived.

mod graph;
mod overview;
mod part;
mod planner;
mod record;
mod routing;
mod warnings;

pub(crate) use self::overview::{Overview, Plan, PoolPlan, Replication, Work};
pub(crate) use self::part::{Part, TreeRole, VariablePlan};
pub(crate) use self::planner::plan;
pub(crate) use self::record::{Member, Milestone, Neighborhood};
pub(crate) use self::warnings::warnings;
