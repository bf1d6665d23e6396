//! What hosts say to each other about tokens.

use serde::{Deserialize, Serialize};

use super::stock::Span;
use crate::identity::Name;
use crate::violation::all_finite;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TokenMessage {
    /// Accounts of one kind have tokens that are worth the same.
    pub(super) kind: Name,
    pub(super) body: Body,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) enum Body {
    Ask(Ask),
    Loan(Loan),
    /// The sender is leaving, and gives all its tokens to the first that asks.
    Offer,
    /// To pay a debt, every host makes no tokens for `added` seconds more. The sender has `left` to go.
    Pause {
        added: f64,
        left: f64,
    },
}

/// When the borrower asked, on its own clock. A loan repeats it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Stamp {
    /// It differs at each start, as the clock may.
    pub clock: u64,
    pub time: f64,
}

/// What a lender holds back.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Urgency {
    /// All that its own requests need, and are about to.
    #[default]
    Usual,
    /// For a request that is larger than the borrower's own bucket. Of two hosts that gather tokens for such
    /// requests, the one with the lower number gives way, or neither might ever have enough.
    Large(u64),
    /// Nothing.
    Debt,
    /// Nothing, and it asks no others. This answers an offer.
    Handover,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Ask {
    pub stamp: Stamp,
    pub tokens: f64,
    /// They are of use only if they last for so many seconds from when the ask arrives.
    pub lasting: f64,
    pub urgency: Urgency,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Loan {
    pub stamp: Stamp,
    /// Their times count from when the ask arrived. The borrower counts them from when it left, which is earlier.
    pub tokens: Vec<Span>,
    /// If the lender and all behind it have no more to spare: how many more they expect to have each second.
    pub spare_rate: Option<f64>,
}

impl TokenMessage {
    pub(crate) fn is_finite(&self) -> bool {
        match &self.body {
            Body::Ask(ask) => all_finite([&ask.stamp.time, &ask.tokens, &ask.lasting]),
            Body::Loan(loan) => {
                all_finite(loan.spare_rate.iter().chain([&loan.stamp.time]))
                    && loan
                        .tokens
                        .iter()
                        .all(|span| all_finite([&span.start, &span.density, &span.amount]))
            }
            Body::Offer => true,
            Body::Pause { added, left } => all_finite([added, left]),
        }
    }
}
