//! A state file as it is, and what lies behind its checksum, from which a node must start.
#![no_main]

use std::time::Duration;

use mdo_node::daemon::store::Stored;
use mdo_node::files::Scenario;
use mdo_proto::Node;

const ALONE: &str = "[[node]]\nname = 'n1'\nmaximize = 'log(rate1)'\npools = { name = 'api', uses = 'rate1', provides = 1 }";

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = Stored::decode(input);
    let Ok(stored) = serde_json::from_slice::<Stored>(input) else {
        return;
    };
    assert_eq!(
        Stored::decode(&stored.encode().unwrap()).as_ref(),
        Ok(&stored)
    );
    let scenario = Scenario::parse(ALONE).unwrap();
    let mut node = Node::new(
        scenario.node_config(&scenario.nodes[0]),
        Some(stored.saved),
        1,
        Duration::ZERO,
    );
    while node.poll_output().is_some() {}
});
