//! A host that runs and is not well harms only itself.

use std::fs;
use std::time::Duration;

use rustix::fs::{CWD, Mode, mkfifoat};
use rustix::process::Signal;
use serde_json::json;

use crate::common::tenants::{ROUNDING, Tenants, line, ring};
use crate::common::{assert_says, eventually};

const TIMING: &str = "timeout = '1s'";
/// It fails for as long as the node's folder holds the file `broken`.
const AWAITED_HOOK: &str =
    "on_change = ['sh', '-c', 'test ! -e broken']\nwait_for_on_change = true";

/// Three tenants with 400 each, of which `n2` has a limiter, and waits for a hook that has just broken.
fn with_broken_hook(keys: &str) -> Tenants {
    let mut tenants = Tenants::new(ring(3), keys);
    let file = tenants.file("n2");
    tenants.set_file(
        "n2",
        &format!("{AWAITED_HOOK}\n{file}\n[[limiter]]\nvariable = 'r2'\n"),
    );
    tenants.launch(0..3);
    tenants.await_converged(0..3);
    tenants.await_status("n2", json!({ "applied": true }));
    tenants.folder.write("net/n2/broken", "");
    tenants
}

/// Whoever opens it waits for ever.
fn replace_with_pipe(tenants: &Tenants, name: &str) {
    let path = tenants.folder.path(name);
    fs::remove_file(&path).unwrap();
    mkfifoat(CWD, &path, Mode::RWXU).unwrap();
}

#[test]
fn nothing_is_given_away_until_the_hook_has_applied_it() {
    let tenants = with_broken_hook(TIMING);
    tenants.set_weight(1, 2.0);
    tenants.await_status("n2", json!({ "set_aside": "hook_pending" }));
    assert_says(&tenants.http(2, "GET /readyz"), &["503", "on_change"]);
    assert_says(&tenants.http(2, "GET /metrics"), &["\nmdo_ready 0"]);
    assert_eq!(tenants.ask("n2", "status --ready").code, Some(1));
    assert_says(&tenants.ask("n2", "leave").err, &["set itself aside"]);
    tenants.await_log("n1", "n2 is waiting for its `on_change`");
    tenants.await_status("n1", json!({ "missing": ["n2"] }));
    let amounts = tenants.amounts();
    assert!(amounts[0] + amounts[1] <= 800.0 + ROUNDING, "{amounts:?}");

    tenants.edit("n2", "test ! -e broken", "true");
    tenants.ask("n2", "reload").succeeded();
    tenants.await_amounts(&[300.0, 600.0, 300.0]);
    tenants.ask("n2", "status --ready").succeeded();
}

#[test]
fn a_start_waits_for_the_hook_too() {
    let mut tenants = with_broken_hook(TIMING);
    tenants.kill("n2");
    tenants.launch([2]);
    tenants.await_status("n2", json!({ "set_aside": "hook_pending" }));
    assert!(!tenants.log("n2").contains("connected to"));
    fs::remove_file(tenants.folder.path("net/n2/broken")).unwrap();
    tenants.await_converged(0..3);
}

#[test]
fn a_lease_ends_while_the_loop_waits() {
    let mut tenants = with_broken_hook("timeout = '1s'\nrelease_after = '6s'");
    tenants.set_weight(1, 2.0);
    tenants.await_amounts(&[400.0, 800.0, 0.0]);
    assert_says(&tenants.http(2, "GET /take/r2"), &["429"]);
    let status = tenants.await_status("n2", json!({ "set_aside": "hook_pending" }));
    assert_eq!(status["allocation"], json!({}));
    assert_says(status["withdrawn"].as_str().unwrap(), &["lease"]);
    tenants.signal("n2", Signal::TERM);
    tenants.wait_for_exit("n2").succeeded();
}

#[test]
fn a_reload_that_hangs_holds_up_neither_a_solve_nor_a_stop() {
    let mut tenants = Tenants::converged(line(2), TIMING);
    replace_with_pipe(&tenants, "net/n1/node.toml");
    tenants.signal("n1", Signal::HUP);
    tenants.set_pool(600.0);
    tenants.await_amounts(&[300.0, 300.0]);
    tenants.signal("n1", Signal::TERM);
    tenants.wait_for_exit("n1").succeeded();
}

#[test]
fn a_signal_ends_a_start_that_hangs() {
    let mut tenants = Tenants::converged(line(2), TIMING);
    tenants.kill("n1");
    replace_with_pipe(&tenants, "net/n1/node.state/state.json");
    tenants.start(&["n1"]);
    tenants.await_log("n1", "listens on");
    tenants.signal("n1", Signal::TERM);
    tenants.wait_for_exit("n1").succeeded();
}

#[test]
fn a_starved_node_sets_itself_aside_and_comes_back() {
    /// With the pause between two looks of `eventually`, it runs for a fortieth of the time.
    const STOPPED: Duration = Duration::from_millis(800);
    let tenants = Tenants::converged(ring(3), "timeout = '2s'");
    eventually("the node notice", || {
        tenants.signal("n2", Signal::STOP);
        std::thread::sleep(STOPPED);
        tenants.signal("n2", Signal::CONT);
        tenants
            .log("n2")
            .contains("too little processor time")
            .then_some(())
    });
    tenants.set_weight(1, 2.0);
    tenants.await_amounts(&[300.0, 600.0, 300.0]);
}

#[test]
fn an_old_copy_of_the_state_never_raises_the_output_file() {
    let mut tenants = Tenants::converged(line(2), TIMING);
    let state = "net/n1/node.state/state.json";
    let copy = tenants.folder.read(state);
    tenants.set_weight(0, 3.0);
    tenants.await_amounts(&[900.0, 300.0]);
    tenants.kill("n1");
    tenants.kill("n0");
    tenants.folder.write(state, copy);
    let audit = tenants.audit(0..2);
    tenants.launch([1]);
    tenants.await_log("n1", "old copy");
    tenants.launch([0]);
    tenants.await_converged(0..2);
    tenants.await_amounts(&[900.0, 300.0]);
    audit.assert_within_pool();
}
