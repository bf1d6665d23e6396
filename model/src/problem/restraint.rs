//! What keeps each valued variable from being larger, at an optimum.

use super::checked::Problem;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Restraint {
    /// More would not raise the utility.
    Satiety,
    /// One of the node's own constraints.
    Constraint,
    /// More would cost at least as much in the node's pools as it is worth.
    Price,
    /// Something in another node's problem.
    Elsewhere,
}

impl Problem {
    /// In the order of [`Problem::valued`]. `prices` are by pool, and relative differences below `slack` are noise.
    pub fn restraints(&self, x: &[f64], prices: &[f64], slack: f64) -> Vec<Restraint> {
        // A little further on, so that a kink or a peak at `x` is already passed.
        let beyond: Vec<f64> = x.iter().map(|value| value + slack * value.abs()).collect();
        let mut gains = vec![0.0; x.len()];
        self.utility.add_gradient(&beyond, 1.0, &mut gains);
        let mut costs = vec![0.0; x.len()];
        for (pool, &price) in self.pools.iter().zip(prices) {
            pool.uses.add_gradient(&beyond, price, &mut costs);
            pool.provides.add_gradient(&beyond, -price, &mut costs);
        }
        let is_blocked = self.blocked(x, &beyond, slack);
        let restraint = |variable: usize| match gains[variable] {
            gain if gain <= 0.0 => Restraint::Satiety,
            _ if is_blocked[variable] => Restraint::Constraint,
            gain if costs[variable] >= (1.0 - slack) * gain => Restraint::Price,
            _ => Restraint::Elsewhere,
        };
        (0..self.valued).map(restraint).collect()
    }

    /// For each variable, whether more of it would break a constraint that has no room left.
    fn blocked(&self, x: &[f64], beyond: &[f64], slack: f64) -> Vec<bool> {
        let mut is_blocked = vec![false; x.len()];
        let mut slopes = vec![0.0; x.len()];
        for constraint in &self.constraints {
            let excess = &constraint.excess;
            if excess.value(x) < -slack * excess.size(x) {
                continue;
            }
            excess.add_gradient(beyond, 1.0, &mut slopes);
            for variable in excess.variables() {
                let slope = std::mem::take(&mut slopes[variable]);
                is_blocked[variable] |= slope > 0.0 || constraint.equality && slope < 0.0;
            }
        }
        is_blocked
    }
}

#[cfg(test)]
mod tests {
    use super::Restraint::*;
    use crate::problem::examples::pooled;

    #[test]
    fn each_restraint_is_told_from_the_others() {
        let problem = pooled(
            "log(a) + log(b) + log(c) - (d - 3)^2",
            &["1 <= b <= 2", "a <= 100"],
            &[["p", "a + b + c", ""]],
        );
        let restraints = problem.restraints(&[10.0, 2.0, 5.0, 3.0], &[0.1], 1e-3);
        assert_eq!(restraints, [Price, Constraint, Elsewhere, Satiety]);
    }
}
