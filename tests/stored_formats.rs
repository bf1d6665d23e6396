//! What a release stored must open in every later one. Never rewrite the files in `cases/format-1`.

use std::process::Command;

use serde_json::json;

use crate::common::cluster::Cluster;
use crate::common::{Folder, Ran, assert_says, in_repository, scenario};

fn stored_node(change: fn(String) -> String) -> Cluster {
    let cluster = Cluster::new(&scenario("quota"));
    let mut copy = Command::new("cp");
    copy.arg("-R")
        .arg(in_repository("tests/cases/format-1/."))
        .arg(cluster.folder.path("net/n1"));
    Ran::from(copy.output().unwrap()).succeeded();
    cluster.edit("n1", "127.0.0.1:7400", "127.0.0.1:0");
    // The neighbours' addresses may be another program's here.
    let file = cluster.file("n1");
    cluster.set_file(
        "n1",
        &file
            .lines()
            .filter(|line| !line.starts_with("address"))
            .collect::<Vec<_>>()
            .join("\n"),
    );
    let state = "net/n1/node.state/state.json";
    cluster
        .folder
        .write(state, change(cluster.folder.read(state)));
    cluster
}

#[test]
fn a_node_file_and_state_of_format_1_open_whole() {
    let mut cluster = stored_node(|state| state);
    cluster.start(&["n1"]);
    let wanted = json!({ "status": "holding", "allocation": { "rate1": 9100.0 / 12.0 }, "missing": ["n2", "n5"] });
    cluster.await_status("n1", wanted);
}

#[test]
fn state_from_a_later_release_is_left_alone() {
    let cluster = stored_node(|state| state.replace("\"format\":1", "\"format\":2"));
    cluster.ask("n1", "run").assert_refused(&["state.json"]);
    assert_says(
        &cluster.folder.read("net/n1/node.state/state.json"),
        &["\"format\":2"],
    );
}

/// The key pair is the first test vector of RFC 8032.
#[test]
fn a_key_of_format_1_keeps_its_identity() {
    let folder = Folder::with("mdo1-private-nWGxne_9WmC6hEr0kuwsxERJxWl7MmkZcDusAxyuf2A\n");
    assert_eq!(
        folder.run("keygen --show s.toml").out,
        "mdo1-public-11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo\n"
    );
}
