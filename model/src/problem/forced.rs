//! The variables that a node's constraints leave no room at all.

use super::bounds::or_zero;
use super::checked::Problem;
use crate::expression::{Constraint, SUM_ROUNDING, Trend};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ForcedZero {
    pub variable: usize,
    /// By a bound on it alone, as the node typed it, and not by a capacity.
    pub by_own_bound: bool,
}

impl Problem {
    /// The non-negative variables that some constraint leaves only zero, in order.
    pub fn forced_to_zero(&self) -> Vec<ForcedZero> {
        let sides: Vec<Constraint> = self
            .constraints
            .iter()
            .flat_map(Constraint::sides)
            .collect();
        let mut fixed = self.fixed_values();
        let x = or_zero(&fixed);
        let mut is_forced = vec![false; x.len()];
        let mut is_settled = false;
        // A variable that is forced to zero may be all that supplies another capacity.
        while !is_settled {
            is_settled = true;
            for side in &sides {
                for variable in self.left_nothing(side, &fixed, &x) {
                    is_settled &= fixed[variable].is_some();
                    is_forced[variable] = true;
                    fixed[variable] = Some(0.0);
                }
            }
        }
        let own = self.bounds_from(|side| !side.is_imposed);
        (0..x.len())
            .filter(|&variable| is_forced[variable])
            .map(|variable| ForcedZero {
                variable,
                by_own_bound: own[variable].upper <= 0.0,
            })
            .collect()
    }

    /// The variables that an inequality holds at zero, if it is full at `x` and nothing can relieve it.
    fn left_nothing(&self, side: &Constraint, fixed: &[Option<f64>], x: &[f64]) -> Vec<usize> {
        let excess = &side.excess;
        if excess.value(x) < -SUM_ROUNDING * excess.size(x) {
            return Vec::new();
        }
        let relieves = |(variable, trend): (usize, Trend)| {
            fixed[variable].is_none() && (trend.falls || self.free[variable])
        };
        if excess
            .trend_by_variable(&self.free)
            .into_iter()
            .any(relieves)
        {
            return Vec::new();
        }
        let mut rising = excess.strictly_rising(&self.free, x);
        rising.retain(|&variable| x[variable] == 0.0);
        rising
    }
}

#[cfg(test)]
mod tests {
    use crate::problem::Problem;
    use crate::problem::examples::problem;

    /// Each forced variable's name, with `!` if it is by its own bound.
    fn forced(problem: &Problem) -> String {
        let show = |zero: &super::ForcedZero| {
            problem.names[zero.variable].clone() + if zero.by_own_bound { "!" } else { "" }
        };
        problem.forced_to_zero().iter().map(show).collect()
    }

    #[test]
    fn only_variables_with_no_room_are_forced() {
        for (constraints, expected) in [
            (&["r <= 0"][..], "r!"),
            (&["x + 2 * y <= 0"], "xy"),
            (&["x + y <= g", "g <= 0"], "xyg!"),
            (&["x <= g", "g + h <= 0"], "xgh"),
            (&["norm(x, y) <= 0"], "xy"),
            (&["max(x - 5, 0) + y <= 0"], "y"),
            (&["x + y <= g"], ""),
            (&["x + z <= 0"], ""),
            (&["x + y <= 1e-30"], ""),
            (&["x >= 0", "y >= 3"], ""),
        ] {
            assert_eq!(
                forced(&problem("", constraints)),
                expected,
                "{constraints:?}"
            );
        }
    }

    #[test]
    fn what_pins_leave_of_a_capacity_is_not_an_own_bound() {
        let pinned = problem("", &["x + y <= 10"]).pinned(&[Some(10.0), None]);
        assert_eq!(forced(&pinned.problem), "y");
    }
}
