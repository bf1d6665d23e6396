//! The whole network as one node shows it.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use crate::common::cluster::Cluster;
use crate::common::{Folder, Ran, assert_near, assert_says, eventually, is_near, scenario};

fn await_view(
    cluster: &Cluster,
    viewer: &str,
    what: &str,
    is_wanted: impl Fn(&Value) -> bool,
) -> Value {
    eventually(what, || {
        let ran = cluster.ask(viewer, "status --network --json");
        serde_json::from_str(&ran.out).ok().filter(&is_wanted)
    })
}

fn column(list: &Value, key: &str) -> Value {
    list.as_array()
        .unwrap()
        .iter()
        .map(|item| item[key].clone())
        .collect()
}

/// A ring of five, in which only n3 shares its amounts.
fn ring() -> Cluster {
    let mut cluster = Cluster::new(&format!("timeout = '1s'\n{}", scenario("quota")));
    cluster.edit("n3", "key_file", "share_amounts = true\nkey_file");
    cluster.start(&["n1", "n2", "n3", "n4", "n5"]);
    await_view(&cluster, "n2", "the optimum", |view| {
        column(&view["members"], "state") == json!(vec!["converged"; 5])
    });
    cluster
}

#[test]
fn the_view_has_every_node_link_and_pool_and_only_the_amounts_that_are_shared() {
    let cluster = ring();
    let pool = json!({ "name": "api", "providers": { "n1": 10000 }, "supply": 10000, "use": 10000, "held": 0, "price": 12.0 / 9100.0 });
    let view = await_view(&cluster, "n2", "the pool", |view| {
        is_near(&view["pools"][0], &pool, 1e-6)
    });
    assert_eq!(view["troubles"], json!([]));
    let links = view["links"].as_array().unwrap();
    assert_eq!(links.len(), 5);
    assert_eq!(
        links
            .iter()
            .filter(|link| link["is_in_tree"] == true)
            .count(),
        4
    );
    assert!(links.iter().all(|link| link["round_trip_seconds"].is_f64()));

    let shown: Vec<bool> = column(&view["members"], "amounts")
        .as_array()
        .unwrap()
        .iter()
        .map(Value::is_object)
        .collect();
    assert_eq!(shown, [false, true, true, false, false]);
    assert_eq!(view["pools"][0]["users"].as_object().unwrap().len(), 2);
    assert_near(
        &view["pools"][0]["undisclosed_use"],
        &json!(9100.0 * 10.0 / 12.0),
        1e-6,
    );
    assert_says(
        &cluster.http(1, "GET /network"),
        &["application/json", "\"rate3\":"],
    );
    assert_says(
        &cluster.ask("n2", "status --network").out,
        &["rate3 = 900", "(not shared)", "n1 (10000)"],
    );
}

#[test]
fn trouble_is_named_and_what_is_stale_says_how_old_it_is() {
    let mut cluster = ring();
    cluster.edit(
        "n5",
        "uses = \"rate5\"",
        "uses = \"rate5\", provides = \"10000\"",
    );
    cluster.edit("n5", "rate5 <= 5000", "rate5 + typo <= 5000");
    cluster.ask("n5", "reload").succeeded();
    cluster.edit("n4", "4 * log(rate4)", "4 * secret(rate4)");
    cluster.ask("n4", "reload").assert_refused(&["secret"]);
    let view = await_view(&cluster, "n2", "three warnings", |view| {
        view["troubles"].as_array().unwrap().len() == 3
    });
    let troubles = view["troubles"].to_string();
    assert_says(
        &troubles,
        &[
            "n1 and n5 each provide 10000",
            "At n4: its last reload",
            "At n5: no utility",
        ],
    );
    assert!(!view.to_string().contains("secret"));

    cluster.kill("n3");
    let view = await_view(&cluster, "n2", "a held share", |view| {
        view["members"][2]["state"] == "held"
            && is_near(&view["pools"][0]["held"], &json!(900), 1e-6)
    });
    assert_eq!(view["troubles"][0]["nodes"], json!(["n3"]));
    assert_eq!(
        column(&view["members"], "is_stale"),
        json!([false, false, true, false, false])
    );
    assert!(view["members"][2]["age_seconds"].as_f64().unwrap() > 0.5);
    // A node that has never looked knows it only from its neighbours.
    assert_says(
        &cluster.ask("n1", "status --network").out,
        &["FAULT: Out of reach: n3", "not heard from"],
    );
}

#[test]
fn a_first_start_shows_who_has_yet_to_come() {
    let mut cluster = Cluster::new(&scenario("bandwidth"));
    cluster.start(&["s1", "s2"]);
    await_view(&cluster, "s1", "the absent node", |view| {
        column(&view["members"], "state") == json!(["waiting", "waiting", "absent"])
    });
}

#[test]
fn a_served_testbed_plays_its_events_and_runs_until_it_is_interrupted() {
    let event = "[[event]]\nat = '500ms'\nkill = 'n1'";
    let folder = Folder::with(format!("timeout = '1s'\n{}{event}", scenario("quota")));
    let mut command = folder.command("testbed s.toml --serve --json");
    let mut testbed = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut log = BufReader::new(testbed.stderr.take().unwrap())
        .lines()
        .map(Result::unwrap);
    let file = log
        .find_map(|line| {
            Some(
                line.split_once("n2 with --config ")?
                    .1
                    .split_once(';')?
                    .0
                    .to_owned(),
            )
        })
        .unwrap();
    eventually("the event", || {
        let view = folder
            .run(&format!("status --network --json --config {file}"))
            .json();
        (view["members"][0]["is_stale"] == true && view["members"][3]["amounts"].is_object())
            .then_some(())
    });
    assert!(testbed.try_wait().unwrap().is_none());
    kill_process(Pid::from_child(&testbed), Signal::INT).unwrap();
    let ran = Ran::from(testbed.wait_with_output().unwrap());
    assert!(ran.json()["status"].is_string());
    assert!(!std::path::Path::new(&file).exists());
}
