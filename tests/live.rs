//! A running network of real daemons, through changes, crashes, joins and leaves.

use std::io::Write;
use std::os::unix::net::UnixStream;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::common::cluster::Cluster;
use crate::common::{assert_near, assert_says, in_repository, read_json, scenario};

const GATEWAYS: [&str; 5] = ["n1", "n2", "n3", "n4", "n5"];

/// Rates in proportion to the weights, except that n3 is at its cap of 900.
fn await_quota(cluster: &Cluster, weights: &[f64]) {
    let total = weights.iter().sum::<f64>() - weights[2];
    for (number, weight) in (1..).zip(weights) {
        let rate = if number == 3 {
            900.0
        } else {
            9100.0 * weight / total
        };
        let wanted =
            json!({ "status": "converged", "allocation": { format!("rate{number}"): rate } });
        cluster.await_status(&format!("n{number}"), wanted);
    }
}

fn quota() -> Cluster {
    quota_with("")
}

fn quota_with(keys: &str) -> Cluster {
    let mut cluster = Cluster::new(&format!("{keys}\n{}", scenario("quota")));
    cluster.start(&GATEWAYS);
    await_quota(&cluster, &[1.0, 2.0, 3.0, 4.0, 5.0]);
    cluster
}

fn rate(cluster: &Cluster, node: &str) -> f64 {
    cluster.published(node)[node.replace('n', "rate")]
        .as_f64()
        .unwrap()
}

#[test]
fn a_reload_moves_everyone_and_a_bad_one_moves_nobody() {
    let cluster = quota();
    cluster.edit("n2", "2 * log", "4 * log");
    cluster.signal("n2", Signal::HUP);
    await_quota(&cluster, &[1.0, 4.0, 3.0, 4.0, 5.0]);

    cluster.edit("n2", "4 * log", "4 * lag");
    cluster
        .ask("n2", "reload")
        .assert_refused(&["node.toml", "`lag`", "stays in force"]);
    await_quota(&cluster, &[1.0, 4.0, 3.0, 4.0, 5.0]);

    let before = GATEWAYS.map(|node| rate(&cluster, node));
    cluster.edit("n4", "rate4 <= 5000", "rate4 >= 20000");
    cluster.ask("n4", "reload").succeeded();
    let status = cluster.await_status("n4", json!({ "status": "infeasible" }));
    assert_says(status["reason"].as_str().unwrap(), &["api"]);
    for (node, before) in GATEWAYS.into_iter().zip(before) {
        if node != "n4" {
            cluster.await_status(node, json!({ "status": "holding", "missing": ["n4"] }));
        }
        assert_near(&json!(rate(&cluster, node)), &json!(before), 1e-5);
    }
}

#[test]
fn a_frozen_node_keeps_its_share_while_the_rest_optimise() {
    let cluster = quota();
    let frozen = rate(&cluster, "n4");
    cluster.signal("n4", Signal::STOP);
    cluster.edit("n2", "2 * log", "6 * log");
    cluster.ask("n2", "reload").succeeded();
    let rate2 = (9100.0 - frozen) * 6.0 / 12.0;
    let status = cluster.await_status(
        "n2",
        json!({ "status": "holding", "allocation": { "rate2": rate2 } }),
    );
    assert_eq!(status["missing"], json!(["n4"]));
    assert!(
        GATEWAYS
            .iter()
            .map(|node| rate(&cluster, node))
            .sum::<f64>()
            <= 10_000.0
    );
    cluster.await_log("n3", "n4");
    cluster.signal("n4", Signal::CONT);
    await_quota(&cluster, &[1.0, 6.0, 3.0, 4.0, 5.0]);
}

#[test]
fn a_node_that_stops_cleanly_is_missed_without_a_timeout() {
    let mut cluster = quota_with("timeout = '1h'");
    cluster.signal("n4", Signal::TERM);
    cluster.wait_for_exit("n4").succeeded();
    cluster.await_status("n2", json!({ "status": "holding", "missing": ["n4"] }));
}

