//! Taking a node out of the network, and what only looks like it.

use serde_json::json;

use crate::common::assert_says;
use crate::common::cluster::Cluster;
use crate::common::tenants::{Tenants, line, name, ring};

const TIMING: &str = "timeout = '1s'";

#[test]
fn a_removed_host_that_boots_again_is_told_even_by_restarted_neighbours() {
    let mut tenants = Tenants::converged(ring(4), TIMING);
    tenants.kill("n2");
    for neighbor in [1, 3] {
        tenants.unlist(neighbor, 2);
        tenants.ask(&name(neighbor), "reload").succeeded();
    }
    tenants.await_amounts(&[400.0, 400.0, 300.0, 400.0]);
    for neighbor in [1, 3] {
        tenants.kill(&name(neighbor));
        tenants.launch([neighbor]);
    }

    tenants.launch([2]);
    tenants.await_amounts(&[400.0, 400.0, 0.0, 400.0]);
    tenants.await_log("n2", "does not list this node");
    tenants.await_log("n2", "withdrew");
    assert_says(&tenants.http(2, "GET /readyz"), &["503", "withdrew"]);
    tenants.kill("n2");
    tenants.launch([2]);
    let status = tenants.ask("n2", "status --ready");
    assert_eq!(status.code, Some(1));
    assert_says(&status.out, &["withdrew"]);
}

#[test]
fn a_replaced_key_is_not_a_removal() {
    let mut tenants = Tenants::converged(line(2), TIMING);
    let public_key = |command| tenants.folder.run(command).succeeded().out;
    let [old, new] = ["keygen --show net/n1/node.key", "keygen net/n1/new.key"].map(public_key);
    tenants.kill("n1");
    tenants.write_key(1, "key_file", "'new.key'");
    tenants.launch([1]);
    tenants.await_log("n1", "lists n1 with another");
    tenants.ask("n1", "status --ready").succeeded();
    assert!(tenants.has_amounts(&[600.0; 2]));

    tenants.edit("n0", old.trim(), new.trim());
    tenants.ask("n0", "reload").succeeded();
    tenants.await_converged(0..2);
    assert!(!tenants.log("n1").contains("withdrew"));
}

#[test]
fn a_newcomer_that_is_not_listed_yet_hears_what_to_do() {
    let mut tenants = Tenants::new(line(2), TIMING);
    let with_newcomer = tenants.unlist(0, 1);
    tenants.launch(0..2);
    tenants.await_log("n1", "if this node is joining, add it");
    tenants.await_log("n0", "under the name \"n1\"");
    tenants.set_file("n0", &with_newcomer);
    tenants.ask("n0", "reload").succeeded();
    tenants.await_amounts(&[600.0; 2]);
}

#[test]
fn leaving_warns_only_if_it_splits_the_network() {
    let mut tenants = Tenants::converged(ring(4), TIMING);
    let harmless = tenants.ask("n3", "leave --json").succeeded();
    assert_eq!(harmless.json()["warnings"], json!([]));
    tenants.wait_for_exit("n3");
    tenants.await_amounts(&[400.0, 400.0, 400.0, 0.0]);
    tenants.await_converged(0..3);
    assert_says(&tenants.ask("n1", "leave").succeeded().err, &["split"]);
    tenants.await_log("n1", "split");
}

#[test]
fn a_node_that_left_from_the_middle_shows_as_left_and_the_one_behind_it_as_held() {
    let mut tenants = Tenants::converged(line(3), TIMING);
    tenants.ask("n1", "leave").succeeded();
    tenants.wait_for_exit("n1");
    tenants.await_log("n0", "holding the share of n2");
    let view = tenants.ask("n0", "status --network --json").json();
    let members = view["members"].as_array().unwrap().iter();
    let states: Vec<_> = members.map(|member| &member["state"]).collect();
    assert_eq!(states, ["holding", "left", "held"]);
}

#[test]
fn removing_a_neighbour_warns_only_if_it_splits_the_network() {
    let tenants = Tenants::converged(line(4), TIMING);
    tenants.unlist(2, 3);
    let harmless = tenants.ask("n2", "reload --json").succeeded();
    assert_eq!(harmless.json(), json!({ "reloaded": true, "warnings": [] }));
    tenants.await_amounts(&[400.0, 400.0, 400.0, 0.0]);
    tenants.await_converged(0..3);
    tenants.unlist(0, 1);
    assert_says(&tenants.ask("n0", "reload").succeeded().err, &["split"]);
    tenants.await_log("n0", "split");
}

/// `user` has 4 of what `generator` makes, and 8 in all.
fn with_generator() -> Cluster {
    let mut cluster = Cluster::new(
        "timeout = '1s'
        edges = [['grid', 'user'], ['grid', 'generator']]
        [[node]]
        name = 'grid'
        pools = [{ name = 'power', provides = 4 }]
        [[node]]
        name = 'user'
        maximize = '8 * log(x)'
        pools = [{ name = 'power', uses = 'x' }]
        [[node]]
        name = 'generator'
        minimize = 'g'
        pools = [{ name = 'power', provides = 'g' }]",
    );
    cluster.start(&["grid", "user", "generator"]);
    cluster.await_status("user", json!({ "allocation": { "x": 8 } }));
    cluster.await_status(
        "generator",
        json!({ "status": "converged", "supply": { "power": 4 } }),
    );
    cluster
}

#[test]
fn a_generator_has_its_supply_back_before_it_leaves() {
    let mut cluster = with_generator();
    cluster.ask("generator", "leave").succeeded();
    assert!(cluster.published("user")["x"].as_f64().unwrap() <= 4.0);
    cluster.wait_for_exit("generator").succeeded();
    assert_eq!(cluster.published("generator"), json!({}));
}

#[test]
fn a_generator_goes_on_draining_while_an_absent_node_has_its_supply() {
    let mut cluster = with_generator();
    cluster.kill("user");
    assert_drains_until_the_user_returns(cluster);
}

#[test]
fn a_generator_goes_on_draining_while_no_solve_ends() {
    let mut cluster = with_generator();
    cluster.edit("grid", "timeout = \"1s\"", "timeout = \"15s\"");
    cluster.ask("grid", "reload").succeeded();
    cluster.kill("user");
    assert_drains_until_the_user_returns(cluster);
}

fn assert_drains_until_the_user_returns(mut cluster: Cluster) {
    let refusal = cluster.ask("generator", "leave");
    assert_eq!(refusal.code, Some(1));
    assert_says(&refusal.err, &["goes on draining"]);
    assert_says(&cluster.ask("generator", "status").out, &["draining"]);
    cluster
        .ask("generator", "reload")
        .assert_refused(&["leaving"]);
    assert!(cluster.published("generator")["g"].as_f64().unwrap() > 3.99);
    cluster.start(&["user"]);
    cluster.wait_for_exit("generator").succeeded();
    assert!(cluster.published("user")["x"].as_f64().unwrap() <= 4.0);
}
