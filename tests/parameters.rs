//! Parameters in files, and `set` on real daemons.

use rustix::process::Signal;
use serde_json::json;

use crate::common::cluster::Cluster;
use crate::common::{Folder, assert_near, assert_says};

pub const PAIR: &str = r#"
edges = [["a", "b"]]
[[node]]
name = "a"
parameters = { supply = 1000 }
maximize = "log(x)"
pools = [{ name = "api", uses = "x", provides = "supply" }]
[[node]]
name = "b"
parameters = { demand = 900, weight = 1 }
maximize = "weight * log(y)"
subject_to = ["y <= demand"]
pools = [{ name = "api", uses = "y" }]
"#;

const TOKEN: &str = "0123456789abcdef";

fn started(edit: impl Fn(&Cluster)) -> Cluster {
    let mut cluster = Cluster::new(PAIR);
    edit(&cluster);
    cluster.start(&["a", "b"]);
    for node in ["a", "b"] {
        cluster.await_status(node, json!({ "status": "converged" }));
    }
    cluster
}

#[test]
fn a_change_event_sets_one_parameter_and_keeps_the_others() {
    let event = "[[event]]\nat = '1s'\nchange = 'b'\nparameters = { weight = 3 }";
    let folder = Folder::with(format!("{PAIR}{event}"));
    for engine in ["solve", "simulate", "testbed"] {
        let result = folder
            .run(&format!("{engine} s.toml --json"))
            .succeeded()
            .json();
        assert_near(&result["allocation"], &json!({ "x": 250, "y": 750 }), 1e-6);
    }
}

#[test]
fn mistakes_in_parameters_and_limiters_are_pointed_at() {
    for (old, new, words) in [
        ("demand = 900", "demand = nan", "a finite number"),
        ("demand = 900", "demand = true", "s.toml:10"),
        (
            "demand = 900",
            "'peak-demand' = 9",
            "as you would a variable",
        ),
        ("demand = 900", "demand = [9]", "`demand` is a list"),
        ("weight = 1 }", "weight = -1 }", "concave"),
        (
            "weight = 1 }",
            "weight = 1 }\nfree = 'demand'",
            "it is a parameter",
        ),
        (
            "weight = 1 }",
            "weight = 1 }\nlimiter = { variable = 'yy' }",
            "did you mean `y`?",
        ),
        (
            "weight = 1 }",
            "weight = 1 }\nlimiter = { variable = 'y', demand = 'y' }",
            "name a parameter",
        ),
        (
            "weight = 1 }",
            "weight = 1 }\nlimiter = [{ variable = 'y' }, { variable = 'y' }]",
            "its own",
        ),
    ] {
        Folder::with(PAIR.replace(old, new))
            .run("check s.toml")
            .assert_refused(&[words]);
    }
    let misspelt = Folder::with(PAIR.replace("<= demand", "<= demnd")).run("check s.toml");
    assert_says(&misspelt.succeeded().err, &["names its parameter demand"]);
}

#[test]
fn set_waits_for_its_allocation_and_refuses_bad_values_whole() {
    let mut cluster = started(|_| {});
    for demand in [100, 0, 250, 250] {
        cluster
            .ask("b", &format!("set demand={demand} --wait"))
            .succeeded();
        assert_near(&cluster.published("b"), &json!({ "y": demand }), 1e-6);
    }
    for (values, words) in [
        ("demand=5 wieght=2", "did you mean weight?"),
        ("demand=5 weight=-1", "concave"),
        ("demand=-5", "contradict"),
        ("demand=inf", "finite"),
    ] {
        cluster
            .ask("b", &format!("set {values}"))
            .assert_refused(&[words]);
    }
    assert_eq!(cluster.ask("b", "set").out, "demand = 250\nweight = 1\n");

    // A node that has lost its disk and its only neighbour can publish nothing.
    cluster.kill("a");
    cluster.kill("b");
    std::fs::remove_file(cluster.folder.path("net/b/node.state/state.json")).unwrap();
    cluster.start(&["b"]);
    cluster.await_status("b", json!({ "status": "waiting" }));
    let ran = cluster.ask("b", "set demand=7 --wait --patience 200ms");
    assert_eq!(ran.code, Some(1));
    assert_says(&ran.err, &["has taken the values", "within 200ms"]);
}

