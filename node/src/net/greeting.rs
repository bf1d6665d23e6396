//! The first words on a connection, which admit it only if its key is the one pinned for its name.
//! A fleet has [its own](super::fleet).

use mdo_proto::{Name, PROTOCOL};
use quinn::{Connection, RecvStream, SendStream};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::closure::{Farewell, explain};
use super::tls::{Pins, peer_key, protocol};
use crate::keys::PublicKey;

/// Two names of the greatest length fit, or one and a fleet's proofs.
pub(super) const MAX_GREETING: usize = 512;

#[derive(Debug, Serialize, Deserialize)]
struct Greeting {
    from: Name,
    to: Name,
    incarnation: u64,
}

/// This process, as its neighbours see it.
#[derive(Debug, Clone)]
pub struct Introducer {
    pub name: Name,
    /// Differs at every start.
    pub incarnation: u64,
}

/// A connection whose other end is known to be this neighbour.
pub struct Greeted {
    pub peer: Name,
    pub key: PublicKey,
    pub incarnation: u64,
    pub connection: Connection,
    pub send: SendStream,
    pub receive: RecvStream,
}

/// Why a greeting did not end in a link.
#[derive(Debug)]
pub struct Rebuff {
    /// What is worth logging, if anything.
    pub trouble: Option<String>,
    /// The other end said that its file does not list this node.
    pub is_unlisted: bool,
}

impl Rebuff {
    /// The connection ended under us.
    fn broken(connection: &Connection) -> Rebuff {
        let error = connection.close_reason();
        Rebuff {
            trouble: error.as_ref().and_then(explain),
            is_unlisted: error.as_ref().map(Farewell::of) == Some(Farewell::Unlisted),
        }
    }
}

/// Why this end turns the other away, in words that suit both logs.
struct Refusal {
    farewell: Farewell,
    reason: String,
}

impl Refusal {
    fn because(reason: String) -> Refusal {
        Refusal {
            farewell: Farewell::Refused,
            reason,
        }
    }

    /// A name with another key is a key being replaced, and must not pass for a removal.
    fn of_stranger(name: &Name, key: PublicKey, own_name: &Name, pins: &Pins) -> Refusal {
        if pins.values().any(|listed| listed == name) {
            return Refusal::because(format!(
                "unknown key {key}: the file of {own_name} lists {name} with another; \
                 if the key was replaced, make this one its `public_key` there"
            ));
        }
        Refusal {
            farewell: Farewell::Unlisted,
            reason: format!(
                "unknown key {key} under the name {name:?}, which the file of {own_name} does not list; \
                 if it is joining, add it as a [[neighbor]] and reload"
            ),
        }
    }

    fn send(self, connection: &Connection) -> Rebuff {
        self.farewell.close(connection, &self.reason);
        Rebuff {
            trouble: Some(self.reason),
            is_unlisted: false,
        }
    }
}

impl Introducer {
    /// The end that dialled speaks first. A caller that is not admitted hears only why.
    pub async fn greet(&self, connection: Connection, pins: &Pins) -> Result<Greeted, Rebuff> {
        let refuse = |reason: String| Refusal::because(reason).send(&connection);
        let broken = || Rebuff::broken(&connection);
        let key = peer_key(&connection).ok_or_else(|| refuse("unknown key".to_owned()))?;
        let dialled = connection.side().is_client();
        let streams = if dialled {
            connection.open_bi().await
        } else {
            connection.accept_bi().await
        };
        let (mut send, mut receive) = streams.map_err(|_| broken())?;
        if dialled {
            let peer = pins
                .get(&key)
                .ok_or_else(|| refuse(format!("unknown key {key}")))?;
            let ours = self.greeting_to(peer);
            write(&mut send, &ours).await.ok_or_else(broken)?;
        }
        let theirs: Greeting =
            read(&mut receive)
                .await
                .ok_or_else(|| match connection.close_reason() {
                    Some(_) => broken(),
                    None => refuse(format!(
                        "the holder of the key {key} sent a malformed greeting"
                    )),
                })?;
        self.admit(
            &theirs,
            key,
            &protocol(&connection).unwrap_or_default(),
            pins,
        )
        .map_err(|refusal| refusal.send(&connection))?;
        if !dialled {
            let ours = self.greeting_to(&theirs.from);
            write(&mut send, &ours).await.ok_or_else(broken)?;
        }
        Ok(Greeted {
            peer: theirs.from,
            key,
            incarnation: theirs.incarnation,
            connection,
            send,
            receive,
        })
    }

    fn greeting_to(&self, peer: &Name) -> Greeting {
        Greeting {
            from: self.name.clone(),
            to: peer.clone(),
            incarnation: self.incarnation,
        }
    }

    fn admit(
        &self,
        theirs: &Greeting,
        key: PublicKey,
        protocol: &[u8],
        pins: &Pins,
    ) -> Result<(), Refusal> {
        let own_name = &self.name;
        let peer = pins
            .get(&key)
            .ok_or_else(|| Refusal::of_stranger(&theirs.from, key, own_name, pins))?;
        let reason = if theirs.from != *peer {
            format!(
                "the key pinned for {peer} was presented under the name {:?}; make the two files agree",
                theirs.from
            )
        } else if theirs.to != *own_name {
            format!(
                "{peer} lists {own_name} under the name {:?}; make the two files agree",
                theirs.to
            )
        } else if protocol != PROTOCOL {
            format!(
                "{peer} speaks {} and {own_name} speaks {}; upgrade {peer}, and until then shares are held",
                protocol.escape_ascii(),
                PROTOCOL.escape_ascii()
            )
        } else {
            return Ok(());
        };
        Err(Refusal::because(reason))
    }
}

pub(super) async fn write(stream: &mut SendStream, greeting: &impl Serialize) -> Option<()> {
    let body = postcard::to_stdvec(greeting).ok()?;
    stream
        .write_all(&[&(body.len() as u16).to_le_bytes(), &body[..]].concat())
        .await
        .ok()
}

pub(super) async fn read<T: DeserializeOwned>(stream: &mut RecvStream) -> Option<T> {
    let (mut length, mut buffer) = ([0; 2], [0; MAX_GREETING]);
    stream.read_exact(&mut length).await.ok()?;
    let body = buffer.get_mut(..usize::from(u16::from_le_bytes(length)))?;
    stream.read_exact(body).await.ok()?;
    postcard::from_bytes(body).ok()
}
