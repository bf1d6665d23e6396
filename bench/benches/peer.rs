//! QUIC peers that are not daemons.
//!
//! - `peer lockstep NODE_FILE ROUNDS BYTES` trades blank messages with its neighbours on bare quinn streams, under
//!   the daemon's own TLS and transport settings, and prints its rounds a second.
//! - `peer flood NODE_FILE PACKETS HANDSHAKES` sends that node, which must be on loopback, junk and unknown keys.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use mdo_node::daemon::neighbor_keys;
use mdo_node::files::NodeFile;
use mdo_node::keys::PrivateKey;
use mdo_node::net::endpoint;
use mdo_node::net::greeting::Introducer;
use mdo_node::net::tls::{Credentials, Pins, peer_key};
use quinn::Endpoint;
use tokio::time::timeout;

const DEADLINE: Duration = Duration::from_secs(120);

async fn lockstep(file: &NodeFile, rounds: usize, bytes: usize) -> Result<()> {
    let key = PrivateKey::load(&file.key_file)?;
    let (keys, credentials) = (neighbor_keys(file, key.public)?, Credentials::new(&key)?);
    let transport = std::sync::Arc::new(endpoint::transport(Duration::from_secs(4)));
    let mut server = credentials.server()?;
    server.transport_config(transport.clone());
    let endpoint = Endpoint::server(server, file.listen)?;
    let mut streams = Vec::new();
    for (neighbor, &key) in file.neighbors.iter().zip(&keys) {
        streams.push(if neighbor.name < file.name {
            let mut client = credentials.client(key)?;
            client.transport_config(transport.clone());
            let address = neighbor.address.as_deref().context("no address")?.parse()?;
            let (mut send, receive) = endpoint
                .connect_with(client, address, "peer")?
                .await?
                .open_bi()
                .await?;
            // A stream is announced by its first byte.
            send.write_all(&[0]).await?;
            (send, receive)
        } else {
            let connection = endpoint.accept().await.context("closed")?.await?;
            let is_pinned = peer_key(&connection).is_some_and(|key| keys.contains(&key));
            anyhow::ensure!(is_pinned, "a stranger dialled");
            let (send, mut receive) = connection.accept_bi().await?;
            receive.read_exact(&mut [0]).await?;
            (send, receive)
        });
    }
    // Rounds before and after the timed ones absorb the different starting and stopping times.
    const MARGIN: usize = 20;
    let (mut message, mut began) = (vec![0; bytes], Instant::now());
    for round in 0..rounds + 2 * MARGIN {
        if round == MARGIN {
            began = Instant::now();
        } else if round == MARGIN + rounds {
            println!("{}", rounds as f64 / began.elapsed().as_secs_f64());
        }
        for (send, _) in &mut streams {
            send.write_all(&message).await?;
        }
        for (_, receive) in &mut streams {
            receive.read_exact(&mut message).await?;
        }
    }
    tokio::time::sleep(Duration::from_millis(200)).await;
    Ok(())
}

async fn flood(file: &NodeFile, packets: usize, handshakes: usize) -> Result<()> {
    ensure!(
        file.listen.ip().is_loopback(),
        "the node must listen on loopback"
    );
    let (socket, mut junk) = (std::net::UdpSocket::bind("127.0.0.1:0")?, [0; 1200]);
    let (endpoint, target) = (
        Endpoint::client("127.0.0.1:0".parse()?)?,
        PrivateKey::load(&file.key_file)?.public,
    );
    let introducer = Introducer {
        name: "stranger".into(),
        incarnation: 0,
    };
    let pins = Pins::from([(target, file.name.clone())]);
    for _ in 0..handshakes {
        for _ in 0..packets / handshakes {
            rand::fill(&mut junk);
            socket.send_to(&junk[..rand::random_range(1..=junk.len())], file.listen)?;
        }
        let stranger = Credentials::new(&PrivateKey::generate()?)?.client(target)?;
        if let Ok(connection) = endpoint.connect_with(stranger, file.listen, "peer")?.await {
            let greeted = introducer.greet(connection, &pins).await;
            ensure!(greeted.is_err(), "the node admitted an unknown key");
        }
    }
    Ok(())
}

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [role, file, first, second] = &arguments[..] else {
        bail!("see the usage at the top of bench/benches/peer.rs")
    };
    let (file, first, second) = (
        NodeFile::load(Path::new(file))?,
        first.parse()?,
        second.parse()?,
    );
    let role = role.clone();
    let play = async move {
        match role.as_str() {
            "lockstep" => timeout(DEADLINE, lockstep(&file, first, second)).await?,
            "flood" => timeout(DEADLINE, flood(&file, first, second)).await?,
            _ => bail!("the roles are lockstep and flood"),
        }
    };
    // As a task, like the daemon's loop.
    mdo_node::block_on(async { tokio::spawn(play).await? })
}
