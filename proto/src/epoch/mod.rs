//! Epochs. In each, a survey collects the members' records, its origin turns them into a plan, the
//! members do the plan's work, and the result takes effect in two steps.
//!
//! | File | Job |
//! |---|---|
//! | `survey`, `publication`, `roll_call` | The three waves across the network |
//! | `quarantine`, `news` | A node whose change left the network without an answer, and when it tries again |
//! | `renewal`, `fleet_lease` | When a roll call renews the lease |
//! | `problem_state`, `record` | The problem that the node poses, and what it tells the planner of it |
//! | `transition`, `verdict`, `commitment` | What follows from an epoch's work, and what is stored |
//! | `deadline`, `rerun`, `warm_starts` | When a phase is given up, a plan used again, and a solve started warm |
//! | `narrowed` | A rerun of only the components that have changed |
//! | `planned`, `runner`, `state` | One epoch's phases |
//! | `sequence` | When an epoch is opened, joined, put off or abandoned |

mod commitment;
mod deadline;
mod environment;
mod fleet_lease;
mod narrowed;
mod news;
mod overtaking;
mod planned;
mod problem_state;
mod publication;
mod quarantine;
mod record;
mod renewal;
mod rerun;
mod roll_call;
mod runner;
mod sequence;
mod state;
mod survey;
mod transition;
mod verdict;
mod warm_starts;

pub(crate) use self::sequence::Epochs;
