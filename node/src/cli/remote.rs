//! The commands that talk to a running node.

use std::path::Path;

use serde_json::json;

use super::Printer;
use crate::daemon::control::{Command, Reply, ask};
use crate::daemon::phrases;
use crate::files::{BadInput, state_dir_of};

fn refusal(reply: Reply) -> anyhow::Error {
    match reply {
        Reply::Rejected(reason) => BadInput::new(reason).into(),
        _ => anyhow::anyhow!("the node answered another question; is it another release?"),
    }
}

fn warn(warnings: &[String]) {
    for warning in warnings {
        tracing::warn!("{warning}");
    }
}

/// Returns whether the node has an allocation.
pub(super) fn status(config: &Path, printer: Printer) -> anyhow::Result<bool> {
    match ask(&state_dir_of(config)?, Command::Status)? {
        Reply::Status(snapshot) => printer
            .print(&snapshot, || snapshot.to_table())
            .map(|()| snapshot.is_ready()),
        other => Err(refusal(other)),
    }
}

pub(super) fn reload(config: &Path, printer: Printer) -> anyhow::Result<()> {
    let warnings = match ask(&state_dir_of(config)?, Command::Reload)? {
        Reply::Reloaded => Vec::new(),
        Reply::ReloadedWithWarnings(warnings) => warnings,
        other => return Err(refusal(other)),
    };
    warn(&warnings);
    let result = json!({ "reloaded": true, "warnings": warnings });
    printer.print(&result, || "reloaded\n".to_owned())
}

pub(super) fn leave(config: &Path, printer: Printer) -> anyhow::Result<()> {
    match ask(&state_dir_of(config)?, Command::Leave)? {
        Reply::Left { untold, warnings } => {
            warn(&warnings);
            printer.print(
                &json!({ "left": true, "untold": untold, "warnings": warnings }),
                || match untold.is_empty() {
                    true => "left; the node's share is released\n".to_owned(),
                    false => format!("left, but {}\n", phrases::untold(&untold)),
                },
            )
        }
        other => Err(refusal(other)),
    }
}
