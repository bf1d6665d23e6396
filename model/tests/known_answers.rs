//! The solver on small problems whose answers follow from the optimality conditions.

use mdo_model::{Approximation, Fault, Optimum, PoolText, Problem, ProblemText, solve};

fn text(maximize: &str, subject_to: &[&str]) -> ProblemText {
    ProblemText {
        maximize: Some(maximize.to_owned()),
        subject_to: subject_to.iter().map(|text| text.to_string()).collect(),
        ..ProblemText::default()
    }
}

fn optimum(maximize: &str, subject_to: &[&str]) -> Result<Optimum, Fault> {
    solve([&Problem::parse(&text(maximize, subject_to)).unwrap()])
}

/// `expected` is in the order of the variables' names.
#[track_caller]
fn assert_amounts(optimum: &Optimum, expected: &[f64]) {
    assert_eq!(optimum.allocation.len(), expected.len());
    for (found, expected) in optimum.allocation.values().zip(expected) {
        assert!((found / expected - 1.0).abs() < 1e-9, "{optimum:?}");
    }
}

#[test]
fn a_linear_program_ends_at_its_vertex() {
    let found = optimum(
        "3 * x + 5 * y",
        &["x <= 4", "2 * y <= 12", "3 * x + 2 * y <= 18"],
    );
    assert_amounts(&found.unwrap(), &[2.0, 6.0]);
}

#[test]
fn a_linear_utility_on_a_disc_ends_along_its_gradient() {
    let found = optimum("3 * x + 4 * y", &["norm(x, y) <= 10"]);
    assert_amounts(&found.unwrap(), &[6.0, 8.0]);
}

#[test]
fn max_min_fairness_gives_equal_amounts() {
    let found = optimum("min(x, y)", &["x + 2 * y <= 9"]);
    assert_amounts(&found.unwrap(), &[3.0, 3.0]);
}

#[test]
fn logarithms_share_a_pool_by_weight_in_any_unit() {
    for unit in [1e-9, 1.0, 1e12] {
        let node = |weight: f64, name: &str| {
            let pool = PoolText {
                range: None,
                name: "link".to_owned(),
                uses: Some(name.to_owned()),
                provides: Some(format!("4 * {unit:e}")),
            };
            let utility = text(&format!("{weight} * log({name})"), &[]);
            Problem::parse(&ProblemText {
                pools: vec![pool],
                ..utility
            })
            .unwrap()
        };
        let found = solve([&node(1.0, "x"), &node(3.0, "y")]).unwrap();
        assert_amounts(&found, &[2.0 * unit, 6.0 * unit]);
        assert!((found.prices["link"] * unit - 0.5).abs() < 1e-9);
    }
}

#[test]
fn faults_name_their_variables() {
    let infeasible = Fault::Infeasible(vec!["x".to_owned(), "y".to_owned()]);
    assert_eq!(
        optimum("x + y", &["x + y <= 1", "x + y >= 2"]).unwrap_err(),
        infeasible
    );
    assert_eq!(
        optimum("log(x) + y", &["x + y <= 0"]).unwrap_err(),
        infeasible
    );
    assert_eq!(
        optimum("x + log(y)", &["x <= 1"]).unwrap_err(),
        Fault::Unbounded("y".to_owned())
    );
}

#[test]
fn an_approximate_step_climbs_and_then_projects() {
    let problem = Problem::parse(&text("4 * x + 2 * y", &["x + y <= 3"])).unwrap();
    let mut x = [0.0; 2];
    let finite = Approximation::new(&problem).step(&[1.0, 1.0], 1.0, 0.5, 1, &mut x);
    // The gradient step reaches (3, 2), which is 2 beyond the limit.
    assert_eq!(finite, Ok(true));
    assert_eq!(x, [2.0, 1.0]);
}
