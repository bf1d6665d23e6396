//! The commands around the daemon: `testbed`, `init`, `keygen` and `check`.

use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process, test_kill_process};
use serde_json::json;

use crate::common::{
    Folder, Ran, assert_near, assert_says, eventually, in_repository, read_json, scenario,
};

#[test]
fn the_testbed_prints_the_papers_optimum() {
    let ran = Folder::with(scenario("bandwidth"))
        .run("testbed s.toml")
        .succeeded();
    assert_says(&ran.out, &["converged", "s1", "0.2686", "0.7313", "1.731"]);
}

#[test]
fn the_papers_approximation_matches_the_reference() {
    let reference = read_json(in_repository("tests/cases/storage-inner.json")).unwrap();
    for engine in ["testbed", "simulate"] {
        let result = Folder::with(scenario("paper/storage"))
            .run(&format!("{engine} s.toml --json"))
            .succeeded()
            .json();
        assert_near(&result["nodes"], &reference["nodes"], 1e-8);
    }
}

/// A testbed that would run for hours, and its three daemons.
fn endless_testbed(folder: &Folder) -> (Child, Vec<Pid>) {
    let mut command =
        folder.command("testbed s.toml --json --method multicast --rounds 1000000 --latency 10ms");
    let testbed = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let daemons = eventually("three daemons", || {
        let listing = Ran::from(
            Command::new("ps")
                .args(["-A", "-o", "ppid=", "-o", "pid="])
                .output()
                .unwrap(),
        )
        .out;
        let pairs = listing
            .lines()
            .filter_map(|line| line.trim().split_once(' '));
        let children = pairs.filter(|pair| pair.0 == testbed.id().to_string());
        let pids: Vec<Pid> = children
            .filter_map(|pair| Pid::from_raw(pair.1.trim().parse().ok()?))
            .collect();
        (pids.len() == 3).then_some(pids)
    });
    (testbed, daemons)
}

#[test]
fn the_testbed_leaves_nothing_behind() {
    for interrupts in [true, false] {
        let folder = Folder::with(scenario("bandwidth"));
        let (testbed, daemons) = endless_testbed(&folder);
        let (target, signal) = if interrupts {
            (Pid::from_child(&testbed), Signal::INT)
        } else {
            (daemons[1], Signal::KILL)
        };
        kill_process(target, signal).unwrap();
        let ran = Ran::from(testbed.wait_with_output().unwrap());
        assert_eq!(ran.code, Some(if interrupts { 130 } else { 1 }));
        assert!(interrupts || ran.json()["status"] == "failed");
        assert!(
            daemons
                .into_iter()
                .all(|daemon| test_kill_process(daemon).is_err())
        );
        assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 1);
    }
}

#[test]
fn the_committed_compose_projects_are_what_init_writes() {
    for (name, source, published) in [
        ("bandwidth", "bandwidth", "s1"),
        ("storage", "storage", "n1"),
    ] {
        let folder = Folder::with(scenario(source));
        folder
            .run(&format!(
                "init s.toml --compose --publish {published} --out project"
            ))
            .succeeded();
        let mut diff = Command::new("diff");
        diff.arg("-r")
            .arg(folder.path("project"))
            .arg(in_repository(&format!("deploy/compose/{name}")));
        Ran::from(diff.output().unwrap()).succeeded();
    }
}

#[test]
fn init_writes_folders_for_hosts_and_replaces_nothing() {
    let folder = Folder::with(scenario("bandwidth"));
    let init = "init s.toml --out net --addresses a.example,[2001:db8::2]:9000,none";
    folder.run(init).succeeded();
    assert_says(
        &folder.read("net/s1/node.toml"),
        &["[2001:db8::2]:9000", "maximize = \"sqrt(x1)\""],
    );
    assert_eq!(
        folder.read("net/s2/node.toml").matches("address").count(),
        1
    );
    folder
        .run("check net/s1/node.toml net/s2/node.toml net/s3/node.toml")
        .succeeded();
    let key = folder.read("net/s1/node.key");
    folder.run(init).assert_refused(&["net"]);
    assert_eq!(folder.read("net/s1/node.key"), key);
}

#[test]
fn keygen_keeps_an_existing_key() {
    let folder = Folder::with("");
    let public = folder.run("keygen").succeeded().out;
    folder.run("keygen").assert_refused(&["node.key", "exists"]);
    assert_eq!(folder.run("keygen --show").succeeded().out, public);
}

#[test]
fn check_warns_of_likely_mistakes() {
    let text = "[[node]]\nname = 'a'\nmaximize = 'log(rate)'\nsubject_to = ['Rate <= 1']\npools = [{ name = 'p', uses = 'rate' }]";
    let ran = Folder::with(text).run("check s.toml").succeeded();
    assert_says(
        &ran.err,
        &[
            "no utility values the variable Rate",
            "differ only by case",
            "nobody provides the pool p",
        ],
    );
    let unstable =
        Folder::with(scenario("paper/bandwidth").replace("rounds = 1000", "rounds = 100000"));
    assert_says(&unstable.run("check s.toml").succeeded().err, &["unstable"]);
    assert_near(
        &Folder::with(scenario("abilene"))
            .run("check s.toml --json")
            .json(),
        &json!({ "warnings": [] }),
        0.0,
    );
}
