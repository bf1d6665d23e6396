//! How far amounts must shrink to fit a node's caps and capacities, without a solve.

use super::checked::Problem;
use super::tuning::TUNING;
use crate::expression::{Constraint, SUM_ROUNDING, Sum};

impl Problem {
    /// By variable, a factor in [0, 1] that makes `x` fit. The variables that fill a broken constraint
    /// share one factor, which is zero if nothing fits.
    pub fn shrinkage(&self, x: &[f64]) -> Vec<f64> {
        // An equality that holds at zero ties variables together, and limits none.
        let limits: Vec<Constraint> = self
            .constraints
            .iter()
            .filter(|c| !c.equality || c.is_floor())
            .flat_map(Constraint::sides)
            .collect();
        let mut factors = vec![1.0; self.names.len()];
        for _ in 0..TUNING.shrinking_passes {
            let shrunk: Vec<f64> = factors
                .iter()
                .zip(x)
                .map(|(factor, x)| factor * x)
                .collect();
            let before = factors.clone();
            for Constraint { excess, .. } in &limits {
                let size = excess.size(&shrunk).min(f64::MAX);
                if excess.value(&shrunk) <= SUM_ROUNDING * size {
                    continue;
                }
                let filling = self.filling(excess, &shrunk);
                let factor = largest_fitting(excess, &shrunk, &filling);
                for variable in filling {
                    factors[variable] = factors[variable].min(before[variable] * factor);
                }
            }
            if factors == before {
                break;
            }
        }
        factors
    }

    /// The variables whose distance from zero may add to the excess.
    fn filling(&self, excess: &Sum, x: &[f64]) -> Vec<usize> {
        let trends = excess.trend_by_variable(&self.free).into_iter();
        trends
            .filter(|&(variable, trend)| {
                if x[variable] < 0.0 {
                    trend.falls
                } else {
                    trend.rises
                }
            })
            .map(|(variable, _)| variable)
            .collect()
    }
}

fn largest_fitting(excess: &Sum, x: &[f64], filling: &[usize]) -> f64 {
    let mut trial = x.to_vec();
    let (mut fits, mut breaks) = (0.0, 1.0);
    for _ in 0..f64::MANTISSA_DIGITS {
        let factor = 0.5 * (fits + breaks);
        for &variable in filling {
            trial[variable] = factor * x[variable];
        }
        if excess.value(&trial) <= 0.0 {
            fits = factor;
        } else {
            breaks = factor;
        }
    }
    fits
}

#[cfg(test)]
mod tests {
    use crate::problem::examples::problem;

    #[test]
    fn the_variables_of_a_broken_limit_shrink_together() {
        for (constraints, factors) in [
            (&["a + b <= 4", "b <= 1", "c >= 9"][..], [0.5, 0.25, 1.0]),
            (&["a + b <= 8", "c <= 0"], [1.0, 1.0, 0.0]),
            (&["a + b <= c", "c <= 2"], [0.25, 0.25, 0.5]),
        ] {
            assert_eq!(
                problem("", constraints)
                    .shrinkage(&[4.0; 3])
                    .iter()
                    .map(|f| *f as f32)
                    .collect::<Vec<_>>(),
                factors
            );
        }
    }
}
