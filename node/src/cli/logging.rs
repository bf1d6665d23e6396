//! Logs on standard error.

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::args::LogFormat;

pub(super) fn start(format: LogFormat, level: Level, is_daemon: bool) {
    // The libraries' own words would repeat ours, and are not throttled.
    let filter =
        Targets::new()
            .with_target("mdo_node", level)
            .with_default(if level >= Level::DEBUG {
                level
            } else {
                Level::ERROR
            });
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false)
        .with_ansi(false)
        .log_internal_errors(false);
    let lines = match format {
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
        // The journal adds the time itself.
        LogFormat::Text if !is_daemon || std::env::var_os("JOURNAL_STREAM").is_some() => {
            lines.without_time().boxed()
        }
        LogFormat::Text => lines.boxed(),
    };
    tracing_subscriber::registry()
        .with(lines)
        .with(filter)
        .init();
}
