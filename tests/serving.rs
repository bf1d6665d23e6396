//! The limiter, the streams of allocations, and HTTP on a request's path.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::process::Stdio;
use std::time::Instant;

use serde_json::{Value, json};

use crate::common::cluster::Cluster;
use crate::common::{assert_near, assert_says, eventually, is_near};
use crate::parameters::PAIR;

fn started(limiter: &str) -> Cluster {
    let mut cluster = Cluster::new(&format!("{PAIR}{limiter}"));
    cluster.start(&["a", "b"]);
    cluster.await_status("b", json!({ "status": "converged" }));
    cluster
}

/// One connection that is kept alive, for responses without a body.
struct Taker(BufReader<TcpStream>);

impl Taker {
    fn take(&mut self, path: &str) -> String {
        let request = format!("POST /take/{path} HTTP/1.1\r\n\r\n");
        self.0.get_mut().write_all(request.as_bytes()).unwrap();
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            assert_ne!(self.0.read_line(&mut head).unwrap(), 0, "{head}");
        }
        head
    }

    fn is_granted(&mut self) -> bool {
        self.take("y").starts_with("HTTP/1.1 200")
    }
}

#[test]
fn the_limiter_keeps_to_the_published_amount_and_goes_on_while_holding() {
    let began = Instant::now();
    let mut cluster = started("limiter = { variable = 'y' }");
    let mut taker = Taker(BufReader::new(cluster.connect(1)));
    let mut granted = 0;
    while granted < 700 {
        granted += u32::from(taker.is_granted());
        assert!(began.elapsed().as_secs() < 90);
    }
    assert!(f64::from(granted) <= 500.0 * began.elapsed().as_secs_f64());
    assert_says(&taker.take("y?n=501&refuse=403"), &["403", "retry-after: "]);
    assert_says(
        &cluster.http(1, "GET /metrics"),
        &["mdo_tokens_taken_total{variable=\"y\"} 700"],
    );
    assert_says(&cluster.http(1, "GET /take/x"), &["404", "no limiter"]);

    cluster.ask("b", "set demand=0 --wait").succeeded();
    assert_says(&taker.take("y"), &["429", "retry-after: 1"]);
    cluster.ask("b", "set demand=50 --wait").succeeded();
    cluster.kill("a");
    cluster.await_status("b", json!({ "status": "holding" }));
    eventually("a token", || taker.is_granted().then_some(()));
}

#[test]
fn measured_demand_moves_the_shares_down_to_a_floor_and_back() {
    let cluster = started("limiter = { variable = 'y', demand = 'demand' }");
    cluster.edit("b", "y <= demand", "0.05 <= y <= demand");
    cluster.ask("b", "reload").succeeded();
    let amount = || cluster.published("b")["y"].as_f64().unwrap();
    eventually("an idle share", || (amount() < 1.0).then_some(()));
    let mut taker = Taker(BufReader::new(cluster.connect(1)));
    eventually("a fair share", || {
        taker.take("y?n=100");
        (amount() > 499.0).then_some(())
    });
    cluster.edit("b", "0.05 <= y", "40 <= y");
    cluster.ask("b", "reload").succeeded();
    eventually("the floor", || (amount() < 40.1).then_some(()));
}

#[test]
fn watchers_get_each_allocation_until_the_node_leaves() {
    let cluster = started("");
    let mut command = cluster
        .folder
        .command("watch --json --config net/b/node.toml");
    let mut watcher = command
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut stream = cluster.connect(1);
    stream.write_all(b"GET /watch HTTP/1.1\r\n\r\n").unwrap();
    let mut lines = BufReader::new(watcher.stdout.take().unwrap())
        .lines()
        .map(Result::unwrap);
    let events = BufReader::new(stream).lines().map(Result::unwrap);
    let mut events = events.filter_map(|line| Some(line.strip_prefix("data: ")?.to_owned()));
    let mut next = || {
        [lines.next(), events.next()]
            .map(|json| serde_json::from_str::<Value>(&json.unwrap()).unwrap()["allocation"].take())
    };
    for seen in next() {
        assert_near(&seen, &json!({ "y": 500 }), 1e-6);
    }
    cluster.ask("b", "set demand=20 --wait").succeeded();
    assert!(
        next()
            .iter()
            .all(|seen| is_near(seen, &json!({ "y": 20 }), 1e-6))
    );
    cluster.ask("b", "leave").succeeded();
    assert_eq!(next(), [json!({}), json!({})]);
    assert_eq!(watcher.wait().unwrap().code(), Some(1));
}

#[test]
fn half_closing_clients_are_answered() {
    let cluster = started("");
    for _ in 0..50 {
        let mut stream = cluster.connect(1);
        stream.write_all(b"GET /healthz HTTP/1.1\r\n\r\n").unwrap();
        stream.shutdown(Shutdown::Write).unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        assert_says(&response, &["200 OK"]);
    }
}

#[test]
fn idle_connections_give_way_and_leave_descriptors_for_the_state() {
    let mut cluster = Cluster::new(PAIR);
    cluster.start(&["a"]);
    cluster.start_under("b", "ulimit -n 400");
    cluster.await_status("b", json!({ "status": "converged" }));
    let mut idle: Vec<TcpStream> = (0..500).map(|_| cluster.connect(1)).collect();
    assert_says(&cluster.http(1, "GET /healthz"), &["200 OK"]);
    // The newest is still open, so nobody waited for a deadline.
    idle[499].set_nonblocking(true).unwrap();
    assert!(idle[499].read(&mut [0]).is_err());
    assert_eq!(idle[0].read(&mut [0]).unwrap(), 0);
    cluster.ask("b", "set demand=20 --wait").succeeded();
}
