//! A round's message: values across each link, a report up the tree, and orders down it.
//!
//! The order of fields and variants is part of the wire format.

use mdo_model::Certificate;
use serde::{Deserialize, Serialize};

use super::coupling::CouplingState;
use super::report::Report;
use crate::status::Status;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Exchange {
    /// The link's variables, then the amounts of its pools that cross it.
    pub values: Vec<f64>,
    /// A proposal for each variable's penalty, in the rounds that carry them.
    pub hints: Vec<Hint>,
    pub extras: Option<Box<Extras>>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Extras {
    /// In the first round: the state in which the sender last left each coupling.
    pub memories: Vec<Option<CouplingState>>,
    pub report: Option<Report>,
    pub orders: Vec<Order>,
}

/// The upper half of a positive number's bits, which keeps its whole range.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Hint(#[serde(with = "postcard::fixint::le")] u32);

impl Hint {
    pub fn new(penalty: f64) -> Hint {
        Hint((penalty.to_bits() >> 32) as u32)
    }

    pub fn penalty(self) -> f64 {
        f64::from_bits(u64::from(self.0) << 32)
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Order {
    /// Every node acts on it after this round, by when it has reached them all.
    pub round: u64,
    pub directive: Directive,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Directive {
    Rescale(Scales),
    /// Stop stepping, settle each variable on its safest copy, and report on that point.
    Pause,
    Resume,
    /// Drop every coupling's state and warm up again from the present point.
    Restart,
    Finish(Verdict),
}

/// The network's present scales. All are zero during the warm-up.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Scales {
    /// The objective scale of a typical valued variable.
    pub objective: f64,
    pub largest_amount: f64,
    pub pools: Vec<PoolScales>,
    /// No penalty may change, because the problem looks infeasible.
    pub penalties_fixed: bool,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct PoolScales {
    pub penalty: f64,
    /// What a typical holder trades.
    pub amount: f64,
    pub price: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Verdict {
    pub status: Status,
    pub reason: Option<String>,
    pub certificate: Option<Certificate>,
    /// The fraction of its sheddable use that each node sheds, so that no pool is exceeded even by the tolerance.
    pub shed: f64,
    pub pools: Vec<PoolVerdict>,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct PoolVerdict {
    pub price: f64,
    /// What is left over goes to the nodes' shares: this much per unit provided, and this much each.
    pub spare_per_unit: f64,
    pub spare_each: f64,
}

impl Verdict {
    /// An end with no allocation to publish.
    pub fn unsolved(status: Status, reason: String) -> Verdict {
        Verdict {
            status,
            reason: Some(reason),
            certificate: None,
            shed: 0.0,
            pools: Vec::new(),
        }
    }
}

impl Exchange {
    pub fn is_finite(&self) -> bool {
        let is_valid = |hint: &Hint| (0.0..f64::MAX).contains(&hint.penalty());
        are_finite(&self.values)
            && self.hints.iter().all(is_valid)
            && self.extras.as_deref().is_none_or(Extras::is_finite)
    }
}

impl Extras {
    fn is_finite(&self) -> bool {
        let mut memories = self.memories.iter().flatten();
        memories.all(|state| are_finite(&[state.consensus, state.multiplier, state.penalty]))
            && self.orders.iter().all(|order| order.directive.is_finite())
            && self.report.as_ref().is_none_or(Report::is_finite)
    }
}

impl Directive {
    fn is_finite(&self) -> bool {
        match self {
            Directive::Rescale(scales) => {
                let mut pools = scales.pools.iter();
                are_finite(&[scales.objective, scales.largest_amount])
                    && pools.all(|p| are_finite(&[p.penalty, p.amount, p.price]))
            }
            Directive::Finish(verdict) => {
                let mut pools = verdict.pools.iter();
                verdict.shed.is_finite()
                    && verdict.certificate.is_none_or(|found| found.is_finite())
                    && pools.all(|p| are_finite(&[p.price, p.spare_per_unit, p.spare_each]))
            }
            Directive::Pause | Directive::Resume | Directive::Restart => true,
        }
    }
}

fn are_finite(numbers: &[f64]) -> bool {
    numbers.iter().all(|number| number.is_finite())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hint_keeps_six_digits_over_the_whole_range() {
        for penalty in [1e-150, 0.3, 1e150] {
            assert!((Hint::new(penalty).penalty() / penalty - 1.0).abs() < 1e-6);
        }
    }

    #[test]
    fn a_remembered_state_is_three_bare_numbers_that_must_be_finite() {
        let state = CouplingState {
            consensus: 1.0,
            multiplier: 2.0,
            penalty: f64::INFINITY,
        };
        assert_eq!(
            postcard::to_stdvec(&state).unwrap(),
            [1.0, 2.0, f64::INFINITY].map(f64::to_le_bytes).concat()
        );
        let extras = Extras {
            memories: vec![Some(state)],
            ..Extras::default()
        };
        assert!(!extras.is_finite());
    }
}
