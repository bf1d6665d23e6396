//! Cutting the floors that stand in the way, in three solves of the network.

use super::checked::Problem;
use super::tuning::CUT_MARGIN;
use crate::expression::{Constraint, Curve, Form, Sign, Sum};

/// The fraction that all floors share. The language cannot produce this name.
const COMMON: &str = "#cut";

impl Problem {
    /// The first solve: the network finds the greatest fraction of every floor that fits.
    pub fn least_cut_probe(&self) -> Problem {
        if self.shortfalls().is_empty() {
            return self.with_fractions(Vec::new(), |_| 0);
        }
        let mut probe = self.with_fractions(vec![COMMON.to_owned()], |_| 0);
        probe.utility = log(Sum::variable(0).minus(Sum::number(-1.0)));
        probe
    }

    /// That fraction, from the allocation of a node that has floors.
    pub fn least_cut(answer: &dyn Fn(&str) -> Option<f64>) -> Option<f64> {
        answer(COMMON).map(|fraction| fraction.clamp(0.0, 1.0))
    }

    /// The second solve: every floor gets `fraction`, and those that are not in the way get more.
    pub fn restoring_probe(&self, fraction: f64, tag: &str) -> Problem {
        let count = self.shortfalls().len();
        let names = (0..count).map(|floor| private(tag, floor)).collect();
        let mut probe = self.with_fractions(names, |floor| floor);
        for floor in 0..count {
            probe
                .constraints
                .push(Constraint::at_least(floor, fraction * (1.0 - CUT_MARGIN)));
            probe
                .utility
                .append(log(Sum::variable(floor).minus(Sum::number(-1.0))));
        }
        probe
    }

    /// The third solve, which is published: the real utility, over floors cut as the second says.
    pub fn with_floors_cut(&self, tag: &str, answer: &dyn Fn(&str) -> Option<f64>) -> Problem {
        self.cut(|floor| {
            let fraction = answer(&private(tag, floor)).unwrap_or(0.0);
            let is_whole = fraction >= 1.0;
            Sum::number(if is_whole {
                1.0
            } else {
                fraction * (1.0 - CUT_MARGIN)
            })
        })
    }

    fn shortfalls(&self) -> Vec<f64> {
        self.constraints.iter().filter_map(cuttable).collect()
    }

    /// No utility, and new variables in [0, 1] before the others. `place` says which is each floor's fraction.
    fn with_fractions(&self, mut names: Vec<String>, place: impl Fn(usize) -> usize) -> Problem {
        let count = names.len();
        names.extend_from_slice(&self.names);
        let shifted = Problem {
            names,
            free: [&vec![false; count][..], &self.free].concat(),
            valued: count + self.valued,
            utility: Sum::default(),
            ..self.substitute(&|variable| Sum::variable(count + variable))
        };
        let mut probe = shifted.cut(|floor| Sum::variable(place(floor)));
        probe
            .constraints
            .extend((0..count).map(|variable| Constraint::at_most(variable, 1.0)));
        probe
    }

    fn cut(&self, fraction: impl Fn(usize) -> Sum) -> Problem {
        let mut constraints = Vec::new();
        let mut floor = 0;
        for constraint in &self.constraints {
            let Some(shortfall) = cuttable(constraint) else {
                constraints.push(constraint.clone());
                continue;
            };
            for mut side in constraint.sides() {
                if side.is_floor() {
                    let forgiven = Sum::number(1.0).minus(fraction(floor)).scaled(shortfall);
                    side.excess = side.excess.minus(forgiven);
                }
                constraints.push(side);
            }
            floor += 1;
        }
        Problem {
            constraints,
            ..self.clone()
        }
    }
}

fn cuttable(constraint: &Constraint) -> Option<f64> {
    constraint
        .shortfall()
        .filter(|shortfall| shortfall.is_finite())
}

fn private(tag: &str, floor: usize) -> String {
    format!("#{floor}#{tag}")
}

fn log(argument: Sum) -> Sum {
    Sum::atom(Form::Curve(Curve::Log, argument), 0..0, Sign::ANY)
}
