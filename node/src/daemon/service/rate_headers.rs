//! `Retry-After`, and the `RateLimit` and `RateLimit-Policy` headers of the IETF's draft.

use std::fmt::Write;

use hyper::HeaderMap;
use hyper::header::{HeaderName, HeaderValue, RETRY_AFTER};
use mdo_proto::tokens::Level;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::files::LimiterEntry;

const RATE_LIMIT: HeaderName = HeaderName::from_static("ratelimit");
const POLICY: HeaderName = HeaderName::from_static("ratelimit-policy");
/// A name stands in quotes, which hold only ASCII.
const UNQUOTABLE: &AsciiSet = &CONTROLS.add(b'"').add(b'\\').add(b'%');
/// The largest integer of a structured header.
const LARGEST: u64 = 999_999_999_999_999;
/// Room for a usual name and its numbers.
const USUAL_LENGTH: usize = 48;

fn whole(number: f64) -> u64 {
    (number as u64).min(LARGEST)
}

fn whole_seconds(seconds: f64) -> u64 {
    whole(seconds.ceil()).max(1)
}

pub(super) fn add<'a>(
    headers: &mut HeaderMap,
    levels: impl Iterator<Item = (&'a LimiterEntry, Level)>,
    retry_after: Option<f64>,
) {
    let retry_after = retry_after.map(whole_seconds);
    if let Some(seconds) = retry_after {
        headers.insert(RETRY_AFTER, seconds.into());
    }
    for (entry, level) in levels {
        let rate = level.limit.unwrap_or(level.rate);
        let window = whole_seconds(entry.period.unwrap_or(entry.burst).as_secs_f64());
        let next_token = if rate > 0.0 { rate.recip() } else { 0.0 };
        let reset = retry_after.unwrap_or(whole_seconds(next_token));
        let name = utf8_percent_encode(&entry.name, UNQUOTABLE);
        let mut append = |header, [first, second]: [(char, u64); 2]| {
            let mut text = String::with_capacity(USUAL_LENGTH);
            let _ = write!(
                text,
                "\"{name}\";{}={};{}={}",
                first.0, first.1, second.0, second.1
            );
            if let Ok(value) = HeaderValue::from_str(&text) {
                headers.append(header, value);
            }
        };
        append(
            POLICY,
            [('q', whole((rate * window as f64).round())), ('w', window)],
        );
        append(RATE_LIMIT, [('r', whole(level.tokens)), ('t', reset)]);
    }
}
