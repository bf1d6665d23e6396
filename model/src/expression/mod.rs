//! Expressions whose curvature has been checked, and what can be computed from them.

mod curve;
mod evaluate;
mod monotonicity;
mod sign;
mod sum;

pub(crate) use curve::{ClosedForm, Curve, Growth};
pub use evaluate::Sensitivity;
pub(crate) use sign::Sign;
pub use sign::Trend;
pub(crate) use sum::{Constraint, Form, LinearTerm, Sum};
