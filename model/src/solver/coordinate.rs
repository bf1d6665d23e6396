//! One variable's best response to the rows' prices.

use super::block::Row;
use super::root::{self, FAR, Probe};
use crate::expression::Curve;

/// A convex function of one variable.
#[derive(Debug, Clone, Copy)]
pub(super) enum Term {
    /// `factor * curve(scale * x + offset)`
    Smooth {
        curve: Curve,
        factor: f64,
        scale: f64,
        offset: f64,
    },
    /// `jump * max(0, x - at)`
    Hinge { at: f64, jump: f64 },
}

/// Derivatives, with the sum of their parts' sizes to judge rounding by.
#[derive(Default, Clone, Copy)]
pub(super) struct Slope {
    pub first: f64,
    pub second: f64,
    pub size: f64,
}

impl Term {
    pub fn is_exponential(self) -> bool {
        matches!(
            self,
            Term::Smooth {
                curve: Curve::Exp,
                ..
            }
        )
    }

    pub fn value(self, x: f64) -> f64 {
        match self {
            Term::Smooth {
                curve,
                factor,
                scale,
                offset,
            } => factor * curve.value(scale * x + offset),
            Term::Hinge { at, jump } => jump * (x - at).max(0.0),
        }
    }

    /// Hinges at or before `piece` count, which picks a side at a kink.
    fn add_slope(self, x: f64, piece: f64, weight: f64, total: &mut Slope) {
        let (first, second) = match self {
            Term::Smooth {
                curve,
                factor,
                scale,
                offset,
            } => {
                let inner = curve.derivatives(scale * x + offset);
                (
                    factor * scale * inner.first,
                    factor * scale * scale * inner.second,
                )
            }
            Term::Hinge { at, jump } => (if at <= piece { jump } else { 0.0 }, 0.0),
        };
        total.first += weight * first;
        total.second += weight * second;
        total.size += (weight * first).abs();
    }
}

/// A coordinate's part in one row.
#[derive(Debug, Clone)]
pub(super) struct Entry {
    pub row: usize,
    pub factor: f64,
    pub terms: Vec<Term>,
}

impl Entry {
    pub fn new(row: usize, factor: f64, terms: Vec<Term>) -> Entry {
        Entry { row, factor, terms }
    }

