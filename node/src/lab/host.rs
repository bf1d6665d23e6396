//! The node whose live page `testbed --serve` opens.

use std::collections::BTreeSet;
use std::net::{SocketAddr, TcpListener};
use std::path::Path;

use crate::files::{BadInput, NodeAction, Scenario};

#[derive(Debug, Clone, Copy)]
pub(super) struct Host {
    pub node: usize,
    pub address: SocketAddr,
}

impl Host {
    /// The first node that no event takes down, since the page would go down with it. A port of 0 stands for a free one.
    pub fn choose(scenario: &Scenario, address: SocketAddr) -> Result<Host, BadInput> {
        let events = scenario.events.iter();
        let faults = events.filter(|event| {
            !matches!(
                event.action,
                NodeAction::Change(..) | NodeAction::RejectedChange(_)
            )
        });
        let taken_down: BTreeSet<usize> = faults.map(|event| event.node).collect();
        let node = (0..scenario.nodes.len()).find(|node| !taken_down.contains(node));
        let free = TcpListener::bind(address).and_then(|listener| listener.local_addr());
        let address = free.map_err(|error| {
            BadInput::new(format!("cannot serve the page on {address}: {error}; give `--serve=` a free address of this host"))
        })?;
        Ok(Host {
            node: node.unwrap_or(0),
            address,
        })
    }

    /// `file` is the node's own.
    pub fn announce(self, scenario: &Scenario, file: &Path) {
        tracing::info!("the live page is at http://{}/ until Ctrl-C", self.address);
        tracing::info!(
            "`status`, `set` and `reload` reach {} with --config {}; the folders beside that one are the other nodes', numbered from 0",
            scenario.nodes[self.node].name,
            file.display()
        );
    }
}
