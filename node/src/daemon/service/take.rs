//! The routes `/take/NAME`, `/take` and `/settle`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use hyper::StatusCode;
use hyper::body::Incoming;
use mdo_proto::Name;
use mdo_proto::tokens::{Refusal, Verdict};
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use serde_json::json;

use super::clients::Service;
use super::peer::Peer;
use super::rate_headers;
use super::reply::{self, Response};
use super::request_body::{self, Pairs};
use crate::daemon::limiter::Waiting;
use crate::files::{LimiterEntry, MOST_TOKENS};
use crate::units;

/// Of a body of `/take` or `/settle`.
const MOST_BYTES: usize = 64 << 10;
/// The longest period of a limit.
const LONGEST_WAIT: Duration = Duration::from_secs(24 * 3600);
const WAIT_RANGE: &str = "`wait` must be from 0 to a day";

/// Why a request is not understood.
type Fault = (StatusCode, String);

fn bad_request(reason: impl Into<String>) -> Fault {
    (StatusCode::BAD_REQUEST, reason.into())
}

pub(super) fn or_fault(answer: Result<Response, Fault>) -> Response {
    answer.unwrap_or_else(|(status, reason)| reply::text(status, reason))
}

#[derive(Debug, PartialEq)]
struct Query {
    tokens: f64,
    wait: Duration,
    refusal: StatusCode,
}

/// `keys` are those that the route takes.
fn parse(query: &str, keys: &[&str]) -> Result<Query, String> {
    let mut parsed = Query {
        tokens: 1.0,
        wait: Duration::ZERO,
        refusal: StatusCode::TOO_MANY_REQUESTS,
    };
    for (key, value) in form_urlencoded::parse(query.as_bytes()) {
        match keys.iter().find(|&&known| known == key).copied() {
            Some("n") => {
                let tokens = value
                    .parse()
                    .ok()
                    .filter(|&tokens| tokens > 0.0 && tokens <= MOST_TOKENS);
                parsed.tokens = tokens.ok_or("`n` must be a number above 0, and at most 1e15")?;
            }
            Some("wait") => {
                let wait = units::duration(&value)
                    .map_err(|remedy| format!("`wait` cannot be {value:?}; {remedy}"))?;
                parsed.wait = Some(wait)
                    .filter(|&wait| wait <= LONGEST_WAIT)
                    .ok_or(WAIT_RANGE)?;
            }
            Some(_) => {
                let status = value.parse::<StatusCode>().ok();
                let status =
                    status.filter(|status| status.is_client_error() || status.is_server_error());
                parsed.refusal = status.ok_or("`refuse` must be a status from 400 to 599")?;
            }
            None => {
                return Err(format!(
                    "{key:?} is unknown here; the keys are `{}`",
                    keys.join("`, `")
                ));
            }
        }
    }
    Ok(parsed)
}

fn unknown(name: &str) -> Fault {
    let reason = format!(
        "there is no limiter on {name:?}; add a [[quota]] with that `name`, or a [[limiter]] with that `variable`, to the node's file"
    );
    (StatusCode::NOT_FOUND, reason)
}

