//! Convex functions of one variable, which make up the objective and the rows.

use super::tuning::TUNING;
use crate::expression::{Curve, Growth};

#[derive(Debug, Clone, Copy)]
pub(super) enum Term {
    Smooth(SmoothTerm),
    /// `jump * max(0, x - at)`
    Hinge {
        at: f64,
        jump: f64,
    },
}

/// `factor * curve(scale * x + offset)`
#[derive(Debug, Clone, Copy)]
pub(super) struct SmoothTerm {
    pub curve: Curve,
    pub factor: f64,
    pub scale: f64,
    pub offset: f64,
}

/// Derivatives, with the sum of the absolute values of the first one's parts, to judge rounding by.
#[derive(Default, Clone, Copy)]
pub(super) struct Slope {
    pub first: f64,
    pub second: f64,
    pub size: f64,
}

impl SmoothTerm {
    fn argument(self, x: f64) -> f64 {
        self.scale * x + self.offset
    }

    /// The argument is `scale * (x + shift)`.
    pub fn shift(self) -> f64 {
        self.offset / self.scale
    }
}

impl Term {
    pub fn is_exponential(self) -> bool {
        match self {
            Term::Smooth(term) => term.curve.growth() == Growth::Exponential,
            Term::Hinge { .. } => false,
        }
    }

    pub fn kink(self) -> Option<f64> {
        match self {
            Term::Smooth(_) => None,
            Term::Hinge { at, .. } => Some(at),
        }
    }

    /// What a hinge at or before `x` adds to the slope.
    pub fn jump_by(self, x: f64) -> f64 {
        match self {
            Term::Hinge { at, jump } if at <= x => jump,
            Term::Hinge { .. } | Term::Smooth(_) => 0.0,
        }
    }

    /// Whether the term is infinite within `margin` of `x`, as `log` is at zero.
    pub fn near_pole(self, x: f64, margin: f64) -> bool {
        match self {
            Term::Smooth(term) => {
                term.curve.is_infinite_at_zero() && term.argument(x) <= margin * term.scale.abs()
            }
            Term::Hinge { .. } => false,
        }
    }

    fn value(self, x: f64) -> f64 {
        match self {
            Term::Smooth(term) => term.factor * term.curve.value(term.argument(x)),
            Term::Hinge { at, jump } => jump * (x - at).max(0.0),
        }
    }

    /// Adds `weight` times the derivatives. Hinges at or before `piece` count, which picks a side at a kink.
    pub fn add_slope(self, x: f64, piece: f64, weight: f64, total: &mut Slope) {
        let (first, second) = match self {
            Term::Smooth(term) => {
                let inner = term.curve.derivatives(term.argument(x));
                let chain = term.factor * term.scale;
                (chain * inner.first, chain * term.scale * inner.second)
            }
            Term::Hinge { .. } => (self.jump_by(piece), 0.0),
        };
        total.first += weight * first;
        total.second += weight * second;
        total.size += (weight * first).abs();
    }

    /// `|slope * x|`: a term carries the rounding of `x` even where its value is zero.
    fn inherited_size(self, x: f64, slope: f64) -> f64 {
        match self {
            Term::Smooth(term) => match term.curve.growth() {
                // t * log'(t) = 1
                Growth::Logarithmic => term.factor.abs(),
                // t * (t log t)' = t log t + t
                Growth::LogLinear => (term.factor * term.argument(x)).abs(),
                // At the edge of the domain the slope may be infinite.
                _ if term.curve.needs_positive_argument() => 0.0,
                Growth::Power(_) | Growth::Exponential | Growth::Linear(_) => (slope * x).abs(),
            },
            Term::Hinge { .. } => (slope * x).abs(),
        }
    }
}

/// A coordinate's part in one row: `factor * x + terms`.
#[derive(Debug, Clone)]
pub(super) struct Entry {
    pub row: usize,
    pub factor: f64,
    pub terms: Vec<Term>,
}

/// An entry at one point.
pub(super) struct EntryValue {
    pub value: f64,
    pub slope: f64,
    /// What the rounding error of `value` is relative to.
    pub size: f64,
}

impl Entry {
    pub fn new(row: usize, factor: f64, terms: Vec<Term>) -> Entry {
        Entry { row, factor, terms }
    }

    #[inline]
    pub fn at(&self, x: f64) -> EntryValue {
        let mut value = self.factor * x;
        let mut size = value.abs();
        if self.terms.is_empty() {
            return EntryValue {
                value,
                slope: self.factor,
                size,
            };
        }
        let mut slope = Slope {
            first: self.factor,
            ..Slope::default()
        };
        for term in &self.terms {
            let part = term.value(x);
            value += part;
            let before = slope.size;
            term.add_slope(x, x, 1.0, &mut slope);
            size += part.abs() + term.inherited_size(x, slope.size - before);
        }
        EntryValue {
            value: value.clamp(-TUNING.far, TUNING.far),
            slope: slope.first.clamp(-TUNING.far, TUNING.far),
            size: size.min(TUNING.far),
        }
    }
}
