//! The paper's equation 4.1: a few projected gradient steps in place of the exact local step.

use crate::problem::Problem;
use crate::solver::{Fault, Layout, LocalStep};

pub struct Approximation {
    problem: Problem,
    /// For each nonlinear constraint, the solver that projects on it.
    projectors: Vec<Option<LocalStep>>,
    ones: Vec<f64>,
    scratch: Vec<f64>,
}

impl Approximation {
    pub fn new(problem: &Problem) -> Approximation {
        let count = problem.names.len();
        let projectors = problem.constraints.iter().map(|constraint| {
            (!constraint.excess.is_affine()).then(|| {
                // Nonlinear forms may rely on the amounts' signs, so their sets keep `x >= 0`.
                let set = Problem {
                    names: problem.names.clone(),
                    free: problem.free.clone(),
                    constraints: vec![constraint.clone()],
                    ..Problem::default()
                };
                LocalStep::new(&set, &Layout::default())
            })
        });
        Approximation {
            problem: problem.clone(),
            projectors: projectors.collect(),
            ones: vec![1.0; count],
            scratch: vec![0.0; count],
        }
    }

    /// Takes `steps` steps from `centre`. Returns false, with `x` unusable, if one meets an infinite gradient.
    pub fn step(
        &mut self,
        centre: &[f64],
        alpha: f64,
        rate: f64,
        steps: u32,
        x: &mut [f64],
    ) -> Result<bool, Fault> {
        x.copy_from_slice(centre);
        for _ in 0..steps {
            self.scratch.fill(0.0);
            self.problem.utility.add_gradient(x, 1.0, &mut self.scratch);
            for ((value, gradient), centre) in x.iter_mut().zip(&self.scratch).zip(centre) {
                *value -= rate * (-gradient + (*value - centre) / alpha);
            }
            if !x.iter().all(|value| value.is_finite()) {
                return Ok(false);
            }
            self.project(x)?;
        }
        Ok(true)
    }

    /// Drops the warm starts, so that the steps that follow depend on their arguments alone.
    pub fn forget(&mut self) {
        self.projectors
            .iter_mut()
            .flatten()
            .for_each(LocalStep::forget);
    }

    /// The paper's T: each constraint from last to first, then `x >= 0`.
    fn project(&mut self, x: &mut [f64]) -> Result<(), Fault> {
        for (constraint, projector) in self
            .problem
            .constraints
            .iter()
            .zip(&mut self.projectors)
            .rev()
        {
            if let Some(projector) = projector {
                self.scratch.copy_from_slice(x);
                projector.solve(&self.ones, &self.scratch, x)?;
                continue;
            }
            let excess = constraint.excess.value(x);
            if excess > 0.0 || constraint.equality {
                let normal = &constraint.excess.linear;
                let distance = excess
                    / normal
                        .iter()
                        .map(|term| term.factor * term.factor)
                        .sum::<f64>();
                for term in normal {
                    x[term.variable] -= distance * term.factor;
                }
            }
        }
        for (value, _) in x
            .iter_mut()
            .zip(&self.problem.free)
            .filter(|(_, free)| !**free)
        {
            *value = value.max(0.0);
        }
        Ok(())
    }
}
