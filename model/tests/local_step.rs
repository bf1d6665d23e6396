//! The local step against the optimality conditions, on random problems of every form.

mod planted;

use mdo_model::{Layout, LocalStep, Problem, ProblemText};
use planted::Garden;
use rand::Rng;

fn cases() -> u64 {
    std::env::var("MDO_TEST_CASES").map_or(1500, |count| count.parse().unwrap())
}

/// Solves three times, the later ones warm, and returns the largest error in the variables' own units.
fn worst_error(seed: u64, depth: u32, proximal: bool) -> Result<f64, String> {
    let mut garden = Garden::new(seed, 7);
    let count = garden.point.len();
    let mut utility = Vec::new();
    for _ in 0..garden.rng.random_range(0..4) {
        let form = garden.concave(depth);
        utility.push(garden.utility(form));
    }
    let subject_to: Vec<String> = (0..garden.rng.random_range(0..5))
        .map(|_| garden.constraint(depth))
        .collect();
    let (mut weights, mut centre) = (vec![0.0; count], vec![0.0; count]);
    for v in 0..count {
        if proximal && garden.rng.random_bool(0.8) {
            let stiffness = 10f64.powf(garden.rng.random_range(-2.0..2.0));
            weights[v] = stiffness * garden.objective_scale / garden.units[v].powi(2);
            centre[v] =
                (garden.point[v] - garden.lagrangian_slope[v] / stiffness) * garden.units[v];
            utility.push(format!("0 * v{v}"));
        } else {
            let form = garden.strictly_concave(v);
            utility.extend([garden.utility(form), garden.balance(v)]);
        }
    }
    let maximize = utility.join(" + ");
    let text = ProblemText {
        free: garden.free_in(&maximize),
        maximize: Some(maximize),
        subject_to,
        pools: vec![],
        ..ProblemText::default()
    };
    let problem = Problem::parse(&text).map_err(|error| format!("{error} in {text:#?}"))?;
    let order: Vec<usize> = problem
        .variables()
        .iter()
        .map(|name| name[1..].parse().unwrap())
        .collect();
    let reorder = |values: &[f64]| order.iter().map(|&v| values[v]).collect::<Vec<_>>();
    let elsewhere: Vec<f64> = (0..count)
        .map(|v| centre[v] + garden.units[v] * garden.rng.random_range(-3.0..3.0))
        .collect();

    let mut step = LocalStep::new(&problem, &Layout::default());
    let (mut x, mut worst) = (vec![0.0; count], 0.0_f64);
    for (planted, centre) in [(true, &centre), (false, &elsewhere), (true, &centre)] {
        step.solve(&reorder(&weights), &reorder(centre), &mut x)
            .map_err(|fault| format!("{fault} in {text:#?}"))?;
        let violation = problem.violation(&x, &reorder(&garden.units));
        if violation > 1e-9 {
            return Err(format!("violation {violation:e} in {text:#?}"));
        }
        for (&v, value) in order.iter().zip(&x).filter(|_| planted) {
            worst = worst.max((value - garden.optimum(v)).abs() / garden.units[v]);
        }
    }
    Ok(worst)
}

fn assert_exact(depth: u32, proximal: bool) {
    assert!(cases() > 0, "MDO_TEST_CASES must be positive");
    let failures: Vec<String> = (0..cases())
        .filter_map(|seed| match worst_error(seed, depth, proximal) {
            Ok(error) if error <= 1e-8 => None,
            Ok(error) => Some(format!("seed {seed}: error {error:e}")),
            Err(reason) => Some(format!("seed {seed}: {reason}")),
        })
        .collect();
    assert!(
        failures.is_empty(),
        "{} failed:\n{}",
        failures.len(),
        failures[..failures.len().min(6)].join("\n")
    );
}

#[test]
fn separable_utilities_under_linear_constraints() {
    assert_exact(0, true);
}

#[test]
fn every_function_in_utilities_and_constraints() {
    assert_exact(1, true);
}

#[test]
fn nested_functions() {
    assert_exact(2, true);
}

#[test]
fn linear_constraints_without_a_proximal_term() {
    assert_exact(0, false);
}

#[test]
fn nested_functions_without_a_proximal_term() {
    assert_exact(2, false);
}
