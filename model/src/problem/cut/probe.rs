//! The pieces of a probe: a node's set, with auxiliary variables and a utility of those alone.

use crate::expression::{Constraint, Curve, Form, Sum};
use crate::problem::Problem;
use crate::problem::tuning::TUNING;

impl Problem {
    pub(super) fn without_utility(&self) -> Problem {
        Problem {
            utility: Sum::default(),
            valued: 0,
            ..self.clone()
        }
    }

    /// Its bounds are imposed, so that the lower is not taken for a floor.
    pub(super) fn add_variable(&mut self, name: String, lower: f64, upper: f64) -> usize {
        let variable = self.names.len();
        self.names.push(name);
        self.free.push(false);
        let bounds = [
            Constraint::at_least(variable, lower),
            Constraint::at_most(variable, upper),
        ];
        self.constraints.extend(bounds.map(Constraint::imposed));
        variable
    }

    /// A fraction of a floor, under a logarithm, whose curvature gives admm its penalties at any scale.
    pub(super) fn add_fraction(&mut self, name: String, least: f64, most: f64) -> usize {
        let fraction = self.add_variable(name, least, most);
        let mut argument = Sum::variable(fraction);
        argument.constant = TUNING.answer_error;
        let form = Form::Curve(Curve::Log, argument);
        let sign = form.sign(&self.free);
        self.utility.append(Sum::atom(form, 0..0, sign));
        fraction
    }

    /// Puts the variables that the utility names before the others.
    pub(super) fn with_valued_first(&self) -> Problem {
        let valued = self.utility.variables();
        let mut order: Vec<usize> = (0..self.names.len()).collect();
        order.sort_by_key(|variable| valued.binary_search(variable).is_err());
        let mut places = vec![0; order.len()];
        for (place, &variable) in order.iter().enumerate() {
            places[variable] = place;
        }
        Problem {
            names: order
                .iter()
                .map(|&variable| self.names[variable].clone())
                .collect(),
            free: order.iter().map(|&variable| self.free[variable]).collect(),
            valued: valued.len(),
            ..self.substitute(&|variable| Sum::variable(places[variable]))
        }
    }
}
