//! `release_after`: those cut off from the supply let go before the others take over.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use mdo_node::daemon::store::Stored;
use rustix::process::Signal;
use serde_json::json;

use crate::common::tenants::{POOL, Tenants, line, pool_scenario};
use crate::common::{Folder, assert_near, assert_says, eventually, read_json};

const TIMING: &str = "timeout = '1s'\nrelease_after = '4s'";
const LONG_LEASE: &str = "timeout = '1s'\nrelease_after = '1h'";

#[test]
fn nodes_behind_a_dead_hub_let_go_before_the_provider_takes_all() {
    let mut tenants = Tenants::converged(vec![(0, 1), (1, 2), (1, 3)], TIMING);
    let audit = tenants.audit([0, 2, 3]);
    tenants.kill("n1");
    tenants.await_amounts(&[POOL, 300.0, 0.0, 0.0]);
    tenants.ask("n0", "status --ready").succeeded();

    tenants.launch([1]);
    tenants.await_amounts(&[300.0; 4]);
    tenants.ask("n2", "status --ready").succeeded();
    audit.assert_within_pool();
}

#[test]
fn a_node_that_boots_after_its_lease_never_shows_its_old_amounts() {
    let mut tenants = Tenants::converged(line(2), TIMING);
    tenants.kill("n1");
    tenants.await_amounts(&[POOL, 600.0]);
    tenants.kill("n0");
    tenants.edit("n1", "format = 1", "on_change = ['tee', '-a', 'shown']");
    tenants.launch([1]);
    assert_eq!(tenants.published("n1"), json!({}));
    let shown = eventually("the command run", || {
        Some(tenants.folder.read("net/n1/shown")).filter(|shown| !shown.is_empty())
    });
    assert!(!shown.contains("r1"), "{shown}");
    tenants.await_log("n1", "withdrew");
    let status = tenants.ask("n1", "status --ready");
    assert_eq!(status.code, Some(1));
    assert_says(&status.out, &["withdrew", "lease"]);
    assert_says(&tenants.http(1, "GET /readyz"), &["503", "withdrew"]);
}

#[test]
fn the_clock_of_a_lost_neighbour_survives_restarts() {
    /// Half the lease, so that a clock that began again at each start would never run out.
    const UPTIME: Duration = Duration::from_secs(2);
    let mut tenants = Tenants::converged(line(2), TIMING);
    tenants.kill("n1");
    tenants.await_log("n0", "lost n1");
    eventually("the share released", || {
        tenants.kill("n0");
        tenants.launch([0]);
        std::thread::sleep(UPTIME);
        tenants.has_amounts(&[POOL, 600.0]).then_some(())
    });
}

#[test]
fn status_and_metrics_show_the_lease_of_a_node_that_is_cut_off() {
    let mut tenants = Tenants::converged(line(2), LONG_LEASE);
    tenants.kill("n0");
    tenants.await_that("n1", "the lease", |status| {
        let left = status["lease_left_seconds"].as_f64();
        status["status"] == "holding" && left.is_some_and(|left| left < 3600.0)
    });
    assert_says(&tenants.ask("n1", "status").out, &["lease"]);
    assert_says(
        &tenants.http(1, "GET /metrics"),
        &["\nmdo_lease_left_seconds "],
    );
}

#[test]
fn the_lab_waits_out_a_lease_that_the_timeout_has_lengthened() {
    let scenario = pool_scenario(&line(3), "timeout = '10s'\nrelease_after = '1s'");
    let folder = Folder::with(scenario + "[[event]]\nat = '5s'\nkill = 'n2'");
    let ran = folder.run("simulate s.toml --json").succeeded();
    assert_near(
        &ran.json()["allocation"],
        &json!({ "r0": 600, "r1": 600 }),
        1e-5,
    );
}

#[test]
fn only_a_stopped_daemon_leaves_the_end_of_its_lease_in_the_output_file() {
    let mut tenants = Tenants::converged(line(2), LONG_LEASE);
    let output = tenants.state_folder(1).join("allocation.json");
    let expiry = || read_json(&output).unwrap().get("expires_at").cloned();
    assert_eq!(expiry(), None);
    tenants.signal("n1", Signal::TERM);
    tenants.wait_for_exit("n1").succeeded();
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap();
    let left = expiry().unwrap().as_f64().unwrap() - now.as_secs_f64();
    assert!((1800.0..3600.0).contains(&left), "{left}");
    tenants.launch([1]);
    assert_eq!(expiry(), None);
    assert!(tenants.has_amounts(&[600.0, 600.0]));
}

#[test]
fn a_reboot_ends_the_lease_until_the_lender_is_heard() {
    let mut tenants = Tenants::converged(line(2), LONG_LEASE);
    tenants.kill("n1");
    tenants.kill("n0");
    let path = "net/n1/node.state/state.json";
    let stored = Stored::decode(tenants.folder.read(path).as_bytes()).unwrap();
    let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap();
    let text = serde_json::to_string(&stored).unwrap();
    let rebooted: Stored = serde_json::from_str(&text.replace(boot.trim(), "another")).unwrap();
    tenants.folder.write(path, rebooted.encode().unwrap());
    tenants.launch([1]);
    assert_eq!(tenants.published("n1"), json!({}));
    tenants.launch([0]);
    tenants.await_amounts(&[600.0, 600.0]);
}

#[test]
fn a_large_solve_under_a_lease_runs_beside_the_loop() {
    let tenants = Tenants::converged(line(2), LONG_LEASE);
    let pools = "[{ name = 'api', uses = 'sum(y[i] for i in 1 to 299)' }]";
    tenants.write_key(1, "pools", pools);
    tenants.write_key(1, "subject_to", "[]");
    tenants.change(1, "maximize", "'sum(log(y[i]) for i in 1 to 299)'");
    tenants.await_status(
        "n0",
        json!({ "status": "converged", "allocation": { "r0": 4 } }),
    );
}
