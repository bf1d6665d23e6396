//! The optimisation methods. Each implements [`Solver`], and is registered in this file: a variant
//! of [`Body`] for its messages, and an arm of [`start`]. Its name is a variant of [`Method`].

mod admm;
mod checkpoint;
mod inbox;
mod multicast;
mod solver;

use serde::{Deserialize, Serialize};

pub(crate) use self::checkpoint::Checkpoints;
pub(crate) use self::inbox::{Inbox, RoundMessage};
pub use self::multicast::default_weight;
use self::solver::Carries;
pub(crate) use self::solver::{
    Assignment, Conclusion, Halt, LinkEnd, LinkEnds, Progress, Solver, WarmStart,
};
use crate::plan::Work;
use crate::settings::Method;

/// What a round message holds.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Body {
    Multicast(multicast::Iterates),
    Admm(admm::Exchange),
}

impl Body {
    pub fn is_finite(&self) -> bool {
        match self {
            Body::Multicast(iterates) => iterates.is_finite(),
            Body::Admm(exchange) => exchange.is_finite(),
        }
    }
}

macro_rules! carries {
    ($variant:ident, $message:ty) => {
        impl Carries<$message> for Body {
            fn wrap(message: $message) -> Body {
                Body::$variant(message)
            }

            fn open(&self) -> Option<&$message> {
                match self {
                    Body::$variant(message) => Some(message),
                    _ => None,
                }
            }
        }
    };
}

carries!(Multicast, multicast::Iterates);
carries!(Admm, admm::Exchange);

/// The solver for a node's part in `work`.
pub(crate) fn start(work: &Work, assignment: Assignment) -> Result<Box<dyn Solver<Body>>, Halt> {
    let misfit = || Halt::failed(0, "the plan is for another method".to_owned());
    match assignment.settings.method {
        Method::Admm => {
            let plan = work.routed().ok_or_else(misfit)?;
            Ok(Box::new(admm::Admm::new(plan, assignment)))
        }
        Method::Multicast => {
            let plan = work.replicated().ok_or_else(misfit)?;
            Ok(Box::new(multicast::Multicast::new(plan, &assignment)?))
        }
    }
}
