//! What a release stored must open in every later one. Never rewrite the files in `cases/format-*`.

use std::process::Command;

use mdo_node::daemon::store::Stored;
use serde_json::json;

use crate::common::cluster::Cluster;
use crate::common::{Folder, Ran, in_repository, scenario};

fn stored_node(format: u32, change: fn(String) -> String) -> Cluster {
    let cluster = Cluster::new(&scenario("quota"));
    let mut copy = Command::new("cp");
    copy.arg("-R")
        .arg(in_repository(&format!("tests/cases/format-{format}/.")))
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
fn a_node_file_and_state_of_each_format_open_whole() {
    for format in [1, 2] {
        let mut cluster = stored_node(format, |state| state);
        let wanted = json!({ "status": "holding", "allocation": { "rate1": 9100.0 / 12.0 }, "missing": ["n2", "n5"] });
        cluster.start(&["n1"]);
        cluster.await_status("n1", wanted);
        cluster.ask("n1", "status --ready").succeeded();
    }
}

#[test]
fn state_of_format_1_is_stored_again_as_format_2_with_nothing_lost() {
    let old = std::fs::read(in_repository("tests/cases/format-1/node.state/state.json")).unwrap();
    let migrated = Stored::decode(&old).unwrap();
    let new = migrated.encode().unwrap();
    assert!(new.starts_with(br#"{"format":2,"#));
    assert_eq!(Stored::decode(&new), Ok(migrated));
}

#[test]
fn state_from_a_later_release_is_left_alone() {
    let cluster = stored_node(2, |state| state.replace("\"format\":2", "\"format\":3"));
    let state = || cluster.folder.read("net/n1/node.state/state.json");
    let before = state();
    cluster
        .ask("n1", "run")
        .assert_refused(&["state.json", "format 3"]);
    assert_eq!(state(), before);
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
