//! The JSON body of an HTTP request.

use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use serde::de::{DeserializeOwned, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use tokio::time::timeout;

const DEADLINE: Duration = Duration::from_secs(5);

/// `example` says what to send instead.
pub(super) async fn read_json<T: DeserializeOwned>(
    body: Incoming,
    most_bytes: usize,
    example: &str,
) -> Result<T, String> {
    let Ok(Ok(body)) = timeout(DEADLINE, Limited::new(body, most_bytes).collect()).await else {
        return Err(format!(
            "the body must be at most {} KiB, and arrive within {DEADLINE:?}",
            most_bytes >> 10
        ));
    };
    serde_json::from_slice(&body.to_bytes()).map_err(|error| {
        format!(
            "the body cannot be read at line {}, column {}; send {example}",
            error.line(),
            error.column()
        )
    })
}

/// An object's entries. A map would silently drop one of two that have the same key.
pub(super) struct Pairs<T>(pub Vec<(String, T)>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Pairs<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Pairs<T>, D::Error> {
        deserializer.deserialize_map(PairsVisitor(PhantomData))
    }
}

struct PairsVisitor<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de>> Visitor<'de> for PairsVisitor<T> {
    type Value = Pairs<T>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Pairs<T>, A::Error> {
        let entries = std::iter::from_fn(|| map.next_entry().transpose());
        entries.collect::<Result<_, _>>().map(Pairs)
    }
}