#[test]
fn a_leave_that_was_given_up_is_not_carried_out() {
    let cluster = quota();
    cluster.signal("n4", Signal::STOP);
    let mut asker =
        UnixStream::connect(cluster.folder.path("net/n4/node.state/control.sock")).unwrap();
    asker.write_all(br#""leave""#).unwrap();
    drop(asker);
    cluster.signal("n4", Signal::CONT);
    cluster.ask("n4", "reload").succeeded();
    await_quota(&cluster, &[1.0, 2.0, 3.0, 4.0, 5.0]);
}

#[test]
fn a_node_logs_names_that_the_network_does_not_know() {
    let cluster = quota();
    assert!(!cluster.log("n2").contains("spelling"));
    cluster.edit(
        "n2",
        r#""api", uses = "rate2""#,
        r#""API", uses = "rate2 + Rate3""#,
    );
    cluster.ask("n2", "reload").succeeded();
    cluster.await_log("n2", "nobody in the network provides the pool API");
    cluster.await_log("n2", "values the variable Rate3;");
}

#[test]
fn at_the_first_start_every_node_waits_for_the_last() {
    let mut cluster = Cluster::new(&scenario("storage"));
    cluster.start(&["n1", "n2", "n3", "n4", "n5", "n6"]);
    for node in ["n1", "n4"] {
        cluster.await_log(node, "n7");
        let status = cluster.ask(node, "status").out;
        assert_says(&status, &[&format!("{node}: waiting"), "n7"]);
    }
    cluster.start(&["n7"]);
    cluster.await_status("n4", json!({ "status": "converged" }));
}

#[test]
fn a_killed_node_returns_with_its_allocation() {
    let mut cluster = quota();
    let before = rate(&cluster, "n5");
    GATEWAYS.iter().for_each(|node| cluster.kill(node));
    cluster.start(&["n5"]);
    cluster.await_status(
        "n5",
        json!({ "status": "holding", "allocation": { "rate5": before } }),
    );
    cluster.start(&GATEWAYS[..4]);
    await_quota(&cluster, &[1.0, 2.0, 3.0, 4.0, 5.0]);
}

#[test]
fn a_damaged_state_file_is_set_aside_and_nothing_is_published() {
    let mut cluster = quota();
    GATEWAYS.iter().for_each(|node| cluster.kill(node));
    let state = "net/n3/node.state/state.json";
    let damaged = cluster
        .folder
        .read(state)
        .replacen("\"published\":", "\"published\":1", 1);
    cluster.folder.write(state, &damaged);
    cluster.start(&["n3"]);
    cluster.await_status("n3", json!({ "status": "waiting" }));
    assert_eq!(cluster.published("n3"), json!({}));
    assert_says(&cluster.log("n3"), &["state.json", "damaged"]);
    assert_eq!(
        cluster.folder.read("net/n3/node.state/state.damaged-1"),
        damaged
    );
    cluster.start(&["n1", "n2", "n4", "n5"]);
    await_quota(&cluster, &[1.0, 2.0, 3.0, 4.0, 5.0]);
}

#[test]
fn a_sixth_node_joins_and_leaves_and_is_removed() {
    let sixth = "[[node]]\nname = 'n6'\nmaximize = '2 * log(rate6)'\npools = [{ name = 'api', uses = 'rate6' }]";
    let mut cluster =
        Cluster::new(&(scenario("quota").replace("edges = [", "edges = [['n5', 'n6'], ") + sixth));
    let with_sixth = cluster.file("n5");
    let without = &with_sixth[..with_sixth.rfind("[[neighbor]]").unwrap()];
    cluster.set_file("n5", without);
    cluster.start(&GATEWAYS);
    await_quota(&cluster, &[1.0, 2.0, 3.0, 4.0, 5.0]);

    cluster.start(&["n6"]);
    cluster.set_file("n5", &with_sixth);
    cluster.ask("n5", "reload").succeeded();
    await_quota(&cluster, &[1.0, 2.0, 3.0, 4.0, 5.0, 2.0]);

    cluster.ask("n6", "leave").succeeded();
    cluster.wait_for_exit("n6").succeeded();
    assert_eq!(cluster.published("n6"), json!({}));
    await_quota(&cluster, &[1.0, 2.0, 3.0, 4.0, 5.0]);

    cluster.start(&["n6"]);
    await_quota(&cluster, &[1.0, 2.0, 3.0, 4.0, 5.0, 2.0]);
    cluster.set_file("n5", without);
    cluster.ask("n5", "reload").succeeded();
    await_quota(&cluster, &[1.0, 2.0, 3.0, 4.0, 5.0]);
    assert_eq!(cluster.published("n6"), json!({}));
}

#[test]
fn a_stopped_node_is_released_after_the_configured_time() {
    let mut cluster = quota_with("timeout = '1s'\nrelease_after = '3s'");
    cluster.signal("n5", Signal::TERM);
    cluster.wait_for_exit("n5").succeeded();
    cluster.await_status(
        "n4",
        json!({ "status": "converged", "allocation": { "rate4": 5000 } }),
    );
}

#[test]
fn daemons_started_by_hand_in_any_order_match_the_reference() {
    let mut cluster = Cluster::new(&(scenario("bandwidth") + "[algorithm]\nmethod = 'multicast'"));
    cluster.start_with("s3", "--once --json");
    cluster.await_log("s3", "waiting for s2");
    ["s1", "s2"]
        .iter()
        .for_each(|node| cluster.start_with(node, "--once --json"));
    let reference = read_json(in_repository("tests/cases/bandwidth-multicast.json")).unwrap();
    for node in ["s1", "s2", "s3"] {
        let result = cluster.wait_for_exit(node).succeeded().json();
        assert_near(&result["nodes"][node], &reference["nodes"][node], 1e-8);
    }
}

#[test]
fn multicast_resumes_after_a_kill_with_the_same_numbers() {
    let settings = "[algorithm]\nmethod = 'multicast'\nrounds = 4000\n[impair]\nlatency = '1ms'";
    let mut cluster = Cluster::new(&(scenario("bandwidth") + settings));
    let undisturbed = cluster.folder.run("simulate s.toml --json").json();
    cluster.start(&["s1", "s2", "s3"]);
    let is_midway = |status: &Value| status["round"].as_u64() > Some(1500);
    assert_eq!(
        cluster.await_that("s2", "round 1500", is_midway)["status"],
        "solving"
    );
    cluster.kill("s2");
    cluster.start(&["s2"]);
    for node in ["s1", "s2", "s3"] {
        let status = cluster.await_status(node, json!({ "status": "finished" }));
        assert_eq!(
            status["allocation"],
            undisturbed["nodes"][node]["allocation"]
        );
        assert_eq!(status["iterate"], undisturbed["nodes"][node]["iterate"]);
        assert!(
            node != "s2" || status["totals"]["rounds"].as_u64() < Some(3500),
            "it began again: {status}"
        );
    }
}

#[test]
fn both_ends_name_the_setting_that_clashes() {
    let mut cluster = Cluster::new(&scenario("bandwidth"));
    cluster.edit("s1", "[algorithm]", "[algorithm]\ntolerance = 1e-4");
    cluster.start(&["s1", "s2"]);
    for node in ["s1", "s2"] {
        cluster.await_log(node, "tolerance");
        assert_eq!(
            cluster.await_status(node, json!({ "status": "waiting" }))["neighbors"][0]["state"],
            "refused"
        );
    }
}
