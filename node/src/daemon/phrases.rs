//! What the log, `status` and the commands all say about absent nodes, in the words that the manual lists.

use mdo_proto::Name;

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

pub(crate) fn untold(neighbors: &[Name]) -> String {
    format!(
        "{} could not be told; remove this node from their files and reload them",
        neighbors.join(", ")
    )
}
