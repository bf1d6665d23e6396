//! Those present go on following changes, whatever the others do or fail to do.

use std::time::Duration;

use serde_json::json;

use crate::common::tenants::{POOL, ROUNDING, Tenants, line, name, ring};
use crate::common::{assert_says, eventually};

#[test]
fn a_lowered_pool_and_a_newcomer_are_served_while_changes_outpace_the_solves() {
    let mut edges = ring(5);
    edges.push((1, 5));
    let mut tenants = Tenants::new(edges, "impair.latency = '15ms'");
    let with_newcomer = tenants.unlist(1, 5);
    tenants.launch(0..6);
    tenants.await_converged(0..5);

    tenants.set_weight(3, 2.0);
    tenants.set_pool(POOL / 2.0);
    tenants.set_file("n1", &with_newcomer);
    tenants.ask("n1", "reload").succeeded();
    let mut weight = 2.0;
    eventually("the halved pool, with a share for the newcomer", || {
        weight += 0.001;
        tenants.set_weight(3, weight);
        std::thread::sleep(Duration::from_millis(50));
        let amounts = tenants.amounts();
        (amounts[5] > 0.0 && amounts.iter().sum::<f64>() <= POOL / 2.0 + ROUNDING).then_some(())
    });
}

#[test]
fn the_log_says_what_began_a_solve() {
    let tenants = Tenants::converged(line(3), "");
    tenants.set_weight(2, 2.0);
    tenants.await_log("n0", "n2 changed its file");
}

#[test]
fn an_unfinished_join_does_not_stop_the_members() {
    let mut tenants = Tenants::new(line(5), "timeout = '1s'");
    let with_newcomers = tenants.unlist(1, 2);
    tenants.launch(0..4);
    tenants.await_converged(0..2);
    tenants.set_file("n1", &with_newcomers);
    tenants.ask("n1", "reload").succeeded();
    tenants.await_log("n2", "connected to n1");

    tenants.set_pool(100.0);
    eventually("the lowered pool", || {
        ((tenants.amounts().iter().sum::<f64>() - 100.0).abs() < 0.01).then_some(())
    });
    tenants.launch([4]);
    tenants.await_amounts(&[20.0; 5]);
}

#[test]
fn a_host_with_an_empty_disk_rejoins_while_another_is_down() {
    let mut tenants = Tenants::converged(ring(5), "timeout = '1s'");
    let audit = tenants.audit(0..5);
    tenants.kill("n3");
    tenants.kill("n1");
    tenants.wipe(1);
    tenants.launch([1]);
    tenants.set_pool(640.0);
    tenants.await_amounts(&[100.0, 100.0, 100.0, 240.0, 100.0]);
    audit.assert_within_pool();
}

#[test]
fn a_first_start_names_the_host_that_is_down_at_every_node() {
    let mut tenants = Tenants::new(line(4), "timeout = '1s'");
    tenants.launch(0..3);
    for node in (0..3).map(name) {
        tenants.await_that(&node, "n3 missed", |status| {
            status["status"] == "waiting"
                && status["missing"].as_array().unwrap().contains(&json!("n3"))
        });
    }
    tenants.await_log("n0", "n3 (further away)");
    assert_says(&tenants.ask("n0", "status").out, &["n3"]);
    assert_eq!(tenants.amounts(), [0.0; 4]);
}

#[test]
fn a_first_start_goes_ahead_without_a_host_after_the_configured_time() {
    let mut tenants = Tenants::new(line(4), "timeout = '1s'\nrelease_after = '3s'");
    let audit = tenants.audit(0..4);
    tenants.launch(0..3);
    tenants.await_amounts(&[400.0, 400.0, 400.0, 0.0]);
    tenants.launch([3]);
    tenants.await_amounts(&[300.0; 4]);
    audit.assert_within_pool();
}

/// A folder in a file's place stops even root, whom permissions do not.
#[test]
fn a_node_that_cannot_write_does_not_join() {
    let mut tenants = Tenants::new(line(2), "");
    tenants.launch([0]);
    let folder = tenants.state_folder(1);
    for file in ["state.json", "allocation.json"] {
        let obstacle = folder.join(format!(".{file}.new"));
        std::fs::create_dir_all(&obstacle).unwrap();
        tenants.start(&["n1"]);
        let ran = tenants.wait_for_exit("n1");
        assert_ne!(ran.code, Some(0));
        assert_says(&ran.err, &[file, "cannot", "free space"]);
        assert!(!folder.join("state.json").exists());
        std::fs::remove_dir(obstacle).unwrap();
    }
    assert!(!tenants.log("n0").contains("connected to"));
    tenants.launch([1]);
    tenants.await_amounts(&[600.0; 2]);
}
