//! admm on utilities that are far smaller, or far straighter, than the rest of their network's.

use mdo_node::files::Scenario;
use mdo_node::lab::simulate::simulate;
use mdo_node::results::{Results, problems};
use mdo_proto::{Method, Status};

/// Whether admm converges on two nodes with these keys. If it does, it must be at `optimum`.
#[track_caller]
fn converges(first: &str, second: &str, optimum: &[(&str, f64)]) -> bool {
    let text = format!(
        "edges = [['a', 'b']]\n[[node]]\nname = 'a'\n{first}\n[[node]]\nname = 'b'\n{second}"
    );
    let mut scenario = Scenario::parse(&text).unwrap();
    scenario.settings.method = Method::Admm;
    let ending = simulate(&scenario, &mut ());
    let results = Results::of_run(Method::Admm, &problems(&scenario.nodes), ending);
    if results.status != Status::Converged {
        assert_eq!(results.status, Status::RoundLimit, "{text}");
        return false;
    }
    for &(name, best) in optimum {
        let found = results.allocation[name];
        assert!(
            (found / best - 1.0).abs() < 1e-5,
            "{name} is {found}, not {best}, in\n{text}"
        );
    }
    true
}

/// The price falls from 1 to 1e-23 of the priority's slope.
#[test]
fn fair_shares_beside_a_priority_are_right_or_get_no_verdict() {
    for exponent in 0..=12 {
        let supply = 10_f64.powi(exponent);
        let (demand, rest) = (0.2 * supply, 0.8 * supply);
        let optimum = [("v", demand), ("x", 0.25 * rest), ("y", 0.75 * rest)];
        let utility = format!("maximize = '100 * min(v, {demand}) - 1 / x'");
        let in_a_pool = converges(
            &format!("{utility}\npools = {{ name = 'p', uses = 'v + x', provides = {supply} }}"),
            "maximize = '-9 / y'\npools = { name = 'p', uses = 'y' }",
            &optimum,
        );
        let in_a_capacity = converges(
            &format!("{utility}\nsubject_to = 'v + x + y <= {supply}'"),
            "maximize = '-9 / y'",
            &optimum,
        );
        assert!(in_a_pool && in_a_capacity || exponent > 6, "{supply}");
    }
}

/// The straight parts tie, so only the logarithms decide.
#[test]
fn nearly_straight_utilities_are_right_or_get_no_verdict() {
    for exponent in 0..=14 {
        let supply = 10_f64.powi(exponent);
        let has_converged = converges(
            &format!(
                "maximize = 'x + log(x)'\npools = {{ name = 'p', uses = 'x', provides = {supply} }}"
            ),
            "maximize = 'y + 3 * log(y)'\npools = { name = 'p', uses = 'y' }",
            &[("x", 0.25 * supply), ("y", 0.75 * supply)],
        );
        assert!(has_converged || exponent > 2, "{supply}");
    }
}
