//! The first words on a connection, which tie its key to a name before it may replace another.

use mdo_proto::Name;
use quinn::{Connection, RecvStream, SendStream};
use serde::{Deserialize, Serialize};

use super::closure::{Farewell, explain};
use super::tls::{Pins, peer_key};
use crate::keys::PublicKey;

/// Two names of the greatest length fit.
const MAX_GREETING: usize = 512;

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

impl Introducer {
    /// The end that dialled speaks first. An error holds what is worth logging, if anything.
    pub async fn greet(
        &self,
        connection: Connection,
        pins: &Pins,
    ) -> Result<Greeted, Option<String>> {
        let refuse = |reason: String| {
            Farewell::Refused.close(&connection, &reason);
            Some(reason)
        };
        let broken = || connection.close_reason().as_ref().and_then(explain);
        let (key, peer) = peer_key(&connection)
            .and_then(|key| pins.get_key_value(&key))
            .ok_or_else(|| refuse("unknown key".to_owned()))?;
        let ours = Greeting {
            from: self.name.clone(),
            to: peer.clone(),
            incarnation: self.incarnation,
        };
        let dialled = connection.side().is_client();
        let streams = if dialled {
            connection.open_bi().await
        } else {
            connection.accept_bi().await
        };
        let (mut send, mut receive) = streams.map_err(|_| broken())?;
        if dialled {
            write(&mut send, &ours).await.ok_or_else(broken)?;
        }
        let theirs = read(&mut receive)
            .await
            .ok_or_else(|| match connection.close_reason() {
                Some(error) => explain(&error),
                None => refuse(format!(
                    "the holder of the key of {peer} sent a malformed greeting"
                )),
            })?;
        if theirs.from != *peer {
            return Err(refuse(format!(
                "the key pinned for {peer} was presented under the name {:?}; make the two files agree",
                theirs.from
            )));
        }
        if theirs.to != self.name {
            return Err(refuse(format!(
                "{peer} lists {} under the name {:?}; make the two files agree",
                self.name, theirs.to
            )));
        }
        if !dialled {
            write(&mut send, &ours).await.ok_or_else(broken)?;
        }
        Ok(Greeted {
            peer: theirs.from,
            key: *key,
            incarnation: theirs.incarnation,
            connection,
            send,
            receive,
        })
    }
}

async fn write(stream: &mut SendStream, greeting: &Greeting) -> Option<()> {
    let body = postcard::to_stdvec(greeting).ok()?;
    stream
        .write_all(&[&(body.len() as u16).to_le_bytes(), &body[..]].concat())
        .await
        .ok()
}

async fn read(stream: &mut RecvStream) -> Option<Greeting> {
    let (mut length, mut buffer) = ([0; 2], [0; MAX_GREETING]);
    stream.read_exact(&mut length).await.ok()?;
    let body = buffer.get_mut(..usize::from(u16::from_le_bytes(length)))?;
    stream.read_exact(body).await.ok()?;
    postcard::from_bytes(body).ok()
}
