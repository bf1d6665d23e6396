//! What real hosts do to a daemon: slow disks and links, hooks that fail or shout, logs that nobody reads.

use std::fs::{self, Permissions};
use std::io::Read;
use std::net::UdpSocket;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::time::{Duration, Instant};

use rustix::fs::{CWD, Mode, OFlags, mkfifoat};
use rustix::process::Signal;
use serde_json::json;

use crate::common::cluster::Cluster;
use crate::common::{Folder, assert_says, eventually, read_json};

const PAIR: &str = "edges = [['a', 'b']]
[[node]]
name = 'a'
parameters = { supply = 600 }
maximize = 'log(x)'
pools = [{ name = 'p', uses = 'x', provides = 'supply' }]
[[node]]
name = 'b'
maximize = 'log(y)'
pools = [{ name = 'p', uses = 'y' }]";

fn with_key(key: &str) -> Cluster {
    let cluster = Cluster::new(&format!("timeout = '1s'\n{PAIR}"));
    cluster.edit("b", "key_file", &format!("{key}\nkey_file"));
    cluster
}

fn start_and_converge(cluster: &mut Cluster) {
    cluster.start(&["a", "b"]);
    cluster.await_status("b", json!({ "status": "converged" }));
}

fn pipe_at(cluster: &Cluster, name: &str) -> std::path::PathBuf {
    let path = cluster.folder.path(name);
    let _ = fs::remove_file(&path);
    mkfifoat(CWD, &path, Mode::RWXU).unwrap();
    path
}

#[test]
fn a_node_that_waits_for_its_disk_stays_connected_and_answers() {
    let mut cluster = with_key("");
    start_and_converge(&mut cluster);
    // The loop blocks in reading its file until somebody writes to the pipe.
    let text = cluster.file("b").replace("log(y)", "2 * log(y)");
    let file = pipe_at(&cluster, "net/b/node.toml");
    cluster.signal("b", Signal::HUP);
    eventually("a step of four timeouts", || {
        let reply = cluster.http(1, "GET /status");
        let status: serde_json::Value =
            serde_json::from_str(reply.split_once("\r\n\r\n")?.1).ok()?;
        (status["busy_seconds"].as_f64()? > 4.0).then_some(())
    });
    assert_says(&cluster.http(1, "GET /healthz"), &["200 OK"]);
    assert!(
        !cluster
            .ask("a", "status --network")
            .out
            .contains("b      silent")
    );
    fs::write(file, text).unwrap();
    cluster.await_status(
        "a",
        json!({ "status": "converged", "allocation": { "x": 200 } }),
    );
    for node in ["a", "b"] {
        assert_eq!(
            cluster.log(node).matches("connected to").count(),
            1,
            "{node}"
        );
    }
}

#[test]
fn a_frame_may_take_longer_than_the_timeout() {
    let flows: Vec<String> = (0..1200)
        .map(|flow| format!("a_flow_with_a_long_name_{flow}"))
        .collect();
    let mut cluster = Cluster::new(&format!(
        "timeout = '1s'\nedges = [['a', 'b']]\nimpair.rate = '64kbit'
         node = [{{ name = 'a', maximize = '{0}' }}, {{ name = 'b', subject_to = ['{0} <= 100'] }}]",
        flows.join(" + ")
    ));
    cluster.start(&["a", "b"]);
    for node in ["a", "b"] {
        eventually("a long frame", || {
            let status = cluster.await_that(node, "an answer", |_| true);
            let link = &status["neighbors"][0];
            (link["bytes_received"].as_u64()? + link["bytes_sent"].as_u64()? > 40_000).then_some(())
        });
        assert_eq!(
            cluster.log(node).matches("connected to").count(),
            1,
            "{node}"
        );
    }
}

#[test]
fn a_node_that_has_left_is_hardly_dialled() {
    let mut cluster = with_key("");
    start_and_converge(&mut cluster);
    cluster.ask("b", "leave").succeeded();
    cluster.wait_for_exit("b");
    let ear = UdpSocket::bind(("127.0.0.1", cluster.base_port + 1)).unwrap();
    ear.set_read_timeout(Some(Duration::from_millis(100)))
        .unwrap();
    let (began, mut handshakes) = (Instant::now(), 0);
    while began.elapsed() < Duration::from_secs(3) {
        handshakes += usize::from(ear.recv(&mut [0; 2000]).is_ok_and(|length| length >= 1200));
    }
    assert!(handshakes < 10, "{handshakes}");
}

#[test]
fn a_failed_hook_is_repeated_and_shown_until_it_succeeds() {
    let mut cluster = with_key("on_change = ['sh', '-c', 'test -e mended && cat > applied']");
    start_and_converge(&mut cluster);
    let status = cluster.await_that("b", "two failures", |status| {
        status["totals"]["on_change_failures"].as_u64() >= Some(2)
    });
    assert_eq!(status["applied"], false);
    assert_says(
        &cluster.http(1, "GET /metrics"),
        &["mdo_allocation_applied 0"],
    );
    cluster.folder.write("net/b/mended", "");
    cluster.await_status("b", json!({ "applied": true, "warnings": [] }));
    assert_says(&cluster.folder.read("net/b/applied"), &["\"y\":"]);
}

#[test]
fn a_stop_waits_for_the_hook() {
    let mut cluster = with_key(
        "on_change = ['sh', '-c', 'touch began; while ! test -e go; do sleep 0.05; done; touch ended']",
    );
    start_and_converge(&mut cluster);
    eventually("the hook", || {
        cluster.folder.path("net/b/began").exists().then_some(())
    });
    cluster.signal("b", Signal::TERM);
    cluster.await_log("b", "waiting for `on_change`");
    cluster.folder.write("net/b/go", "");
    assert_eq!(cluster.wait_for_exit("b").code, Some(0));
    assert!(cluster.folder.path("net/b/ended").exists());
}

