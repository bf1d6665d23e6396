//! A pool is neither exceeded nor forgotten, wherever a publication is interrupted.

use std::time::{Duration, Instant};

use mdo_node::files::Scenario;
use mdo_node::lab::simulate::simulate;
use rustix::process::Signal;
use serde_json::json;

use crate::common::tenants::{POOL, ROUNDING, Tenants, line, name, pool_scenario, ring};
use crate::common::{assert_near, assert_says};

/// How long to look out for a write that may never come. Missing one only makes a test easier.
const LOOKOUT: Duration = Duration::from_secs(6);

/// Returns as soon after a change as it can, to catch a node between two steps.
fn look_out_for_change<T: PartialEq>(before: T, read: impl Fn() -> T) {
    let began = Instant::now();
    while read() == before && began.elapsed() < LOOKOUT {
        std::thread::sleep(Duration::from_micros(500));
    }
}

#[test]
fn a_node_that_drops_a_pool_hands_its_share_over_once_wherever_a_link_is_cut() {
    const CHANGE_MS: u64 = 5000;
    const LATENCY_MS: u64 = 10;
    // Two relays behind the provider move the root of the tree away from the node that changes.
    let edges = vec![(4, 3), (3, 0), (0, 1), (1, 2)];
    let mut text = pool_scenario(&edges, &format!("impair.latency = '{LATENCY_MS}ms'"));
    text.truncate(text.find("[[node]]\nname = 'n3'").unwrap());
    text += &format!(
        "[[node]]\nname = 'n3'\n[[node]]\nname = 'n4'\n\
         [[event]]\nat = '{CHANGE_MS}ms'\nchange = 'n1'\nmaximize = '0'\nsubject_to = []\npools = []\n"
    );
    let run = |text: &str| simulate(&Scenario::parse(text).unwrap(), &mut ());
    let uncut = run(&text);
    assert_near(
        &json!(uncut.published[2]),
        &json!({ "r2": POOL / 2.0 }),
        1e-5,
    );

    // `seconds` runs from the first round, which comes some dozens of trips after the start.
    let end = (1e3 * uncut.seconds) as u64 + 50 * LATENCY_MS;
    for link in ["['n0', 'n1']", "['n1', 'n2']"] {
        for moment in (CHANGE_MS + 1..end).step_by(LATENCY_MS as usize) {
            let ending = run(&format!("{text}[[event]]\nat = '{moment}ms'\ncut = {link}"));
            let amounts = ending.published.iter().flat_map(|values| values.values());
            assert!(
                amounts.sum::<f64>() <= POOL + ROUNDING,
                "{link} cut at {moment} ms: {:?}",
                ending.published
            );
        }
    }
}

#[test]
fn a_provider_that_lost_its_state_and_died_while_rejoining_does_not_supply_twice() {
    for writes in 1..=3 {
        let mut tenants = Tenants::converged(line(2), "timeout = '2s'");
        tenants.set_weight(1, 3.0);
        tenants.await_amounts(&[300.0, 900.0]);
        let audit = tenants.audit(0..2);
        tenants.kill("n0");
        tenants.wipe(0);
        tenants.write_key(0, "maximize", "'9 * log(r0)'");
        // The delay leaves time to die between the provider's write and its neighbour's.
        tenants.edit("n0", "format = 1", "impair.latency = '50ms'");
        tenants.start(&["n0"]);
        let state = tenants.state_folder(0).join("state.json");
        let read = || std::fs::read(&state).ok();
        for _ in 0..writes {
            look_out_for_change(read(), read);
        }
        tenants.signal("n1", Signal::KILL);
        tenants.kill("n0");
        tenants.wait_for_exit("n1");

        tenants.launch([0]);
        look_out_for_change(tenants.amounts(), || tenants.amounts());
        tenants.launch([1]);
        tenants.await_amounts(&[900.0, 300.0]);
        audit.assert_within_pool();
    }
}

#[test]
fn interrupted_publications_leak_nothing_while_a_host_is_down() {
    let mut tenants = Tenants::converged(ring(5), "timeout = '2s'\nimpair.latency = '3ms'");
    let audit = tenants.audit(0..5);
    tenants.kill("n2");
    tenants.await_status("n0", json!({ "status": "holding", "missing": ["n2"] }));
    for (turn, weight) in [15.0, 1.0, 15.0, 1.0, 15.0, 5.0].into_iter().enumerate() {
        let before = tenants.amounts();
        tenants.set_weight(1, weight);
        look_out_for_change(before, || tenants.amounts());
        if turn % 2 == 0 {
            tenants.kill("n4");
            tenants.launch([4]);
        } else {
            tenants.set_weight(3, 2.0);
            tenants.set_weight(3, 1.0);
        }
    }
    tenants.await_amounts(&[120.0, 600.0, 240.0, 120.0, 120.0]);
    audit.assert_within_pool();
}

#[test]
fn status_and_metrics_say_how_much_is_out_of_reach() {
    let mut tenants = Tenants::converged(ring(4), "timeout = '1s'");
    tenants.kill("n2");
    for tenant in [0, 1, 3] {
        let wanted = json!({ "status": "holding", "held": { "api": 300 } });
        tenants.await_status(&name(tenant), wanted);
    }
    assert_says(&tenants.ask("n1", "status").out, &["held of api: 300"]);
    assert_says(
        &tenants.http(1, "GET /metrics"),
        &["mdo_pool_held{pool=\"api\"}"],
    );
}