    /// The entry's value and slope, and the size of its parts.
    #[inline]
    pub fn at(&self, x: f64) -> (f64, f64, f64) {
        let mut value = self.factor * x;
        if self.terms.is_empty() {
            return (value, self.factor, value.abs());
        }
        let mut size = value.abs();
        let mut slope = Slope {
            first: self.factor,
            ..Slope::default()
        };
        for term in &self.terms {
            let part = term.value(x);
            value += part;
            let before = slope.size;
            term.add_slope(x, x, 1.0, &mut slope);
            // A term that is zero still carries the rounding of `x`. At the edge of a domain that estimate is infinite.
            size += part.abs()
                + match *term {
                    Term::Smooth {
                        curve: Curve::Log,
                        factor,
                        ..
                    } => factor.abs(),
                    Term::Smooth { curve, .. } if curve.needs_positive_argument() => 0.0,
                    _ => ((slope.size - before) * x).abs(),
                };
        }
        (
            value.clamp(-FAR, FAR),
            slope.first.clamp(-FAR, FAR),
            size.min(FAR),
        )
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Coordinate {
    /// Its position in the program.
    pub index: usize,
    pub lower: f64,
    pub upper: f64,
    /// The objective is `cost * x + quadratic / 2 * x^2 + terms + weight / 2 * (x - centre)^2`.
    pub cost: f64,
    pub quadratic: f64,
    pub terms: Vec<Term>,
    pub weight: f64,
    pub centre: f64,
    pub entries: Vec<Entry>,
    /// Sorted, and strictly between the bounds.
    pub kinks: Vec<f64>,
    /// It has terms, in the objective or in a row.
    nonlinear: bool,
    /// Its only term is `-weight * log(x + shift)`, for which the response has a closed form.
    lone_log: Option<(f64, f64)>,
    pub cone: Option<usize>,
    pub typical: f64,

    pub x: f64,
    /// How far `x` moves per unit of force: zero at a bound or a kink.
    pub give: f64,
    /// How far rounding may have moved `x`.
    pub blur: f64,
    /// A pass adds `damping / 2 * (x - anchor)^2` to the objective.
    pub anchor: f64,
    pub damping: f64,
    /// The slope of all but the terms at the anchor and the pass's first prices. Fixing it once a pass
    /// keeps its rounding out of the search for prices.
    bias: f64,
    /// The sizes of the amount and of the forces on it when the pass began.
    pub amount: f64,
    pub force: f64,
}

impl Coordinate {
    pub fn new(index: usize) -> Coordinate {
        Coordinate {
            index,
            lower: f64::NEG_INFINITY,
            upper: f64::INFINITY,
            ..Coordinate::default()
        }
    }

    /// Requires `factor * x + constant <= 0`.
    pub fn bound(&mut self, factor: f64, constant: f64) {
        let limit = -constant / factor + 0.0;
        if factor > 0.0 {
            self.upper = self.upper.min(limit);
        } else {
            self.lower = self.lower.max(limit);
        }
    }

    pub fn all_terms(&self) -> impl Iterator<Item = Term> {
        self.terms
            .iter()
            .chain(self.entries.iter().flat_map(|entry| &entry.terms))
            .copied()
    }

    /// Call once all bounds, terms and entries are in.
    pub fn finish(&mut self) {
        self.entries.sort_by_key(|entry| entry.row);
        self.entries.dedup_by(|later, kept| {
            let same = later.row == kept.row;
            if same {
                kept.factor += later.factor;
                kept.terms.append(&mut later.terms);
            }
            same
        });
        self.entries
            .retain(|entry| entry.factor != 0.0 || !entry.terms.is_empty());
        // Bounds that cross only by rounding, as 0.1 + 0.2 and 0.3 do, meet.
        if self.lower > self.upper && self.lower - self.upper <= 1e-14 * self.lower.abs() {
            self.lower = self.upper;
        }
        let hinges = self.all_terms().filter_map(|term| {
            if let Term::Hinge { at, .. } = term {
                Some(at)
            } else {
                None
            }
        });
        self.kinks = hinges
            .filter(|&at| self.lower < at && at < self.upper)
            .collect();
        self.kinks.sort_by(f64::total_cmp);
        self.kinks.dedup();
        let nonlinear = self.all_terms().next().is_some();
        self.nonlinear = nonlinear;
        self.lone_log = match self.terms[..] {
            [
                Term::Smooth {
                    curve: Curve::Log,
                    factor,
                    scale,
                    offset,
                },
            ] if scale > 0.0 && self.all_terms().count() == 1 => Some((-factor, offset / scale)),
            _ => None,
        };
    }

    pub fn drop_objective(&mut self) {
        (self.cost, self.quadratic, self.lone_log) = (0.0, 0.0, None);
        self.terms.clear();
    }

    /// Whether a term is infinite within `margin` of `x`, as `log` is at zero.
    pub fn near_pole(&self, x: f64, margin: f64) -> bool {
        self.nonlinear
            && self.all_terms().any(|term| {
                matches!(term, Term::Smooth { curve, scale, offset, .. } if curve.is_infinite_at_zero() && scale * x + offset <= margin * scale.abs())
            })
    }

    pub fn has_objective(&self) -> bool {
        self.cost != 0.0 || self.quadratic != 0.0 || self.weight != 0.0 || !self.terms.is_empty()
    }

    /// Starts a pass from the present point and prices.
    #[inline]
    pub fn set_anchor(&mut self, rows: &[Row]) {
        self.anchor = self.x;
        let prices: f64 = self
            .entries
            .iter()
            .map(|entry| entry.factor * rows[entry.row].base)
            .sum();
        self.bias =
            self.cost + self.quadratic * self.x + self.weight * (self.x - self.centre) + prices;
    }

    /// The present point, moved off the bounds, where a slope may be infinite.
    pub fn nearby(&self) -> f64 {
        let margin = (0.1 * self.amount).min(0.5 * (self.upper - self.lower));
        self.x.max(self.lower + margin).min(self.upper - margin)
    }

    /// The sum of the sizes of the forces, with the terms' taken `at` a point.
    pub fn total_force(&self, at: f64, rows: &[Row]) -> f64 {
        let prices: f64 = self
            .entries
            .iter()
            .map(|entry| (entry.factor * rows[entry.row].base).abs())
            .sum();
        let terms = if self.nonlinear {
            self.term_slope(at, at, rows).size
        } else {
            0.0
        };
        let proximal = self.weight * self.x.abs().max(self.centre.abs());
        self.cost.abs()
            + (self.quadratic * self.x).abs()
            + proximal
            + prices
            + if terms.is_finite() { terms } else { 0.0 }
    }

    fn term_slope(&self, x: f64, piece: f64, rows: &[Row]) -> Slope {
        let mut slope = Slope::default();
        self.terms
            .iter()
            .for_each(|term| term.add_slope(x, piece, 1.0, &mut slope));
        for entry in self.entries.iter().filter(|entry| !entry.terms.is_empty()) {
            let price = rows[entry.row].price();
            entry
                .terms
                .iter()
                .filter(|_| price > 0.0)
                .for_each(|term| term.add_slope(x, piece, price, &mut slope));
        }
        slope
    }

    pub fn stiffness(&self) -> f64 {
        self.quadratic + self.weight + self.damping
    }

    /// The slope at the anchor of all but the terms, and the size of its parts.
    #[inline]
    pub fn push(&self, rows: &[Row]) -> (f64, f64) {
        self.entries
            .iter()
            .fold((self.bias, self.bias.abs()), |(push, size), entry| {
                let part = entry.factor * rows[entry.row].step;
                (push + part, size + part.abs())
            })
    }

    /// Moves `x` to its minimum at the rows' present prices.
    #[inline]
    pub fn respond(&mut self, rows: &[Row]) {
        let (push, mut size) = self.push(rows);
        let stiffness = self.stiffness();
        if self.nonlinear || stiffness == 0.0 {
            size += self
                .solve_lone_log(push, stiffness)
                .unwrap_or_else(|| self.search(push, stiffness, rows));
        } else {
            let give = stiffness.recip();
            let unbounded = self.anchor - push * give;
            self.x = unbounded.max(self.lower).min(self.upper);
            self.give = if self.x == unbounded { give } else { 0.0 };
        }
        let forces = size + stiffness * self.anchor.abs();
        self.blur = if self.give > 0.0 {
            f64::EPSILON * (self.x.abs() + forces * self.give)
        } else {
            0.0
        };
    }

    /// As [`Coordinate::search`], from the quadratic equation that the log's argument satisfies.
    #[inline]
    fn solve_lone_log(&mut self, push: f64, stiffness: f64) -> Option<f64> {
        let (weight, shift) = self.lone_log?;
        let pull = stiffness * (self.anchor + shift) - push;
        let root = (pull * pull + 4.0 * stiffness * weight).sqrt();
        let argument = if pull > 0.0 {
            (pull + root) / (2.0 * stiffness)
        } else {
            2.0 * weight / (root - pull)
        };
        if !(1e-100..1e100).contains(&argument) {
            return None;
        }
        self.x = (argument - shift).max(self.lower).min(self.upper);
        let (slope, is_held) = (weight / argument, self.x != argument - shift);
        self.give = if is_held {
            0.0
        } else {
            (argument / (stiffness * argument + slope)).min(FAR)
        };
        Some(if is_held { 0.0 } else { slope })
    }

    /// Returns the size of the terms' slopes at the minimum.
    fn search(&mut self, push: f64, stiffness: f64, rows: &[Row]) -> f64 {
        let slope = |x: f64, piece: f64| {
            let (terms, spring) = (
                self.term_slope(x, piece, rows),
                stiffness * (x - self.anchor),
            );
            Slope {
                first: push + spring + terms.first,
                second: stiffness + terms.second,
                size: push.abs() + spring.abs() + terms.size,
            }
        };
        let passed = self
            .kinks
            .partition_point(|&kink| slope(kink, kink).first < 0.0);
        let low = if passed == 0 {
            self.lower
        } else {
            self.kinks[passed - 1]
        };
        let high = self.kinks.get(passed).copied().unwrap_or(self.upper);
        let mut last = Slope::default();
        let is_close = |s: &Slope| s.size.is_finite() && s.first.abs() <= 1e-9 * s.size;
        let mut x = root::find(low, high, self.x, self.typical, |x| {
            last = slope(x, low);
            Probe {
                value: last.first,
                slope: last.second,
                good: is_close(&last) && last.second > 0.0,
            }
        });
        if is_close(&last) && last.second > 0.0 {
            // So near the root, one more Newton step is exact to rounding.
            x = (x - last.first / last.second).max(low).min(high);
        }
        let held = x <= low && last.first > 0.0 || x >= high && last.first < 0.0;
        self.x = x;
        self.give = if held || last.second.is_nan() {
            0.0
        } else {
            last.second.recip().min(FAR)
        };
        if held || !last.size.is_finite() {
            0.0
        } else {
            last.size
        }
    }
}
