//! Outcomes other than an optimum, and the optimum in other units.

use serde_json::{Value, json};

use crate::common::{Folder, assert_near, assert_says, scenario};

/// Three nodes in a line, of which the middle one only relays.
fn line(first: &str, last: &str) -> Folder {
    Folder::with(format!(
        "edges = [['a', 'm'], ['m', 'z']]\n[[node]]\nname = 'a'\n{first}\n[[node]]\nname = 'm'\n[[node]]\nname = 'z'\n{last}"
    ))
}

#[track_caller]
fn assert_ends(folder: &Folder, status: &str, named: &[&str]) {
    for engine in ["simulate", "solve"] {
        let ran = folder.run(&format!("{engine} s.toml --json"));
        assert_eq!(
            (ran.code, &ran.json()["status"]),
            (Some(1), &json!(status)),
            "{engine}: {}",
            ran.out
        );
        assert_says(
            ran.json()["reason"].as_str().unwrap(),
            if engine == "solve" { &[] } else { named },
        );
    }
}

#[test]
fn contradictions_are_infeasible_in_any_units() {
    for unit in ["1e-6", "1", "1e9"] {
        let capped = format!("maximize = 'log(x)'\nsubject_to = 'x <= {unit}'");
        assert_ends(
            &line(&capped, &format!("subject_to = 'x >= 2 * {unit}'")),
            "infeasible",
            &["disagree on x"],
        );
        assert_ends(
            &line(&capped, &format!("subject_to = 'x >= 1.001 * {unit}'")),
            "infeasible",
            &["disagree on x"],
        );
        let needy = format!(
            "maximize = 'sqrt(x)'\nsubject_to = 'x >= 3 * {unit}'\npools = {{ name = 'p', uses = 'x' }}"
        );
        assert_ends(
            &line(
                &needy,
                &format!("pools = {{ name = 'p', provides = {unit} }}"),
            ),
            "infeasible",
            &["the pool p"],
        );
    }
    assert_ends(
        &line("subject_to = '2 <= x <= 1'", ""),
        "infeasible",
        &["at a", "x"],
    );
    assert_ends(
        &line(
            "maximize = 'log(x)'\npools = { name = 'p', uses = 'x' }",
            "",
        ),
        "infeasible",
        &["p"],
    );
}

#[test]
fn growth_without_limit_is_unbounded() {
    for utility in ["x", "log(x)", "1e-6 * sqrt(x)", "log(1 + x)"] {
        let wants = format!("maximize = '{utility}'");
        assert_ends(&line(&wants, ""), "unbounded", &["x"]);
        assert_ends(
            &line(&wants, "subject_to = 'x <= y + 1'"),
            "unbounded",
            &["x"],
        );
    }
}

#[test]
fn slow_progress_is_not_convergence() {
    let ran = Folder::with(scenario("abilene")).run("simulate s.toml --rounds 40 --json");
    assert_eq!(ran.code, Some(1));
    assert_near(
        &ran.json(),
        &json!({ "status": "round_limit", "rounds": 40 }),
        0.0,
    );
}

#[test]
fn units_change_neither_the_answer_nor_the_rounds() {
    let run = |amount: f64, worth: f64| -> Value {
        let text = scenario("quota")
            .replace("maximize = \"", &format!("maximize = \"{worth:e} * "))
            .replace("<= ", &format!("<= {amount:e} * "))
            .replace("provides = \"", &format!("provides = \"{amount:e} * "));
        Folder::with(text)
            .run("simulate s.toml --json")
            .succeeded()
            .json()
    };
    let plain = run(1.0, 1.0);
    for (amount, worth) in [
        (1e9, 1.0),
        (1e-9, 1.0),
        (1.0, 1e6),
        (1.0, 1e-6),
        (1e6, 1e-6),
    ] {
        let scaled = run(amount, worth);
        assert_near(
            &json!(scaled["allocation"]["rate5"].as_f64().unwrap() / amount),
            &plain["allocation"]["rate5"],
            1e-5,
        );
        assert_near(&scaled["rounds"], &plain["rounds"], 0.2);
    }
}

#[test]
fn multicast_refuses_pools_and_steps_that_cannot_converge() {
    Folder::with(scenario("quota"))
        .run("simulate s.toml --method multicast")
        .assert_refused(&["pool", "admm"]);
    let settings = "[algorithm]\nmethod = 'multicast'\nstep = { exponent = 1.5 }";
    Folder::with(scenario("bandwidth") + settings)
        .run("simulate s.toml")
        .assert_refused(&["exponent", "(C"]);
}

#[test]
fn newton_finds_the_limit_that_binds_among_several_that_almost_do() {
    let folder = Folder::with(
        "edges = [['a', 'b']]
        [[node]]
        name = 'a'
        maximize = 'log(f + 1e-9)'
        subject_to = ['f <= 0.999995', 'x <= 5.68', 'x >= 5.679999432 * f']
        pools = [{ name = 'p', uses = 'x' }, { name = 'q', provides = '8.54' }]
        [[node]]
        name = 'b'
        pools = [{ name = 'p', provides = '5.68' }, { name = 'q', uses = 'y' }]",
    );
    let results = folder
        .run("simulate s.toml --method newton --json")
        .succeeded()
        .json();
    let fraction = results["allocation"]["f"].as_f64().unwrap();
    assert!((fraction - 0.999995).abs() < 1e-6, "{fraction}");
}
