//! A pool is neither exceeded nor forgotten, wherever a publication is interrupted.

use mdo_node::files::Scenario;
use mdo_node::lab::simulate::simulate;
use serde_json::json;

use crate::common::tenants::{POOL, ROUNDING, Tenants, name, pool_scenario, ring};
use crate::common::{assert_near, assert_says, eventually};
use crate::fault_schedules::interrupt_at_each_write;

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
        let mut totals_seen = Vec::new();
        for moment in (CHANGE_MS + 1..end).step_by(LATENCY_MS as usize) {
            let ending = run(&format!("{text}[[event]]\nat = '{moment}ms'\ncut = {link}"));
            let amounts = ending.published.iter().flat_map(|values| values.values());
            let total: f64 = amounts.sum();
            assert!(
                total <= POOL + ROUNDING,
                "{link} cut at {moment} ms: {:?}",
                ending.published
            );
            totals_seen.push(total);
        }
        // A third of the pool changes hands, and at least half of that crosses each link.
        let is_in_flight = |total: &f64| *total < POOL * 0.9;
        assert!(
            totals_seen.iter().any(is_in_flight),
            "no cut of {link} met the share on its way"
        );
    }
}

#[test]
fn a_provider_that_lost_its_state_and_died_while_rejoining_does_not_supply_twice() {
    let script = r#"
        seed = 1
        latency_ms = 50
        hosts = 2
        edges = [[0, 1]]
        terms = [
          { user = { weight = 1.0, pools = [0] }, supplies = [{ pool = 0, amount = 12.0 }] },
          { user = { weight = 3.0, pools = [0] } },
        ]
        turns = [
          { nanoseconds = 0, host = 0, action = "quiet" },
          { nanoseconds = 0, host = 0, action = { edit = { user = { weight = 30.0, pools = [0] }, supplies = [{ pool = 0, amount = 12.0 }] } } },
          { nanoseconds = 0, host = 0, action = "lose_state" },
          { nanoseconds = 8000000000, writes = 0, host = 1, action = "kill" },
          { nanoseconds = 0, host = 0, action = "restart" },
          { nanoseconds = 0, host = 0, action = "quiet" },
        ]"#;
    // Each of the two hosts writes at least as it lowers or rejoins, and as it settles.
    assert!(interrupt_at_each_write(script) >= 4);
}

#[test]
fn a_restart_at_any_write_leaks_nothing_while_a_host_is_down() {
    let script = r#"
        seed = 1
        latency_ms = 3
        hosts = 5
        edges = [[0, 1], [1, 2], [2, 3], [3, 4], [4, 0]]
        terms = [
          { user = { weight = 1.0, pools = [0] }, supplies = [{ pool = 0, amount = 12.0 }] },
          { user = { weight = 1.0, pools = [0] } },
          { user = { weight = 1.0, pools = [0] } },
          { user = { weight = 3.0, pools = [0] } },
          { user = { weight = 1.0, pools = [0] } },
        ]
        turns = [
          { nanoseconds = 0, host = 0, action = "quiet" },
          { nanoseconds = 0, host = 2, action = "kill" },
          { nanoseconds = 0, host = 0, action = "quiet" },
          { nanoseconds = 0, host = 1, action = { edit = { user = { weight = 15.0, pools = [0] } } } },
          { nanoseconds = 8000000000, writes = 0, host = 4, action = "restart" },
          { nanoseconds = 0, host = 0, action = "quiet" },
        ]"#;
    // Three hosts lower their amounts, and one raises its own.
    assert!(interrupt_at_each_write(script) >= 4);
}

#[test]
fn daemons_that_restart_among_changes_leak_nothing_while_a_host_is_down() {
    let mut tenants = Tenants::converged(ring(5), "timeout = '2s'\nimpair.latency = '3ms'");
    let audit = tenants.audit(0..5);
    tenants.kill("n2");
    tenants.await_status("n0", json!({ "status": "holding", "missing": ["n2"] }));
    // The others divide what n2 does not hold.
    let held = POOL / 5.0;
    for (turn, weight) in [15.0, 1.0, 15.0, 1.0, 15.0, 5.0].into_iter().enumerate() {
        let before = tenants.amounts();
        tenants.set_weight(1, weight);
        let has_moved = |(now, before): (f64, &f64)| (now - before).abs() > 1.0;
        eventually("a share moves", || {
            tenants
                .amounts()
                .into_iter()
                .zip(&before)
                .any(has_moved)
                .then_some(())
        });
        if turn % 2 == 0 {
            tenants.kill("n4");
            tenants.launch([4]);
        } else {
            tenants.set_weight(3, 2.0);
            tenants.set_weight(3, 1.0);
        }
        let unit = (POOL - held) / (3.0 + weight);
        tenants.await_amounts(&[unit, weight * unit, held, unit, unit]);
    }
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
