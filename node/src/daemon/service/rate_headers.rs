//! `Retry-After`, and the `RateLimit` and `RateLimit-Policy` headers of the IETF's draft.

use hyper::HeaderMap;
use hyper::header::{HeaderName, HeaderValue, RETRY_AFTER};
use mdo_proto::tokens::Level;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use smallvec::SmallVec;

use crate::files::LimiterEntry;

const RATE_LIMIT: HeaderName = HeaderName::from_static("ratelimit");
const POLICY: HeaderName = HeaderName::from_static("ratelimit-policy");
/// A name stands in quotes, which hold only ASCII.
const UNQUOTABLE: &AsciiSet = &CONTROLS.add(b'"').add(b'\\').add(b'%');
/// The largest integer of a structured header.
const LARGEST: u64 = 999_999_999_999_999;
/// Bytes for a usual name and its numbers.
const USUAL_LENGTH: usize = 48;

/// Such as `"api";q=600;w=1`. It is put together by hand, since formatting would take a thirtieth of a request's time.
fn item(name: &str, parameters: [(&str, u64); 2]) -> Option<HeaderValue> {
    let mut text = SmallVec::<[u8; USUAL_LENGTH]>::new();
    let mut write = |part: &str| text.extend_from_slice(part.as_bytes());
    write("\"");
    utf8_percent_encode(name, UNQUOTABLE).for_each(&mut write);
    write("\"");
    for (key, number) in parameters {
        write(key);
        write(itoa::Buffer::new().format(number));
    }
    HeaderValue::from_bytes(&text).ok()
}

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
        let quota = whole((rate * window as f64).round());
        for (header, parameters) in [
            (POLICY, [(";q=", quota), (";w=", window)]),
            (RATE_LIMIT, [(";r=", whole(level.tokens)), (";t=", reset)]),
        ] {
            if let Some(value) = item(&entry.name, parameters) {
                headers.append(header, value);
            }
        }
    }
}
