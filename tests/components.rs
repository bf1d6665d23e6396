//! Parts of a problem that share nothing are solved apart, and a change costs only the part that it touches.

use std::time::Duration;

use mdo_node::files::Scenario;
use mdo_node::lab::simulator::{Notice, Simulator};
use mdo_proto::{Node, NodeConfig, SavedPatch, Status};
use serde_json::json;

use crate::common::cluster::Cluster;
use crate::common::{Folder, assert_near, eventually};

/// Three nodes on a line, of weights 1, 2 and 3, share each pool of 600. In the last pool a wants nothing,
/// which pins its variable.
fn many_pools(pools: usize, first_demand_of_c: u32) -> String {
    let mut text = "edges = [['a', 'b'], ['b', 'c']]\n".to_owned();
    for (weight, name) in (1..).zip(["a", "b", "c"]) {
        let mut demands = vec![1000; pools];
        match name {
            "a" => demands[pools - 1] = 0,
            "c" => demands[0] = first_demand_of_c,
            _ => {}
        }
        let supply = if name == "a" { ", provides = 600" } else { "" };
        let each = format!("i in 1 to {pools}");
        text += &format!(
            "[[node]]\nname = '{name}'\nparameters = {{ d = {demands:?} }}\n\
             maximize = 'sum({weight} * log({name}[i]) for {each})'\n\
             subject_to = ['{name}[i] <= d[i] for {each}']\n\
             pools = [{{ name = 'p[i]', uses = '{name}[i]', for = '{each}'{supply} }}]\n"
        );
    }
    text
}

fn configs(text: &str) -> Vec<NodeConfig> {
    let scenario = Scenario::parse(text).unwrap();
    let nodes = scenario.nodes.iter();
    nodes.map(|node| scenario.node_config(node)).collect()
}

struct Network(Simulator);

impl Network {
    fn converged(text: &str) -> Network {
        let mut simulator = Simulator::new(1);
        for config in configs(text) {
            simulator.add_host(config);
        }
        (0..3).for_each(|host| simulator.start(host));
        let mut network = Network(simulator);
        network.settle();
        network
    }

    /// Returns the bytes sent.
    fn settle(&mut self) -> usize {
        let mut bytes = 0;
        let until = self.0.now() + Duration::from_secs(10);
        let mut count = |_: Duration, _: usize, _: &Node, notice: Notice| {
            if let Notice::Sent(frame) = notice {
                bytes += frame.encoded_len();
            }
        };
        while self.0.step(until, &mut count) {}
        for host in 0..3 {
            let outcome = self.0.node(host).unwrap().outcome().unwrap();
            assert_eq!(outcome.status, Status::Converged, "{:?}", outcome.reason);
        }
        bytes
    }

    fn reload(&mut self, host: usize, text: &str) {
        self.0.reload(host, configs(text).swap_remove(host));
    }

    /// As published, and as the outcomes say.
    #[track_caller]
    fn assert_pool(&self, pool: usize, wanted: [f64; 3]) {
        for (host, name) in ["a", "b", "c"].into_iter().enumerate() {
            let variable = format!("{name}[{pool}]");
            let published = self.0.disk(host).unwrap().published();
            let outcome = self.0.node(host).unwrap().outcome().unwrap();
            let found = [&published, &outcome.allocation].map(|amounts| amounts[&*variable]);
            let is_right = |found: &f64| (found - wanted[host]).abs() < 1e-3;
            assert!(found.iter().all(is_right), "{variable}: {found:?}");
        }
    }
}

#[test]
fn a_change_sends_and_stores_no_more_among_many_pools_than_among_few() {
    let [(few_bytes, few_entries), (many_bytes, many_entries)] = [4, 400].map(|pools| {
        let mut network = Network::converged(&many_pools(pools, 1000));
        let before = [0, 1, 2].map(|host| network.0.disk(host).unwrap().clone());
        network.reload(2, &many_pools(pools, 150));
        let bytes = network.settle();
        network.assert_pool(1, [150.0, 300.0, 150.0]);
        network.assert_pool(2, [100.0, 200.0, 300.0]);
        network.assert_pool(pools, [0.0, 240.0, 360.0]);
        let mut entries = 0;
        for (host, before) in before.into_iter().enumerate() {
            let after = network.0.disk(host).unwrap();
            let patch = SavedPatch::between(&before, after).unwrap();
            entries += patch.entries();
            assert_eq!(patch.apply(before), *after);
        }
        (bytes, entries)
    });
    // A component's number may take another byte.
    assert!(many_bytes < few_bytes + 20, "{few_bytes}, {many_bytes}");
    assert_eq!(many_entries, few_entries);
}

