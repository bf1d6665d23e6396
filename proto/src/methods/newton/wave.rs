//! The two messages of a trip. Each carries one entry for every component that crosses the link and is
//! still running, in the order of their numbers.

use mdo_model::{Ascent, Descent};
use serde::{Deserialize, Serialize};

use super::verdict::{Summary, Verdict};
use crate::violation::all_finite;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Wave {
    Up(Up),
    Down(Down),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Up {
    pub(super) ascents: Vec<Ascent>,
    /// Of the components that lie wholly within the sender's subtree.
    pub(super) summary: Summary,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Down {
    pub(super) descents: Vec<Descent>,
    /// The network's worst.
    pub(super) residual: Option<f64>,
    /// The network's, if this is the last trip.
    pub(super) verdict: Option<Verdict>,
}

impl Wave {
    pub fn is_finite(&self) -> bool {
        match self {
            Wave::Up(up) => up.ascents.iter().all(Ascent::is_finite) && up.summary.is_finite(),
            Wave::Down(down) => {
                down.descents.iter().all(Descent::is_finite)
                    && all_finite(&down.residual)
                    && down.verdict.as_ref().is_none_or(Verdict::is_finite)
            }
        }
    }
}
