//! The kinds of constraint: floors, which zero breaks, and the caps and capacities that it does not.

use super::sum::{Constraint, Sum};

impl Constraint {
    /// `excess <= 0`
    pub fn inequality(excess: Sum) -> Constraint {
        Constraint {
            excess,
            equality: false,
            is_imposed: false,
        }
    }

    pub fn at_most(variable: usize, limit: f64) -> Constraint {
        Constraint::inequality(Sum::variable(variable).minus(Sum::number(limit)))
    }

    pub fn at_least(variable: usize, limit: f64) -> Constraint {
        Constraint::inequality(Sum::number(limit).minus(Sum::variable(variable)))
    }

    pub fn imposed(self) -> Constraint {
        Constraint {
            is_imposed: true,
            ..self
        }
    }

    /// The same set as inequalities, of which an equality has two.
    pub fn sides(&self) -> impl Iterator<Item = Constraint> {
        let signs: &[f64] = if self.equality { &[1.0, -1.0] } else { &[1.0] };
        signs.iter().map(|&sign| Constraint {
            excess: self.excess.clone().scaled(sign),
            equality: false,
            ..*self
        })
    }

    /// By how much zero breaks it, if it is a floor. That may be infinite, as in `log(x) >= 1`.
    pub fn shortfall(&self) -> Option<f64> {
        let excess = self.excess.at_zero();
        let breach = if self.equality { excess.abs() } else { excess };
        (!self.is_imposed && breach > 0.0).then_some(breach)
    }

    pub fn is_floor(&self) -> bool {
        self.shortfall().is_some()
    }
}