#[test]
fn waiting_fails_when_the_network_has_no_answer_with_the_values() {
    let cluster = started(|cluster| cluster.edit("b", "y <= demand", "y >= demand"));
    let ran = cluster.ask("b", "set demand=2000 --wait");
    assert_eq!(ran.code, Some(1));
    assert_says(&ran.err, &["keeps the share that it had"]);
    cluster.ask("b", "set demand=600 --wait").succeeded();
    assert_near(&cluster.published("b"), &json!({ "y": 600 }), 1e-6);
}

#[test]
fn a_set_value_lasts_until_its_line_changes() {
    let mut cluster = started(|_| {});
    let values = |cluster: &Cluster| cluster.ask("b", "set --json").json()["parameters"].take();
    cluster.ask("b", "set demand=100 weight=2").succeeded();
    cluster.kill("b");
    cluster.start(&["b"]);
    cluster.await_status(
        "b",
        json!({ "status": "converged", "allocation": { "y": 100 } }),
    );

    cluster.edit("b", "weight = 1", "weight = 5");
    cluster.ask("b", "reload").succeeded();
    assert_near(
        &values(&cluster),
        &json!({ "demand": 100, "weight": 5 }),
        0.0,
    );
    cluster.edit("b", "weight = 5", "weight = 1");
    cluster.edit("b", "y <= demand", "200 <= y <= demand");
    cluster
        .ask("b", "reload")
        .assert_refused(&["with the values that were set"]);
    cluster.edit("b", "200 <= y", "y");
    cluster.signal("b", Signal::TERM);
    cluster.wait_for_exit("b");
    cluster.start(&["b"]);
    cluster.await_status("b", json!({ "status": "converged" }));
    assert_near(
        &values(&cluster),
        &json!({ "demand": 100, "weight": 1 }),
        0.0,
    );
}

#[test]
fn only_the_token_lets_http_set_or_read_parameters() {
    let cluster = started(|_| {});
    let post = |token: &str, query: &str, body: &str| {
        let head = format!(
            "Authorization: Bearer {token}\r\nContent-Length: {}\r\nConnection: close",
            body.len()
        );
        cluster.send(
            1,
            &format!("POST /parameters{query} HTTP/1.1\r\n{head}\r\n\r\n{body}"),
        )
    };
    assert_says(
        &post(TOKEN, "", r#"{"demand": 5}"#),
        &["403", "set_token_file"],
    );
    cluster.edit("b", "key_file", "set_token_file = 'token'\nkey_file");
    cluster.folder.write("net/b/token", "short");
    cluster.ask("b", "reload").assert_refused(&["at least 16"]);
    cluster.folder.write("net/b/token", format!("{TOKEN}\r\n"));
    cluster.ask("b", "reload").succeeded();

    assert_says(&post("0123456789abcdeg", "", r#"{"demand": 5}"#), &["401"]);
    assert_says(&cluster.http(1, "GET /parameters"), &["401"]);
    for body in [
        r#"{"demand": "5"}"#,
        r#"{"maximize": 5}"#,
        "demand=5",
        r#"{"demand": 1e999}"#,
    ] {
        assert_says(&post(TOKEN, "", body), &["400"]);
    }
    assert_says(
        &post(TOKEN, "?wait=60s", r#"{"demand": 123}"#),
        &["200 OK", r#""demand":123"#],
    );
    assert_near(&cluster.published("b"), &json!({ "y": 123 }), 1e-6);
    for route in ["/status", "/metrics"] {
        assert!(!cluster.http(1, &format!("GET {route}")).contains("weight"));
    }
}

#[test]
fn an_amount_that_moves_only_by_rounding_is_not_published_again() {
    let cluster = started(|cluster| {
        cluster.edit("b", "demand = 900", "demand = 33.3");
        cluster.edit(
            "b",
            "weight * log(y)",
            "weight * log(y) + 1e-5 * log(1 + z)",
        );
        cluster.edit("b", "uses = \"y\"", "uses = \"y + z\"");
    });
    let output = || cluster.folder.read("net/b/node.state/allocation.json");
    let before = output();
    for supply in [1100, 700, 3000, 2999, 150] {
        cluster
            .ask("a", &format!("set supply={supply} --wait"))
            .succeeded();
        cluster.await_status("b", json!({ "status": "converged" }));
        assert_eq!(output(), before);
    }
}
