//! The route `/take/VARIABLE`.

use hyper::StatusCode;
use hyper::header::RETRY_AFTER;
use percent_encoding::percent_decode_str;

use super::reply::{self, Response};
use crate::daemon::limiter::{Admission, Limiters};

/// Counts stay exact below this.
const MOST_TOKENS: f64 = 1e15;
/// The rate may rise at any time, and with `demand` this very request raises it. So a client is never sent away for long.
const LONGEST_RETRY_SECONDS: f64 = 60.0;

#[derive(Debug, PartialEq)]
struct Query {
    tokens: f64,
    refusal: StatusCode,
}

fn parse(query: &str) -> Result<Query, String> {
    let mut parsed = Query {
        tokens: 1.0,
        refusal: StatusCode::TOO_MANY_REQUESTS,
    };
    for (key, value) in form_urlencoded::parse(query.as_bytes()) {
        match &*key {
            "n" => {
                let tokens = value
                    .parse()
                    .ok()
                    .filter(|&tokens| tokens > 0.0 && tokens <= MOST_TOKENS);
                parsed.tokens = tokens.ok_or("`n` must be a number above 0, and at most 1e15")?;
            }
            "refuse" => {
                let status = value.parse::<StatusCode>().ok();
                let status =
                    status.filter(|status| status.is_client_error() || status.is_server_error());
                parsed.refusal = status.ok_or("`refuse` must be a status from 400 to 599")?;
            }
            _ => {
                return Err(format!(
                    "{key:?} is unknown here; the keys are `n` and `refuse`"
                ));
            }
        }
    }
    Ok(parsed)
}

/// A verdict has no body, since nginx's `auth_request` would close the connection to be rid of one.
pub(super) fn answer(variable: &str, query: &str, limiters: &Limiters) -> Response {
    let query = match parse(query) {
        Ok(query) => query,
        Err(reason) => return reply::text(StatusCode::BAD_REQUEST, reason),
    };
    let variable = percent_decode_str(variable).decode_utf8_lossy();
    match limiters.take(&variable, query.tokens) {
        Admission::Granted => reply::empty(StatusCode::OK),
        Admission::Refused(wait) => {
            let seconds = if wait.is_finite() {
                wait.ceil().clamp(1.0, LONGEST_RETRY_SECONDS)
            } else {
                1.0
            };
            let mut response = reply::empty(query.refusal);
            response
                .headers_mut()
                .insert(RETRY_AFTER, (seconds as u64).into());
            response
        }
        Admission::NoLimiter => reply::text(
            StatusCode::NOT_FOUND,
            format_args!(
                "there is no limiter on {variable:?}; add a [[limiter]] with that `variable` to the node's file"
            ),
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_sensible_queries_pass() {
        let query = Query {
            tokens: 2.5,
            refusal: StatusCode::FORBIDDEN,
        };
        assert_eq!(parse("n=2.5&refuse=403"), Ok(query));
        for query in ["n=0", "n=-1", "n=nan", "n=inf", "n=", "refuse=200", "N=5"] {
            assert!(parse(query).is_err(), "{query}");
        }
    }
}
