//! One variable, and the minimum of the Lagrangian in it at given multipliers.

use super::root::{self, Probe};
use super::row::Row;
use super::term::{Entry, Slope, Term};
use super::tuning::TUNING;
use crate::expression::{ClosedForm, bounds_meet, root_of_line};

/// `-weight * log(x + shift)`
#[derive(Debug, Clone, Copy)]
struct LogTerm {
    weight: f64,
    shift: f64,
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
    /// Set if this is its only term, since the minimum then has a closed form.
    lone_log: Option<LogTerm>,
    /// The position in the block of the cone that it belongs to.
    pub cone: Option<usize>,
    /// The size of `x` as guessed at the cold start.
    pub typical: f64,

    pub x: f64,
    /// `-dx / d slope` at the minimum: zero at a bound or a kink.
    pub inverse_curvature: f64,
    /// How far rounding may have moved `x`.
    pub rounding: f64,
    /// A pass adds the proximal term `penalty / 2 * (x - anchor)^2` to the objective.
    pub anchor: f64,
    pub penalty: f64,
    /// The slope of all but the terms, at the anchor and the pass's first multipliers. Fixing it once a
    /// pass keeps its rounding out of the search for multipliers.
    anchor_slope: f64,
    /// The size of `x` when the pass began, kept away from zero.
    pub amount: f64,
    /// The size of the slopes that acted on it then.
    pub slope_size: f64,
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
        let limit = root_of_line(factor, constant);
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
        if bounds_meet(self.lower, self.upper) {
            self.lower = self.upper;
        }
        let hinges = self.all_terms().filter_map(Term::kink);
        self.kinks = hinges
            .filter(|&at| self.lower < at && at < self.upper)
            .collect();
        self.kinks.sort_by(f64::total_cmp);
        self.kinks.dedup();
        let nonlinear = self.all_terms().next().is_some();
        self.nonlinear = nonlinear;
        self.lone_log = self.find_lone_log();
    }

    fn find_lone_log(&self) -> Option<LogTerm> {
        let [Term::Smooth(term)] = self.terms[..] else {
            return None;
        };
        let is_rising_log = term.curve.closed_form() == Some(ClosedForm::Log) && term.scale > 0.0;
        (is_rising_log && self.all_terms().count() == 1).then(|| LogTerm {
            weight: -term.factor,
            shift: term.shift(),
        })
    }

    pub fn drop_objective(&mut self) {
        self.cost = 0.0;
        self.quadratic = 0.0;
        self.lone_log = None;
        self.terms.clear();
    }

    /// Whether a term is infinite within `margin` of `x`.
    pub fn near_pole(&self, x: f64, margin: f64) -> bool {
        self.nonlinear && self.all_terms().any(|term| term.near_pole(x, margin))
    }

    /// Whether the bounds leave no point at which every term is finite.
    pub fn is_empty(&self) -> bool {
        self.lower > self.upper || self.lower == self.upper && self.near_pole(self.lower, 0.0)
    }

    /// The least `size / |slope|` over the chosen rows: the amount that would matter to the smallest.
    /// Infinite if there is none.
    pub fn reach(&self, rows: &[Row], chosen: impl Fn(&Row) -> bool) -> f64 {
        self.entries
            .iter()
            .filter(|entry| chosen(&rows[entry.row]))
            .map(|entry| rows[entry.row].size / entry.at(self.off_bounds()).slope.abs())
            .filter(|amount| *amount > 0.0)
            .fold(f64::INFINITY, f64::min)
    }

    pub fn has_objective(&self) -> bool {
        self.cost != 0.0 || self.quadratic != 0.0 || self.weight != 0.0 || !self.terms.is_empty()
    }

    /// Starts a pass from the present point and multipliers.
    #[inline]
    pub fn set_anchor(&mut self, rows: &[Row]) {
        self.anchor = self.x;
        let from_rows: f64 = self
            .entries
            .iter()
            .map(|entry| entry.factor * rows[entry.row].multiplier)
            .sum();
        self.anchor_slope = self.straight_slope(self.anchor)
            + self.quadratic * self.x
            + self.weight * (self.x - self.centre)
            + from_rows;
    }

    /// The slope of the cost and the objective's hinges, just right of `x`. They are added up first, since they
    /// may cancel, as beyond the 5 of `min(x, 5)`, and their rounding would then hide a small price.
    fn straight_slope(&self, x: f64) -> f64 {
        let jumps = self.terms.iter().map(|term| term.jump_by(x));
        jumps.fold(self.cost, |slope, jump| slope + jump)
    }

    /// The present point, moved off the bounds, where a slope may be infinite.
    pub fn off_bounds(&self) -> f64 {
        let margin = (TUNING.bound_margin * self.amount).min(0.5 * (self.upper - self.lower));
        self.x.max(self.lower + margin).min(self.upper - margin)
    }

    /// The sum of the absolute values of the Lagrangian's slopes, with the terms' taken `at` a point.
    pub fn slope_size_at(&self, at: f64, rows: &[Row]) -> f64 {
        let from_rows: f64 = self
            .entries
            .iter()
            .map(|entry| (entry.factor * rows[entry.row].multiplier).abs())
            .sum();
        let terms = if self.nonlinear {
            self.term_slope(at, at, at, rows).size
        } else {
            0.0
        };
        // At a kink it is the larger of the two sides'.
        let straight = self
            .straight_slope(self.x)
            .abs()
            .max(self.straight_slope(self.x.next_down()).abs());
        let proximal = self.weight * self.x.abs().max(self.centre.abs());
        straight
            + (self.quadratic * self.x).abs()
            + proximal
            + from_rows
            + if terms.is_finite() { terms } else { 0.0 }
    }

    /// The terms' derivatives on the piece that starts at `piece`, less the objective's hinges up to `counted`.
    fn term_slope(&self, x: f64, piece: f64, counted: f64, rows: &[Row]) -> Slope {
        let mut slope = Slope::default();
        for term in &self.terms {
            if term.kink().is_some() {
                let jump = term.jump_by(piece) - term.jump_by(counted);
                slope.first += jump;
                slope.size += jump.abs();
            } else {
                term.add_slope(x, piece, 1.0, &mut slope);
            }
        }
        for entry in self.entries.iter().filter(|entry| !entry.terms.is_empty()) {
            let multiplier = rows[entry.row].trial_multiplier();
            entry
                .terms
                .iter()
                .filter(|_| multiplier > 0.0)
                .for_each(|term| term.add_slope(x, piece, multiplier, &mut slope));
        }
        slope
    }

    /// The second derivative of all but the terms.
    pub fn curvature(&self) -> f64 {
        self.quadratic + self.weight + self.penalty
    }

    /// The derivatives of all but the terms, at the anchor and the rows' trial multipliers.
    #[inline]
    pub fn linear_slope(&self, rows: &[Row]) -> Slope {
        let mut slope = Slope {
            first: self.anchor_slope,
            second: self.curvature(),
            size: self.anchor_slope.abs(),
        };
        for entry in &self.entries {
            let part = entry.factor * rows[entry.row].step;
            slope.first += part;
            slope.size += part.abs();
        }
        slope
    }

    /// Moves `x` to its minimum at the rows' trial multipliers.
    #[inline]
    pub fn minimise(&mut self, rows: &[Row]) {
        let Slope {
            first: linear,
            second: curvature,
            mut size,
        } = self.linear_slope(rows);
        if self.nonlinear || curvature == 0.0 {
            size += self
                .solve_lone_log(linear, curvature)
                .unwrap_or_else(|| self.search(linear, curvature, rows));
        } else {
            let inverse_curvature = curvature.recip();
            let unbounded = self.anchor - linear * inverse_curvature;
            self.x = unbounded.max(self.lower).min(self.upper);
            self.inverse_curvature = if self.x == unbounded {
                inverse_curvature
            } else {
                0.0
            };
        }
        let slopes = size + curvature * self.anchor.abs();
        self.rounding = if self.inverse_curvature > 0.0 {
            f64::EPSILON * (self.x.abs() + slopes * self.inverse_curvature)
        } else {
            0.0
        };
    }

    /// As [`Coordinate::search`], in closed form: the log's argument solves `curvature * t^2 - b * t - weight = 0`.
    #[inline]
    fn solve_lone_log(&mut self, linear: f64, curvature: f64) -> Option<f64> {
        let LogTerm { weight, shift } = self.lone_log?;
        let b = curvature * (self.anchor + shift) - linear;
        let root = (b * b + 4.0 * curvature * weight).sqrt();
        // Each form avoids the cancellation in the other.
        let argument = if b > 0.0 {
            (b + root) / (2.0 * curvature)
        } else {
            2.0 * weight / (root - b)
        };
        if !(TUNING.huge.recip()..TUNING.huge).contains(&argument) {
            return None;
        }
        self.x = (argument - shift).max(self.lower).min(self.upper);
        let slope = weight / argument;
        let is_held = self.x != argument - shift;
        self.inverse_curvature = if is_held {
            0.0
        } else {
            (argument / (curvature * argument + slope)).min(TUNING.far)
        };
        Some(if is_held { 0.0 } else { slope })
    }

    /// Finds the smooth piece that holds the minimum, then the root of the slope on it.
    /// Returns the size of the terms' slopes there.
    fn search(&mut self, linear: f64, curvature: f64, rows: &[Row]) -> f64 {
        let slope = |x: f64, piece: f64| {
            let terms = self.term_slope(x, piece, self.anchor, rows);
            let quadratic = curvature * (x - self.anchor);
            Slope {
                first: linear + quadratic + terms.first,
                second: curvature + terms.second,
                size: linear.abs() + quadratic.abs() + terms.size,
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
        let is_close = |s: &Slope| {
            s.size.is_finite() && s.first.abs() <= TUNING.slope_tolerance * s.size && s.second > 0.0
        };
        let mut x = root::find(low, high, self.x, self.typical, |x| {
            last = slope(x, low);
            Probe {
                value: last.first,
                slope: last.second,
                good: is_close(&last),
            }
        });
        if is_close(&last) {
            // So near the root, one more Newton step is exact to rounding.
            x = (x - last.first / last.second).max(low).min(high);
        }
        let held = x <= low && last.first > 0.0 || x >= high && last.first < 0.0;
        self.x = x;
        self.inverse_curvature = if held || last.second.is_nan() {
            0.0
        } else {
            last.second.recip().min(TUNING.far)
        };
        if held || !last.size.is_finite() {
            0.0
        } else {
            last.size
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::term::SmoothTerm;
    use super::*;
    use crate::expression::Curve;

    /// The minimum of `cost * x + term` on `0 <= x <= 10`.
    fn minimum(cost: f64, term: Term) -> Coordinate {
        let mut coordinate = Coordinate {
            upper: 10.0,
            cost,
            terms: vec![term],
            typical: 1.0,
            x: 1.0,
            ..Coordinate::default()
        };
        coordinate.finish();
        coordinate.set_anchor(&[]);
        coordinate.minimise(&[]);
        coordinate
    }

    #[test]
    fn smooth_minima_are_the_known_ones() {
        let negated = |curve| {
            Term::Smooth(SmoothTerm {
                curve,
                factor: -6.0,
                scale: 1.0,
                offset: 0.0,
            })
        };
        assert_eq!(minimum(2.0, negated(Curve::Log)).x, 3.0);
        assert_eq!(minimum(0.1, negated(Curve::Log)).x, 10.0);
        assert!((minimum(1.5, negated(Curve::Power(0.5))).x - 4.0).abs() < 1e-14);
    }

    #[test]
    fn a_kink_is_met_exactly() {
        let coordinate = minimum(-1.0, Term::Hinge { at: 0.3, jump: 2.0 });
        assert_eq!(coordinate.x, 0.3);
        assert_eq!(coordinate.inverse_curvature, 0.0);
    }

    #[test]
    fn a_small_price_is_seen_beyond_a_large_kink() {
        let mut coordinate = Coordinate {
            upper: 10.0,
            cost: -100.0,
            terms: vec![Term::Hinge {
                at: 2.0,
                jump: 100.0,
            }],
            entries: vec![Entry::new(0, 1.0, Vec::new())],
            typical: 1.0,
            x: 5.0,
            ..Coordinate::default()
        };
        let rows = [Row {
            multiplier: 1e-20,
            ..Row::default()
        }];
        coordinate.finish();
        assert_eq!(coordinate.slope_size_at(5.0, &rows), 1e-20);
        coordinate.set_anchor(&rows);
        coordinate.minimise(&rows);
        assert_eq!(coordinate.x, 2.0);
    }

    #[test]
    fn bounds_that_cross_by_rounding_meet() {
        for (lower, is_empty) in [(0.1 + 0.2, false), (0.31, true)] {
            let mut coordinate = Coordinate {
                lower,
                upper: 0.3,
                ..Coordinate::default()
            };
            coordinate.finish();
            assert_eq!(coordinate.is_empty(), is_empty);
        }
    }
}