#[test]
fn a_hook_cannot_fill_the_log() {
    let mut cluster = with_key("on_change = ['sh', '-c', 'yes shout | head -c 50000000']");
    start_and_converge(&mut cluster);
    cluster.await_status("b", json!({ "applied": true }));
    cluster.await_log("b", "are dropped");
    assert!(cluster.log("b").len() < 20_000);
}

#[test]
fn a_log_that_nobody_reads_stops_nothing() {
    let mut cluster = with_key("");
    let path = pipe_at(&cluster, "log");
    let pipe = rustix::fs::open(&path, OFlags::RDWR | OFlags::NONBLOCK, Mode::empty()).unwrap();
    while rustix::io::write(&pipe, &[b'\n'; 1]).is_ok() {}
    cluster.start(&["a"]);
    cluster.start_under("b", "exec 2>log");
    cluster.await_status("b", json!({ "status": "converged" }));
    cluster.ask("a", "set supply=100 --wait").succeeded();
    cluster.await_status("b", json!({ "allocation": { "y": 50 } }));
    let (mut pipe, mut log) = (fs::File::from(pipe), String::new());
    eventually("the lines that waited", || {
        let _ = pipe.read_to_string(&mut log);
        log.contains("y = 50").then_some(())
    });
}

#[test]
fn the_output_file_may_be_a_link_but_not_to_the_key() {
    let mut cluster = with_key("output_file = 'link'");
    symlink("amounts.json", cluster.folder.path("net/b/link")).unwrap();
    start_and_converge(&mut cluster);
    assert!(
        read_json(cluster.folder.path("net/b/amounts.json")).unwrap()["allocation"]["y"].is_f64()
    );
    symlink("node.key", cluster.folder.path("net/b/trap")).unwrap();
    cluster.edit("b", "'link'", "'trap'");
    cluster
        .ask("b", "reload")
        .assert_refused(&["would overwrite the key"]);
}

#[test]
fn a_key_is_written_whole_or_not_at_all_and_should_be_private() {
    let cluster = with_key("");
    let key = cluster.folder.path("net/b/node.key");
    fs::write(&key, "").unwrap();
    let script = "trap '' XFSZ; ulimit -f 0; exec \"$0\" keygen net/b/new.key";
    let mut full_disk = std::process::Command::new("sh");
    full_disk
        .args(["-c", script, env!("CARGO_BIN_EXE_mdo-node")])
        .current_dir(cluster.folder.path(""));
    assert_eq!(full_disk.output().unwrap().status.code(), Some(2));
    assert_eq!(
        fs::read_dir(cluster.folder.path("net/b")).unwrap().count(),
        2
    );
    cluster.folder.run("keygen net/b/node.key").succeeded();
    assert_eq!(cluster.folder.run("check net/b/node.toml").err, "");
    fs::set_permissions(&key, Permissions::from_mode(0o644)).unwrap();
    assert_says(
        &cluster.folder.run("check net/b/node.toml").err,
        &["chmod 600"],
    );
}

#[test]
fn every_plain_setting_can_come_from_the_environment() {
    let mut cluster = with_key("");
    let listen = format!("127.0.0.1:{}", cluster.base_port + 1);
    cluster.edit("b", &format!("listen = \"{listen}\""), "");
    cluster.start(&["a"]);
    cluster.start_under("b", &format!("export MDO_LISTEN={listen} MDO_OUTPUT_FILE=out.json MDO_SHARE_AMOUNTS=true MDO_TIMOUT=1s"));
    cluster.await_status("b", json!({ "status": "converged" }));
    cluster.ask("b", "reload").succeeded();
    assert!(cluster.folder.path("net/b/out.json").exists());
    assert_says(&cluster.ask("a", "status --network").out, &["y = 300"]);
    cluster.await_log("b", "did you mean MDO_TIMEOUT?");
    for (name, value) in [
        ("MDO_ROUNDS", "2.6"),
        ("MDO_LISTEN", "7400"),
        ("MDO_LOSS", "200%"),
        ("MDO_SHARE_AMOUNTS", "yes"),
    ] {
        let ran = cluster
            .folder
            .command("check net/a/node.toml")
            .env(name, value)
            .output()
            .unwrap();
        crate::common::Ran::from(ran).assert_refused(&[name]);
    }
}

#[test]
fn large_compose_projects_get_subnets_of_their_own() {
    let nodes: String = (0..23)
        .map(|node| format!("[[node]]\nname = 'n{node}'\n"))
        .collect();
    let edges: String = (1..23).map(|node| format!("['n0', 'n{node}'],")).collect();
    let folder = Folder::with(format!("edges = [{edges}]\n{nodes}"));
    let first_subnet = |name: &str, flags: &str| {
        folder
            .run(&format!("init s.toml --compose --out {name} {flags}"))
            .succeeded();
        let yaml = folder.read(&format!("{name}/compose.yaml"));
        yaml.split("subnet: ")
            .nth(1)
            .unwrap()
            .split('/')
            .next()
            .unwrap()
            .to_owned()
    };
    let picked = ["one", "two", "three"].map(|name| first_subnet(name, ""));
    assert!(picked[0] != picked[1] || picked[1] != picked[2]);
    assert_eq!(first_subnet("four", "--subnet 10.9.0.0"), "10.9.0.0");
}
