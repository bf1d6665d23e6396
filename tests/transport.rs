//! A rogue `s1` meets a real `s2` over QUIC. It is refused and logged, and the run goes on.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use mdo_node::files::NodeFile;
use mdo_node::keys::PrivateKey;
use mdo_node::net::greeting::{Greeted, Introducer};
use mdo_node::net::tls::Credentials;
use mdo_proto::{Frame, Name, Node, Output};
use serde_json::json;

use crate::common::cluster::Cluster;
use crate::common::{in_repository, read_json, scenario};

fn waiting_for_s1() -> Cluster {
    let mut cluster = Cluster::new(&(scenario("bandwidth") + "[algorithm]\nmethod = 'multicast'"));
    cluster.start(&["s2", "s3"]);
    cluster.await_log("s2", "listens");
    cluster
}

/// Starts the real `s1`, after which the run must end as an undisturbed one does.
fn assert_run_goes_on(mut cluster: Cluster) {
    cluster.start(&["s1"]);
    let reference = read_json(in_repository("tests/cases/bandwidth-multicast.json")).unwrap();
    for node in ["s1", "s2", "s3"] {
        cluster.await_status(
            node,
            json!({ "status": "finished", "iterate": reference["nodes"][node]["iterate"] }),
        );
    }
}

fn key_of(cluster: &Cluster, node: &str) -> PrivateKey {
    PrivateKey::load(&cluster.folder.path(&format!("net/{node}/node.key"))).unwrap()
}

async fn dial(cluster: &Cluster, key: &PrivateKey, name: &str) -> Option<Greeted> {
    let target = key_of(cluster, "s2").public;
    let endpoint = quinn::Endpoint::client("127.0.0.1:0".parse().unwrap()).unwrap();
    let config = Credentials::new(key).unwrap().client(target).unwrap();
    let address = SocketAddr::from(([127, 0, 0, 1], cluster.base_port + 1));
    let connection = endpoint
        .connect_with(config, address, "mdo-node")
        .unwrap()
        .await
        .ok()?;
    Introducer {
        name: name.into(),
        incarnation: 1,
    }
    .greet(connection, &HashMap::from([(target, "s2".into())]))
    .await
    .ok()
}

#[tokio::test]
async fn only_the_holder_of_a_pinned_key_under_its_own_name_gets_in() {
    let cluster = waiting_for_s1();
    let mut pretender = PrivateKey::generate().unwrap();
    pretender.public = key_of(&cluster, "s1").public;
    for (key, complaint) in [
        (PrivateKey::generate().unwrap(), "unknown key"),
        (
            key_of(&cluster, "s3"),
            "the key pinned for s3 was presented under the name \"s1\"",
        ),
        (pretender, "without its private key"),
    ] {
        assert!(dial(&cluster, &key, "s1").await.is_none());
        cluster.await_log("s2", complaint);
    }
    assert!(
        dial(&cluster, &key_of(&cluster, "s1"), "s1")
            .await
            .is_some()
    );
    assert_run_goes_on(cluster);
}

type Spoiler = fn(&mut Vec<u8>);

/// Plays `s1` faithfully up to its first iterate, whose bytes it spoils.
async fn send_spoiled_iterate(cluster: &Cluster, spoil: Spoiler) {
    let mut link = dial(cluster, &key_of(cluster, "s1"), "s1").await.unwrap();
    let config = NodeFile::load(&cluster.folder.path("net/s1/node.toml"))
        .unwrap()
        .node_config();
    let (mut node, peer, now): (_, Name, _) = (
        Node::new(config, None, rand::random(), Duration::ZERO),
        Arc::from("s2"),
        Duration::ZERO,
    );
    node.handle_connected(&peer, now);
    let mut received = Vec::new();
    loop {
        while let Some(output) = node.poll_output() {
            let Output::Send(_, frame) = output else {
                continue;
            };
            let mut bytes = Vec::new();
            frame.encode(&mut bytes).unwrap();
            if frame.is_round() {
                spoil(&mut bytes);
                link.send.write_all(&bytes).await.unwrap();
                link.send.finish().unwrap();
                link.connection.closed().await;
                return;
            }
            link.send.write_all(&bytes).await.unwrap();
        }
        received.extend(
            link.receive
                .read_chunk(usize::MAX, true)
                .await
                .unwrap()
                .unwrap()
                .bytes,
        );
        while let Some((frame, length)) = Frame::decode(&received).unwrap() {
            received.drain(..length);
            node.handle_frame(&peer, frame, now).unwrap();
        }
    }
}

#[tokio::test]
async fn bad_frames_are_refused() {
    let cluster = waiting_for_s1();
    let spoilers: [(Spoiler, _); 4] = [
        (|bytes| bytes[..4].fill(0xff), "refused an oversized frame"),
        (
            |bytes| bytes.truncate(bytes.len() - 5),
            "refused a truncated frame",
        ),
        // The length and the frame's kind come before its number.
        (|bytes| bytes[5] += 1, "refused an out-of-sequence frame"),
        (
            |bytes| {
                bytes
                    .iter_mut()
                    .rev()
                    .take(9)
                    .skip(1)
                    .for_each(|byte| *byte = 0xff)
            },
            "refused a frame with a non-finite",
        ),
    ];
    for (spoil, complaint) in spoilers {
        tokio::time::timeout(
            Duration::from_secs(60),
            send_spoiled_iterate(&cluster, spoil),
        )
        .await
        .unwrap();
        cluster.await_log("s2", complaint);
    }
    assert_run_goes_on(cluster);
}

#[tokio::test]
async fn junk_and_strangers_neither_stop_the_run_nor_flood_the_log() {
    let cluster = waiting_for_s1();
    let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut packet = [0; 1200];
    for number in 0..5000 {
        rand::fill(&mut packet);
        socket
            .send_to(
                &packet[..1 + number % 1200],
                ("127.0.0.1", cluster.base_port + 1),
            )
            .unwrap();
    }
    for _ in 0..100 {
        assert!(
            dial(&cluster, &PrivateKey::generate().unwrap(), "s1")
                .await
                .is_none()
        );
    }
    assert!(cluster.log("s2").lines().count() < 50);
    assert_run_goes_on(cluster);
}
