//! Consensus ADMM on the links, with penalties that follow the problem's own scales.
//!
//! The first rounds only carry hints and scales. Then each round is a proximal step and one exchange, until the
//! root orders a pause, in which the point is settled and audited.
//!
//! | Where | File | Job |
//! |---|---|---|
//! | Every node | `lockstep`, `rounds` | The `Solver` trait, and the course of a round |
//! | | `local`, `start`, `pools` | The proximal step, and its first point |
//! | | `boundary`, `coupling` | Consensus values, multipliers and residuals on each link |
//! | | `penalties` | How a penalty moves |
//! | | `settle` | From the paused point to the allocation and the shares |
//! | | `memory` | The next solve's warm start |
//! | The root | `root` | Turns reports into orders, by asking the next four |
//! | | `termination` | Every stopping rule |
//! | | `restarts` | When to begin again |
//! | | `scales` | The network's scales, and the pools' penalties |
//! | | `spare` | Shedding, and the division of spare capacity |
//! | Shared | `messages`, `report` | The wire format |
//! | | `tuning` | Every tuning number, and its reason |

mod boundary;
mod coupling;
mod local;
mod lockstep;
mod memory;
mod messages;
mod penalties;
mod pools;
mod report;
mod restarts;
mod root;
mod rounds;
mod scales;
mod settle;
mod spare;
mod start;
mod termination;
mod tuning;

pub(super) use self::lockstep::Admm;
pub(crate) use self::messages::Exchange;
