//! Bounds on an expression's value, from bounds on its variables.

use super::curve::Monotonicity;
use super::sum::{Form, Sum};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Interval {
    pub lower: f64,
    pub upper: f64,
}

impl Interval {
    pub fn between(a: f64, b: f64) -> Interval {
        Interval {
            lower: a.min(b),
            upper: a.max(b),
        }
    }

    /// The one value that it holds, if it holds exactly one.
    pub fn only_value(self) -> Option<f64> {
        (self.lower == self.upper).then_some(self.upper)
    }

    fn scaled(self, factor: f64) -> Interval {
        Interval::between(factor * self.lower, factor * self.upper)
    }

    fn magnitude(self) -> Interval {
        Interval {
            lower: self.lower.max(-self.upper).max(0.0),
            upper: self.upper.max(-self.lower),
        }
    }
}

impl Form {
    pub fn range(&self, bounds: &[Interval]) -> Interval {
        let ranges = self
            .arguments()
            .iter()
            .map(|argument| argument.range(bounds));
        let by_ends = |join: fn(f64, f64) -> f64| {
            move |a: Interval, b: Interval| Interval {
                lower: join(a.lower, b.lower),
                upper: join(a.upper, b.upper),
            }
        };
        match self {
            Form::Curve(curve, argument) => {
                let t = match curve.monotonicity() {
                    Monotonicity::AwayFromZero => argument.range(bounds).magnitude(),
                    Monotonicity::Increasing | Monotonicity::Decreasing => argument.range(bounds),
                };
                Interval::between(curve.value(t.lower), curve.value(t.upper))
            }
            Form::Max(_) => {
                let least = Interval::between(f64::NEG_INFINITY, f64::NEG_INFINITY);
                ranges.fold(least, by_ends(f64::max))
            }
            Form::Norm(_) => ranges
                .map(Interval::magnitude)
                .fold(Interval::between(0.0, 0.0), by_ends(f64::hypot)),
        }
    }
}

impl Sum {
    /// Holds every value within the bounds. It is exact if no variable occurs twice.
    pub fn range(&self, bounds: &[Interval]) -> Interval {
        let (mut lower, mut upper) = (self.constant, self.constant);
        for term in self.term_ranges(bounds) {
            lower += term.lower;
            upper += term.upper;
        }
        // Infinities of both signs leave NaN, of which nothing is known.
        Interval {
            lower: lower.max(f64::NEG_INFINITY),
            upper: upper.min(f64::INFINITY),
        }
    }

    /// The sum of the magnitudes of the terms, each at its least. It leaves out the constant, and infinities.
    pub fn size_at_least(&self, bounds: &[Interval]) -> f64 {
        let least = self.term_ranges(bounds).map(|term| term.lower.abs());
        least.filter(|size| size.is_finite()).sum()
    }

    /// The range of each term but the constant.
    fn term_ranges(&self, bounds: &[Interval]) -> impl Iterator<Item = Interval> {
        let linear = self
            .linear
            .iter()
            .map(|term| bounds[term.variable].scaled(term.factor));
        let atoms = self
            .atoms
            .iter()
            .map(|atom| atom.form.range(bounds).scaled(atom.factor));
        linear.chain(atoms)
    }
}