#[test]
fn changes_at_two_nodes_at_once_both_take_effect() {
    let text = many_pools(4, 1000);
    let mut network = Network::converged(&text);
    network.reload(0, &text.replace("[1000, 1000,", "[1000, 50,"));
    network.reload(2, &many_pools(4, 150));
    network.settle();
    network.assert_pool(1, [150.0, 300.0, 150.0]);
    network.assert_pool(2, [50.0, 220.0, 330.0]);
    network.assert_pool(3, [100.0, 200.0, 300.0]);
}

#[test]
fn a_change_that_is_undone_before_its_solve_gives_back_what_it_lowered() {
    let text = many_pools(4, 1000);
    let mut network = Network::converged(&text);
    network.reload(2, &text.replace("uses = 'c[i]'", "uses = '2 * c[i]'"));
    network.reload(2, &text);
    network.settle();
    network.assert_pool(1, [100.0, 200.0, 300.0]);
}

#[test]
fn a_demand_that_leaves_zero_is_served() {
    let text = many_pools(4, 1000);
    let mut network = Network::converged(&text);
    network.reload(0, &text.replace("1000, 0]", "1000, 50]"));
    network.settle();
    network.assert_pool(4, [50.0, 220.0, 330.0]);
}

#[test]
fn a_large_state_is_stored_as_a_patch_and_read_back_or_found_damaged() {
    let mut cluster = Cluster::new(&many_pools(400, 1000));
    cluster.start(&["a", "b", "c"]);
    cluster.await_status("c", json!({"status": "converged"}));
    cluster.ask("c", "set d[1]=150 --wait").succeeded();
    let changed = json!({"allocation": {"b[1]": 300, "b[2]": 200}});
    cluster.await_status("b", changed.clone());
    let [state, base] = ["state", "base"].map(|name| format!("net/b/node.state/{name}.json"));
    let sizes = [&state, &base].map(|path| cluster.folder.read(path).len());
    assert!(20 * sizes[0] < sizes[1], "{sizes:?}");

    for node in ["a", "b", "c"] {
        cluster.kill(node);
    }
    let patch = cluster.folder.read(&state);
    let whole = cluster.folder.read(&base);
    cluster.start(&["b"]);
    cluster.await_status("b", changed);

    cluster.kill("b");
    let whole = whole.replacen("\"sha256\":\"", "\"sha256\":\"A", 1);
    cluster.folder.write(&state, patch);
    cluster.folder.write(&base, whole);
    cluster.start(&["b"]);
    cluster.await_log("b", "is damaged");
    eventually("nothing published", || {
        (cluster.published("b") == json!({})).then_some(())
    });
}

#[test]
fn the_verdict_on_the_network_follows_from_those_on_its_components() {
    let status = |limits_of_b: &str| {
        let text = format!(
            "edges = [['a', 'b']]\n[[node]]\nname = 'a'\nmaximize = 'x + log(y)'\nsubject_to = ['y >= 2']\n\
             [[node]]\nname = 'b'\nsubject_to = [{limits_of_b}]"
        );
        Folder::with(text).run("simulate s.toml --json").json()["status"].clone()
    };
    assert_eq!(status("'x <= 1', 'y <= 3'"), "converged");
    assert_eq!(status("'y <= 3'"), "unbounded");
    assert_eq!(status("'y <= 1'"), "infeasible");
}

#[test]
fn a_component_without_a_utility_is_solved_beside_one_that_has_one() {
    let text = "edges = [['a', 'b']]\n[[node]]\nname = 'a'\nmaximize = '1e9 * x'\nsubject_to = ['y >= 2']\n\
                [[node]]\nname = 'b'\nsubject_to = ['x <= 5', 'y <= 1e20']";
    let result = Folder::with(text).run("simulate s.toml --json").json();
    let wanted = json!({"status": "converged", "method": "newton", "allocation": {"x": 5}});
    assert_near(&result, &wanted, 1e-5);
    assert!((2.0..=1e20).contains(&result["allocation"]["y"].as_f64().unwrap()));
}

#[test]
fn auto_keeps_to_newton_on_a_wide_link_where_admm_would_crawl() {
    let text = "edges = [['grid', 'home']]\n\
        [[node]]\nname = 'grid'\nminimize = 'sum((1 + t / 100) * g[t] + g[t]^2 for t in 1 to 301)'\n\
        pools = [{ name = 'bus[t]', provides = 'g[t]', for = 't in 1 to 301' }]\n\
        [[node]]\nname = 'home'\nminimize = 'sum(c[t]^2 for t in 1 to 301)'\nfree = ['c']\n\
        subject_to = ['s[1] == 5', 's[t + 1] == s[t] + c[t] for t in 1 to 301']\n\
        pools = [{ name = 'bus[t]', uses = '1 + c[t]', for = 't in 1 to 301' }]";
    let result = Folder::with(text).run("simulate s.toml --json").json();
    assert_near(
        &result,
        &json!({"status": "converged", "method": "newton"}),
        0.0,
    );
}
