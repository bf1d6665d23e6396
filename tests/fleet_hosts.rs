//! Fleets as real daemons, and in scenarios.

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::common::fleet::{Fleet, Host};
use crate::common::{Folder, assert_near, assert_says, eventually, read_json, scenario};

impl Fleet {
    fn new(addresses: usize, listed: usize) -> Fleet {
        let keys =
            "http = false\nmaximize = 'log(rate)'\npools = [{ name = 'api', uses = 'rate' }]";
        Fleet::with(keys, "provides = { api = 600 }", addresses, listed)
    }

    fn rate(&self, host: &Host) -> f64 {
        let output = read_json(self.folder.path(&format!("{}/allocation.json", host.name)));
        output
            .and_then(|output| output["allocation"]["rate"].as_f64())
            .unwrap_or(0.0)
    }

    #[track_caller]
    fn await_shares(&self, hosts: &[&Host], share: f64) {
        let has_it = |host: &&Host| (self.rate(host) - share).abs() < 0.01;
        eventually(&format!("shares of {share}"), || {
            hosts.iter().all(has_it).then_some(())
        });
    }

    /// It must show in the status, the network's view and the log.
    #[track_caller]
    fn await_trouble(&self, host: &Host, kind: &str, words: &str) {
        eventually(&format!("the trouble {kind}"), || {
            let status = self.ask(host, "status");
            let log = self.folder.read(&format!("{}.log", host.name));
            let view = self.ask(host, "status --network");
            let texts = [
                status["fleet"]["troubles"][kind].to_string(),
                view["troubles"].to_string(),
                log,
            ];
            texts.iter().all(|text| text.contains(words)).then_some(())
        });
    }
}

#[test]
fn hosts_come_and_go_with_nothing_edited_but_the_list() {
    let fleet = Fleet::new(3, 2);
    let mut a = fleet.start("a", 0);
    fleet.await_trouble(&a, "majority", &fleet.address(1));
    let b = fleet.start("b", 1);
    fleet.await_shares(&[&a, &b], 300.0);

    let c = fleet.start("c", 2);
    fleet.await_trouble(&c, "unlisted", "not on the list");
    fleet.list(0..3);
    fleet.await_shares(&[&a, &b, &c], 200.0);
    assert_eq!(
        fleet.ask(&c, "status --network")["pools"][0]["supply"],
        600.0
    );

    fleet.folder.write("hosts", "gateway\n");
    fleet.await_trouble(&c, "list", "line 1");
    drop(b);
    fleet.await_shares(&[&a, &c], 300.0);

    a.signal(Signal::TERM);
    assert!(eventually("its exit", || a.process.try_wait().unwrap()).success());
    assert_eq!(fleet.rate(&a), 0.0);
    fleet.await_shares(&[&c], 600.0);
}

#[test]
fn a_host_that_is_taken_off_the_list_leaves_and_can_come_back() {
    let fleet = Fleet::new(2, 2);
    let [a, b] = [fleet.start("a", 0), fleet.start("b", 1)];
    fleet.await_shares(&[&a, &b], 300.0);
    fleet.list(0..1);
    fleet.await_shares(&[&a], 600.0);
    assert_eq!(fleet.rate(&b), 0.0);
    fleet.list(0..2);
    fleet.await_shares(&[&a, &b], 300.0);
}

#[test]
fn a_secret_is_replaced_host_by_host_and_the_old_one_is_then_refused() {
    let fleet = Fleet::new(3, 3);
    let hosts = [0, 1, 2].map(|place| fleet.start(&format!("h{place}"), place));
    let [a, b, c] = &hosts;
    fleet.await_shares(&[a, b, c], 200.0);
    let (old, new) = (fleet.folder.read("secret"), "n".repeat(32));
    for secrets in [format!("{old}{new}"), new.clone()] {
        fleet.folder.write("secret", secrets);
        for host in [a, b] {
            assert_ne!(fleet.ask(host, "reload"), Value::Null);
        }
    }
    fleet.await_trouble(c, "secret", "another secret");
    fleet.await_shares(&[a, b], 300.0);
    assert_eq!(fleet.rate(c), 0.0);
    c.signal(Signal::HUP);
    fleet.await_shares(&[a, b, c], 200.0);
}

#[test]
fn every_engine_runs_a_fleet_whose_hosts_change() {
    let folder = Folder::with(scenario("fleet"));
    for engine in [
        "solve",
        "simulate --report r.html",
        "simulate --method admm",
        "testbed",
    ] {
        let result = folder
            .run(&format!("{engine} s.toml --json"))
            .succeeded()
            .json();
        let shares = json!({ "batch.rate": 300, "gateway3.rate": 100, "gateway5.rate": 100 });
        assert_near(&result["allocation"], &shares, 1e-5);
        assert_eq!(
            result["allocation"]["gateway2.rate"],
            Value::Null,
            "{engine}"
        );
    }
}

#[test]
fn slips_in_a_fleets_file_are_named() {
    let fleet = Fleet::new(1, 1);
    let (folder, good) = (&fleet.folder, fleet.folder.read("node.toml"));
    assert_says(&folder.run("check node.toml").succeeded().out, &["valid:"]);
    for (old, new, words) in [
        (
            "[fleet]",
            "[[neighbor]]\nname = 'b'\n[fleet]",
            "its own links",
        ),
        ("[fleet]", "[fleet]\nhosts = ['a:1']", "twice"),
        ("[fleet]", "release_after = 'never'\n[fleet]", "leased"),
        (
            "[fleet]",
            "[algorithm]\nmethod = 'multicast'\n[fleet]",
            "multicast",
        ),
        ("[fleet]", "output_file = 'secret'\n[fleet]", "overwrite"),
        ("hosts_file = \"hosts\"", "hosts = ['gateways']", "port"),
        ("hosts_file = \"hosts\"", "hosts_file = 'secret'", "line 1"),
        (
            "secret_file = \"secret\"",
            "secret_file = 'hosts'",
            "32 characters",
        ),
        ("api = 600", "api = -1", "at least 0"),
    ] {
        folder.write("node.toml", good.replace(old, new));
        let ran = folder.run("check node.toml");
        ran.assert_refused(&[words]);
        assert!(!ran.err.contains(folder.read("secret").trim()));
    }
    folder.write("node.toml", good.replace("api = 600", "apj = 600"));
    assert_says(
        &folder.run("check node.toml").succeeded().err,
        &["did you mean apj"],
    );
}
