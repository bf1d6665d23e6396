//! What a daemon shows to other programs.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::common::cluster::Cluster;
use crate::common::{Ran, assert_near, assert_says, eventually, is_near, read_json};

/// The names are awkward on purpose, and 31337 must never be shown.
const PAIR: &str = r#"
edges = [["a", "<b>&\"\\"]]
[[node]]
name = "a"
maximize = "31337 * log(x)"
pools = [{ name = "p\"", uses = "x", provides = 8 }]
[[node]]
name = "<b>&\"\\"
maximize = "31337 * log(größe)"
pools = [{ name = "p\"", uses = "größe" }]
"#;
const OTHER: &str = "<b>&\"\\";

fn body(response: &str) -> &str {
    response.split_once("\r\n\r\n").unwrap().1
}

#[test]
fn http_shows_the_allocation_and_no_expression() {
    let mut cluster = Cluster::new(PAIR);
    cluster.start_with("a", "--log-format json");
    assert_says(&cluster.http(0, "GET /healthz"), &["200 OK"]);
    assert_says(&cluster.http(0, "GET /readyz"), &["503"]);
    assert_eq!(cluster.ask("a", "status --ready").code, Some(1));
    cluster.start(&[OTHER]);
    let status = cluster.await_status("a", json!({ "status": "converged" }));
    assert_near(
        &status["neighbors"][0],
        &json!({ "name": OTHER, "state": "connected" }),
        0.0,
    );
    assert_says(&cluster.http(0, "GET /readyz"), &["200 OK"]);
    assert_says(&cluster.http(0, "POST /status"), &["405"]);
    assert_says(&cluster.http(0, "GET /reload"), &["404"]);
    let allocation: Value =
        serde_json::from_str(body(&cluster.http(0, "GET /allocation"))).unwrap();
    assert_near(&allocation["allocation"], &json!({ "x": 4 }), 1e-5);
    assert!(allocation["age_seconds"].is_f64());
    assert!(!cluster.http(0, "GET /status").contains("31337 *"));
    assert!(
        cluster
            .log("a")
            .lines()
            .all(|line| serde_json::from_str::<Value>(line).is_ok())
    );

    let metrics = cluster.http(0, "GET /metrics");
    assert_says(
        &metrics,
        &[
            "mdo_rounds_total",
            "mdo_step_seconds_total",
            r#"neighbor="<b>&\"\\""#,
        ],
    );
    let mut promtool = Command::new("promtool");
    match promtool
        .args(["check", "metrics"])
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
    {
        Ok(mut child) => {
            child
                .stdin
                .take()
                .unwrap()
                .write_all(body(&metrics).as_bytes())
                .unwrap();
            Ran::from(child.wait_with_output().unwrap()).succeeded();
        }
        Err(_) => eprintln!("promtool is not installed, so it did not judge the metrics"),
    }
}

#[test]
fn the_command_gets_each_change_and_a_stuck_one_blocks_nothing() {
    let mut cluster = Cluster::new(PAIR);
    let copy = cluster.folder.path("copy; $x.json");
    cluster.edit("a", "format = 1", &format!("on_change = ['tee', {copy:?}]"));
    cluster.edit(
        OTHER,
        "format = 1",
        "on_change = ['sleep', '600']\non_change_timeout = '200ms'",
    );
    cluster.start(&["a", OTHER]);
    let await_copy = |amount: f64| {
        let wanted = json!({ "allocation": { "x": amount } });
        eventually("the command's copy", || {
            read_json(&copy).filter(|copy| is_near(copy, &wanted, 1e-5))
        });
    };
    await_copy(4.0);
    cluster.edit("a", "provides = \"8\"", "provides = \"20\"");
    cluster.ask("a", "reload").succeeded();
    await_copy(10.0);
    cluster.await_that(OTHER, "a failed command", |status| {
        status["totals"]["on_change_failures"].as_u64() > Some(0)
    });
}

#[test]
fn a_second_daemon_on_the_same_state_is_refused() {
    let mut cluster = Cluster::new(PAIR);
    let absent = cluster.ask("a", "status");
    assert_eq!(absent.code, Some(1));
    assert_says(&absent.err, &["running"]);
    cluster.start(&["a"]);
    cluster.await_status("a", json!({ "status": "waiting" }));
    cluster
        .ask("a", "run")
        .assert_refused(&["in use by a running node"]);
}

#[test]
fn status_says_what_holds_each_amount_down() {
    let mut cluster = Cluster::new(
        "edges = [['a', 'b']]
        [[node]]
        name = 'a'
        parameters = { demand = 10 }
        maximize = 'log(w) + log(d) + log(c) + log(e) - (s - 3)^2'
        subject_to = ['d <= 1.5 * demand', 'c <= 20', 'c <= 3 * demand']
        pools = [{ name = 'p', uses = 'w + d + c + e', provides = 100 }]
        [[node]]
        name = 'b'
        subject_to = ['e <= 5']",
    );
    cluster.start(&["a", "b"]);
    let status = cluster.await_status("a", json!({ "status": "converged" }));
    let limits = json!({ "w": "weight", "d": "demand", "c": "cap", "e": "cap" });
    assert_eq!(status["limited_by"], limits);
    assert_says(&cluster.ask("a", "status").out, &["limited by", "weight"]);
    assert_says(
        &cluster.http(0, "GET /metrics"),
        &[
            "mdo_pool_supply{pool=\"p\"} 100",
            "mdo_pool_deficit{pool=\"p\"} 0",
            "\nmdo_warnings ",
        ],
    );
}

#[test]
fn waiting_for_the_command_needs_one() {
    let cluster = Cluster::new(PAIR);
    let mut check = cluster.folder.command("check net/a/node.toml");
    check.env("MDO_WAIT_FOR_ON_CHANGE", "true");
    Ran::from(check.output().unwrap()).assert_refused(&["no `on_change` to wait for"]);
}
