//! A running network whose problem loses its answer: one node's slip, or too little supply.

use serde_json::json;

use crate::common::tenants::{POOL, Tenants, line, name, pool_scenario, ring};
use crate::common::{Folder, assert_near, assert_says};

const TIMING: &str = "timeout = '1s'";

#[test]
fn an_idle_tenant_frees_its_share() {
    let tenants = Tenants::converged(ring(4), TIMING);
    tenants.change(2, "subject_to", "['r2 <= 0']");
    tenants.await_amounts(&[400.0, 400.0, 0.0, 400.0]);
    tenants.await_converged(0..4);
}

#[test]
fn a_reload_that_contradicts_itself_is_rejected_at_the_constraint() {
    let tenants = Tenants::converged(line(2), TIMING);
    tenants.write_key(1, "subject_to", "['r1 >= 70', 'r1 <= 30', 'r1 <= 900']");
    let file = tenants.file("n1");
    let (row, text) = (1..)
        .zip(file.lines())
        .find(|line| line.1.contains("70'"))
        .unwrap();
    let place = format!("node.toml:{row}:{}", text.find("'r1 <= 30").unwrap() + 1);
    let words = [&place, "contradict", "loosen", "stays in force"];
    tenants.ask("n1", "reload").assert_refused(&words);
    tenants.set_pool(500.0);
    tenants.await_amounts(&[250.0; 2]);
}

/// n2 keeps its 300 while the rest follow a change, and is served again once its file is mended.
fn slip(key: &str, value: &str, status: &str) {
    let tenants = Tenants::converged(ring(4), TIMING);
    let (audit, sound) = (tenants.audit(0..4), tenants.file("n2"));
    tenants.change(2, key, value);
    tenants.await_status("n2", json!({ "status": status }));
    tenants.set_weight(1, 2.0);
    tenants.set_pool(700.0);
    tenants.await_amounts(&[100.0, 200.0, 300.0, 100.0]);
    for tenant in [0, 1, 3] {
        let wanted = json!({ "status": "holding", "missing": ["n2"] });
        tenants.await_status(&name(tenant), wanted);
    }
    tenants.set_file("n2", &sound);
    tenants.ask("n2", "reload").succeeded();
    tenants.await_amounts(&[140.0, 280.0, 140.0, 140.0]);
    tenants.await_converged(0..4);
    audit.assert_within_pool();
}

#[test]
fn a_floor_above_the_pool_costs_only_its_node() {
    slip("subject_to", "['r2 >= 5000']", "infeasible");
}

#[test]
fn a_misspelt_pool_costs_only_its_node() {
    slip("pools", "[{ name = 'apy', uses = 'r2' }]", "infeasible");
}

#[test]
fn a_forgotten_pool_costs_only_its_node() {
    slip("pools", "[]", "unbounded");
}

#[test]
fn a_pool_of_zero_is_obeyed_and_can_be_restored() {
    for utility in ["log(r)", "log(1 + r)", "sqrt(r)", "min(r, 400)"] {
        let mut tenants = Tenants::new(ring(3), TIMING);
        for tenant in 0..3 {
            let utility = utility.replace("(r", &format!("(r{tenant}"));
            let utility = utility.replace("+ r", &format!("+ r{tenant}"));
            tenants.write_key(tenant, "maximize", &format!("'{utility}'"));
        }
        tenants.launch(0..3);
        tenants.await_converged(0..3);
        tenants.set_pool(0.0);
        tenants.await_amounts(&[0.0; 3]);
        tenants.set_pool(POOL);
        tenants.await_amounts(&[400.0; 3]);
    }
}

#[test]
fn floors_that_no_longer_fit_are_cut_by_one_fraction() {
    let mut tenants = Tenants::new(line(3), TIMING);
    for (tenant, floor) in [100, 200, 500].into_iter().enumerate() {
        tenants.write_key(tenant, "subject_to", &format!("['r{tenant} >= {floor}']"));
    }
    tenants.launch(0..3);
    tenants.await_converged(0..3);
    tenants.set_pool(200.0);
    tenants.await_amounts(&[25.0, 50.0, 125.0]);
    for node in (0..3).map(name) {
        let status = tenants.await_status(&node, json!({ "status": "infeasible" }));
        assert_says(status["reason"].as_str().unwrap(), &["floor"]);
        tenants.ask(&node, "status --ready").succeeded();
    }
    tenants.set_pool(POOL);
    tenants.await_amounts(&[350.0, 350.0, 500.0]);
}

/// A ring of three, with changes two seconds apart.
fn with_changes(changes: &[(&str, &str)]) -> Folder {
    let mut text = pool_scenario(&ring(3), TIMING);
    for (turn, (node, keys)) in (1..).zip(changes) {
        text += &format!(
            "[[event]]\nat = '{}s'\nchange = '{node}'\n{keys}\n",
            2 * turn
        );
    }
    Folder::with(text)
}

#[test]
fn the_lab_ignores_a_change_that_contradicts_itself() {
    let folder = with_changes(&[
        ("n1", "subject_to = ['70 <= r1 <= 30']"),
        ("n1", "maximize = '4 * log(r1)'"),
    ]);
    for engine in ["simulate", "testbed", "solve"] {
        let ran = folder.run(&format!("{engine} s.toml --json")).succeeded();
        assert_says(&ran.err, &["the change at 2s is rejected", "s.toml:"]);
        let wanted = json!({ "r0": 200, "r1": 800, "r2": 200 });
        assert_near(&ran.json()["allocation"], &wanted, 1e-5);
    }
}

#[test]
fn the_lab_reports_a_slip_with_what_stays_published() {
    let folder = with_changes(&[
        ("n2", "subject_to = ['r2 >= 5000']"),
        ("n1", "maximize = '3 * log(r1)'"),
    ]);
    let ran = folder.run("simulate s.toml --json");
    assert_eq!(ran.code, Some(1));
    let wanted =
        json!({ "status": "infeasible", "allocation": { "r0": 200, "r1": 600, "r2": 400 } });
    assert_near(&ran.json(), &wanted, 1e-5);
    assert_says(&folder.run("simulate s.toml").out, &["infeasible", "600"]);
}

#[test]
fn the_first_change_may_lower_a_capacity_below_the_floors() {
    let folder = Folder::with(
        "edges = [['owner', 'a'], ['owner', 'b']]
        [[node]]
        name = 'owner'
        subject_to = ['x + y <= 100']
        [[node]]
        name = 'a'
        maximize = 'log(x)'
        subject_to = ['x >= 30']
        [[node]]
        name = 'b'
        maximize = 'log(y)'
        subject_to = ['y >= 10']
        [[event]]
        at = '2s'
        change = 'owner'
        subject_to = ['x + y <= 20']",
    );
    let wanted = json!({ "status": "infeasible", "allocation": { "x": 15, "y": 5 } });
    assert_near(&folder.run("simulate s.toml --json").json(), &wanted, 1e-3);
}

#[test]
fn the_lab_waits_for_a_held_node_to_try_again() {
    let folder = with_changes(&[
        ("n2", "subject_to = ['r2 >= 2000']"),
        (
            "n0",
            "pools = [{ name = 'api', uses = 'r0', provides = 2400 }]",
        ),
    ]);
    let ran = folder.run("simulate s.toml --json").succeeded();
    let wanted = json!({ "r0": 200, "r1": 200, "r2": 2000 });
    assert_near(&ran.json()["allocation"], &wanted, 1e-5);
}
