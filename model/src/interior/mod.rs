//! A node's side of a primal-dual interior-point method whose Newton system is eliminated up a tree.
//!
//! An *unknown* is a variable or a row's multiplier. A pool is one row, to which each member adds its
//! terms. A node eliminates the unknowns that nobody outside its subtree holds, and passes up the
//! Schur complement on the rest. After one trip up and down to start, each iteration is Mehrotra's,
//! in three trips. A node without neighbours runs the centralised method.
//!
//! | File | Job |
//! |---|---|
//! | `site`, `sizes` | The node's place in the tree, and its first guesses |
//! | `function`, `lift` | The problem as rows of smooth, separable terms |
//! | `messages` | What goes up and down |
//! | `front` | The node's block of the Newton system, and its elimination |
//! | `row`, `iterate` | The point, its residuals and its steps |
//! | `audit` | The check of an answer on the node's own problem |
//! | `side` | The course of the trips at one node |
//! | `judge` | The root's decisions, with every stopping rule |
//! | `tuning` | Every tuning number, and its reason |

mod audit;
mod front;
mod function;
mod iterate;
mod judge;
mod lift;
mod messages;
mod row;
mod side;
mod site;
mod sizes;
mod tuning;

pub use judge::Referee;
pub use messages::{Ascent, Certificate, Descent};
pub use side::{Answer, InteriorPoint, Reaction};
pub use site::{Separator, Site, SitePool};