/// A verdict has no body, since nginx's `auth_request` would close the connection to be rid of one.
pub(super) async fn one(
    name: &str,
    query: &str,
    service: &Service,
    peer: &Peer,
) -> Result<Response, Fault> {
    let query = parse(query, &["n", "wait", "refuse"]).map_err(bad_request)?;
    let name = percent_decode_str(name).decode_utf8_lossy();
    let entry = service
        .limiters
        .entry(&name)
        .ok_or_else(|| unknown(&name))?;
    let tokens = [(entry.name.clone(), query.tokens)];
    let verdict = decide(&tokens, query.wait, service, peer).await?;
    respond(verdict, &[entry], query.refusal, service, || {
        reply::empty(StatusCode::OK)
    })
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Order {
    take: Pairs<f64>,
    wait: Option<f64>,
}

pub(super) async fn several(
    query: &str,
    body: Incoming,
    service: &Service,
    peer: &Peer,
) -> Result<Response, Fault> {
    let query = parse(query, &["refuse"]).map_err(bad_request)?;
    let example = r#"an object such as {"take": {"requests": 1, "tokens": 2000}, "wait": 2}"#;
    let order: Order = request_body::read_json(body, MOST_BYTES, example)
        .await
        .map_err(bad_request)?;
    let wait = Duration::try_from_secs_f64(order.wait.unwrap_or(0.0)).ok();
    let wait = wait
        .filter(|&wait| wait <= LONGEST_WAIT)
        .ok_or_else(|| bad_request(WAIT_RANGE))?;
    let (entries, tokens): (Vec<_>, Vec<_>) = resolve(order.take, service)?
        .into_iter()
        .map(|(entry, tokens)| (entry.clone(), (entry.name.clone(), tokens)))
        .unzip();
    if tokens.is_empty() {
        return Err(bad_request(format!(
            "`take` names no quota; send {example}"
        )));
    }
    let verdict = decide(&tokens, wait, service, peer).await?;
    respond(verdict, &entries, query.refusal, service, || {
        let ticket = service.tickets.lock().issue(tokens, Instant::now());
        reply::json(json!({ "ticket": ticket }))
    })
}

fn resolve(named: Pairs<f64>, service: &Service) -> Result<Vec<(Arc<LimiterEntry>, f64)>, Fault> {
    let mut resolved: Vec<(Arc<LimiterEntry>, f64)> = Vec::new();
    for (name, tokens) in named.0 {
        let entry = service
            .limiters
            .entry(&name)
            .ok_or_else(|| unknown(&name))?;
        if !(0.0..=MOST_TOKENS).contains(&tokens) {
            return Err(bad_request(format!(
                "the tokens of {name:?} must be from 0 to 1e15"
            )));
        }
        if resolved.iter().any(|(other, _)| other.name == entry.name) {
            return Err(bad_request(format!(
                "{name:?} is named twice; give it once"
            )));
        }
        resolved.push((entry, tokens));
    }
    Ok(resolved)
}

async fn decide(
    tokens: &[(Name, f64)],
    wait: Duration,
    service: &Service,
    peer: &Peer,
) -> Result<Verdict, Fault> {
    let waiting = match service.limiters.take(tokens, wait) {
        Ok(verdict) => return Ok(verdict),
        Err(waiting) => waiting,
    };
    // On the heap, so that the usual request's future stays small.
    let verdict = Box::pin(await_verdict(waiting, !wait.is_zero(), peer)).await;
    verdict.ok_or_else(|| {
        (
            StatusCode::REQUEST_TIMEOUT,
            "the connection was closed while the request waited".to_owned(),
        )
    })
}

/// A request that only waits for a loan is answered even if its client has closed its own side.
async fn await_verdict(
    mut waiting: Waiting<'_>,
    may_hang_up: bool,
    peer: &Peer,
) -> Option<Verdict> {
    tokio::select! {
        biased;
        () = peer.has_closed(), if may_hang_up => None,
        verdict = peer.activity.during(waiting.verdict()) => verdict,
    }
}

fn respond(
    verdict: Verdict,
    entries: &[Arc<LimiterEntry>],
    refusal: StatusCode,
    service: &Service,
    granted: impl FnOnce() -> Response,
) -> Result<Response, Fault> {
    let (mut response, retry_after) = match verdict {
        Ok(()) => (granted(), None),
        Err(Refusal::Later(seconds)) => (reply::empty(refusal), Some(seconds)),
        Err(Refusal::Never { name, most }) => {
            let reason = format!(
                "that can never be granted; the most that can be asked of {name:?} is {most}, its whole burst"
            );
            (reply::text(refusal, reason), None)
        }
        Err(Refusal::Unknown(name)) => return Err(unknown(&name)),
    };
    let levels = entries
        .iter()
        .filter_map(|entry| Some((&**entry, service.limiters.level(&entry.name)?)));
    rate_headers::add(response.headers_mut(), levels, retry_after);
    Ok(response)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settlement {
    ticket: String,
    used: Pairs<f64>,
}

/// A request that is not understood leaves the ticket open.
pub(super) async fn settle(body: Incoming, service: &Service) -> Result<Response, Fault> {
    let example = r#"an object such as {"ticket": "...", "used": {"tokens": 512}}"#;
    let settlement: Settlement = request_body::read_json(body, MOST_BYTES, example)
        .await
        .map_err(bad_request)?;
    let mut tickets = service.tickets.lock();
    let Some((number, reserved)) = tickets.find(&settlement.ticket, Instant::now()) else {
        return Err((
            StatusCode::NOT_FOUND,
            "this ticket is unknown at this host, or has expired or been settled".to_owned(),
        ));
    };
    let mut differences = Vec::new();
    for (entry, used) in
        resolve(settlement.used, service).map_err(|(_, reason)| bad_request(reason))?
    {
        let Some((name, reserved)) = reserved.iter().find(|(name, _)| *name == entry.name) else {
            return Err(bad_request(format!(
                "the ticket holds no {:?}; name only what was taken",
                entry.name
            )));
        };
        differences.push((name, *reserved, used));
    }
    tickets.close(number);
    for (name, reserved, used) in differences {
        service
            .limiters
            .with_desk(|desk, now| desk.settle(name, reserved, used, now));
    }
    Ok(reply::json(json!({})))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_sensible_queries_pass() {
        let parse = |query| parse(query, &["n", "wait", "refuse"]);
        let query = Query {
            tokens: 2.5,
            wait: Duration::from_millis(200),
            refusal: StatusCode::FORBIDDEN,
        };
        assert_eq!(parse("n=2.5&refuse=403&wait=200ms"), Ok(query));
        for query in [
            "n=0",
            "n=-1",
            "n=nan",
            "n=inf",
            "n=",
            "refuse=200",
            "N=5",
            "wait=2",
            "wait=2days",
        ] {
            assert!(parse(query).is_err(), "{query}");
        }
    }
}
