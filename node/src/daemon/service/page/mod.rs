//! The live page. Its files are in the binary as they are written, and it asks for nothing but `/network`.

use hyper::StatusCode;
use hyper::header::CONTENT_SECURITY_POLICY;

use super::reply::{self, Response, WithHeader};

const SCRIPT: &str = "text/javascript; charset=utf-8";
const POLICY: &str = "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'";

pub(super) fn file(path: &str) -> Option<Response> {
    let (kind, text) = match path {
        "/" => ("text/html; charset=utf-8", include_str!("index.html")),
        "/page/style.css" => ("text/css; charset=utf-8", include_str!("style.css")),
        "/page/main.js" => (SCRIPT, include_str!("main.js")),
        "/page/dom.js" => (SCRIPT, include_str!("dom.js")),
        "/page/graph.js" => (SCRIPT, include_str!("graph.js")),
        "/page/layout.js" => (SCRIPT, include_str!("layout.js")),
        "/page/pools.js" => (SCRIPT, include_str!("pools.js")),
        "/page/history.js" => (SCRIPT, include_str!("history.js")),
        "/page/chart.js" => (SCRIPT, include_str!("chart.js")),
        "/page/members.js" => (SCRIPT, include_str!("members.js")),
        "/page/tokens.js" => (SCRIPT, include_str!("tokens.js")),
        _ => return None,
    };
    Some(reply::typed(StatusCode::OK, kind, text).with(CONTENT_SECURITY_POLICY, POLICY))
}
