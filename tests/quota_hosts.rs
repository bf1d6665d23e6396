//! Quotas on real daemons.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::Value;

use crate::common::cluster::Cluster;
use crate::common::fleet::{Fleet, Host};
use crate::common::{assert_says, eventually};

/// So slow that no token is made while a test runs.
const DAILY: &str = "[[quota]]\nname = 'api'\nlimit = '90/day'\nstarts_full = true\n";

fn send(fleet: &Fleet, place: usize, path: &str, body: &str) -> TcpStream {
    let mut stream = eventually("HTTP", || TcpStream::connect(fleet.address(place)).ok());
    stream
        .set_read_timeout(Some(Duration::from_secs(60)))
        .unwrap();
    let length = body.len();
    write!(
        stream,
        "POST {path} HTTP/1.1\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n{body}"
    )
    .unwrap();
    stream
}

fn post(fleet: &Fleet, place: usize, path: &str, body: &str) -> String {
    let mut answer = String::new();
    send(fleet, place, path, body)
        .read_to_string(&mut answer)
        .unwrap();
    answer
}

fn is_granted(fleet: &Fleet, place: usize, tokens: u32) -> bool {
    post(fleet, place, &format!("/take/api?n={tokens}"), "").starts_with("HTTP/1.1 200")
}

fn await_members(fleet: &Fleet, host: &Host, count: usize) {
    eventually("the members", || {
        let status = fleet.ask(host, "status");
        (status["status"] == "converged" && status["fleet"]["members"] == count).then_some(())
    });
}

fn stop(mut host: Host) {
    host.signal(Signal::TERM);
    assert!(eventually("its exit", || host.process.try_wait().unwrap()).success());
}

#[test]
fn a_days_tokens_pass_from_host_to_host_and_last_through_a_restart_but_not_a_crash() {
    let fleet = Fleet::with("", DAILY, 3, 3);
    let [a, b, c] = [0, 1, 2].map(|place| fleet.start(&format!("h{place}"), place));
    await_members(&fleet, &a, 3);
    eventually("a loan", || is_granted(&fleet, 0, 30).then_some(()));
    stop(a);
    stop(b);
    await_members(&fleet, &c, 1);
    assert!(is_granted(&fleet, 2, 20));
    stop(c);

    fleet.list(2..3);
    let c = fleet.start("h2", 2);
    await_members(&fleet, &c, 1);
    assert!(!is_granted(&fleet, 2, 41) && is_granted(&fleet, 2, 30));
    drop(c);
    let c = fleet.start("h2", 2);
    await_members(&fleet, &c, 1);
    assert!(!is_granted(&fleet, 2, 1));
}

#[test]
fn a_client_that_hangs_up_gives_up_its_place() {
    let fleet = Fleet::with("", DAILY, 1, 1);
    let host = fleet.start("h", 0);
    eventually("tokens", || is_granted(&fleet, 0, 50).then_some(()));
    let await_waiting = |count: u32| {
        let waiting = || fleet.ask(&host, "status")["limiters"]["api"]["waiting"] == count;
        eventually("the queue", || waiting().then_some(()));
    };
    let client = send(&fleet, 0, "/take/api?n=60&wait=12h", "");
    await_waiting(1);
    assert!(!is_granted(&fleet, 0, 1));
    assert_says(
        &post(&fleet, 0, "/take/api?n=30&wait=12h", ""),
        &["429", "retry-after: 4"],
    );
    drop(client);
    await_waiting(0);
    assert_says(
        &post(&fleet, 0, "/take/api", ""),
        &[
            "200 OK",
            "ratelimit-policy: \"api\";q=90;w=86400",
            "ratelimit: \"api\";r=39;t=960",
        ],
    );
}

#[test]
fn a_slip_in_a_request_takes_nothing_and_leaves_its_ticket_open() {
    let fleet = Fleet::with("", DAILY, 1, 1);
    let _host = fleet.start("h", 0);
    let granted = eventually("a ticket", || {
        let answer = post(&fleet, 0, "/take", r#"{"take": {"api": 80}}"#);
        serde_json::from_str::<Value>(answer.split_once("\r\n\r\n")?.1).ok()
    });
    for (body, status) in [
        (r#"{"take": {"api": 1, "api": 1}}"#, "400"),
        (r#"{"take": {"api": -1}}"#, "400"),
        (r#"{"take": {"api": 1}, "wait": "2s"}"#, "400"),
        (r#"{"take": {}}"#, "400"),
        (r#"{"take": {"api": 1, "other": 1}}"#, "404"),
    ] {
        assert_says(
            &post(&fleet, 0, "/take", body),
            &[&format!("HTTP/1.1 {status}")],
        );
    }
    let settle = |used: &str| {
        post(
            &fleet,
            0,
            "/settle",
            &format!(r#"{{"ticket": {}, "used": {used}}}"#, granted["ticket"]),
        )
    };
    for (used, status) in [
        (r#"{"apj": 5}"#, "400"),
        (r#"{"api": 5}"#, "200"),
        ("{}", "404"),
    ] {
        assert_says(&settle(used), &[&format!("HTTP/1.1 {status}")]);
    }
    assert!(!is_granted(&fleet, 0, 86) && is_granted(&fleet, 0, 84));
}

#[test]
fn limiters_that_are_wired_by_hand_borrow_along_a_line() {
    let node = |name: &str, uses: &str, provides: &str| {
        format!(
            "[[node]]\nname = '{name}'\nmaximize = 'log({name})'\npools = [{{ name = 'p', uses = '{uses}'{provides} }}]\n\
             limiter = {{ variable = '{name}', borrow = true }}\n"
        )
    };
    let nodes = [
        node("a", "a", ", provides = 400"),
        node("b", "b", ""),
        node("c", "c", ""),
        node("d", "2 * d", ""),
    ];
    let mut cluster = Cluster::new(&format!(
        "edges = [['a', 'b'], ['b', 'c'], ['c', 'd']]\n{}",
        nodes.concat()
    ));
    cluster.start(&["a", "b", "c", "d"]);
    eventually("a loan from afar", || {
        cluster
            .http(0, "GET /take/a?n=230")
            .contains("200 OK")
            .then_some(())
    });
    assert_says(
        &cluster.http(3, "GET /metrics"),
        &["mdo_tokens_lent_total{variable=\"d\"} 0"],
    );
}

#[test]
fn slips_in_a_quota_are_named() {
    let fleet = Fleet::with("", DAILY, 1, 1);
    let (folder, good) = (&fleet.folder, fleet.folder.read("node.toml"));
    assert_says(
        &folder.run("check node.toml").succeeded().out,
        &["quota_api", "hold 90"],
    );
    for (old, new, words) in [
        ("90/day", "90", "600/s"),
        ("starts_full = true", "burst = '1s'", "less than one token"),
        ("starts_full = true", "weight = 0", "1e-6"),
        ("starts_full = true", DAILY, "another quota"),
        ("[fleet]", "http = false\n[fleet]", "only over HTTP"),
    ] {
        folder.write("node.toml", good.replace(old, new));
        folder.run("check node.toml").assert_refused(&[words]);
    }
    for own in ["minimize = '(quota_api - 1)^2'", "maximize = '-(x - 1)^2'"] {
        folder.write("node.toml", format!("{own}\n{good}"));
        folder.run("check node.toml").succeeded();
    }
}
