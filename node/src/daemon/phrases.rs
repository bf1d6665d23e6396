//! What the log, `status` and the commands all say about absent nodes, in the words that the manual lists.

use std::time::Duration;

use mdo_proto::{Ailment, Name};

/// With no neighbour to name, the cause lies beyond them.
pub(super) fn awaited(neighbors: impl Iterator<Item = String>) -> String {
    let neighbors: Vec<String> = neighbors.collect();
    if neighbors.is_empty() {
        "a node further away".to_owned()
    } else {
        neighbors.join(", ")
    }
}

pub(super) fn held_up(neighbor: &Name) -> String {
    format!("{neighbor} (connected, and waiting for others)")
}

pub(super) fn further_away(node: &Name) -> String {
    format!("{node} (further away)")
}

pub(super) fn withdrawal(reason: &str) -> String {
    format!("this node withdrew its amounts: {reason}")
}

pub(super) fn set_aside(ailment: Ailment) -> String {
    format!("this node {ailment}, and has set itself aside")
}

/// To the second, which is all that a person waiting needs.
pub(super) fn whole_seconds(seconds: f64) -> String {
    humantime::format_duration(Duration::from_secs(seconds as u64)).to_string()
}

pub(crate) fn untold(neighbors: &[Name]) -> String {
    format!(
        "{} could not be told; remove this node from their files and reload them",
        neighbors.join(", ")
    )
}
