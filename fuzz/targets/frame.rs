//! Changes some bytes of one frame of a real conversation, then lets the decoder and both nodes go on.
//! The input is also decoded as it is.
#![no_main]

use std::sync::LazyLock;
use std::time::Duration;

use mdo_node::files::Scenario;
use mdo_proto::{Frame, Method, Node, Output};

const PAIR: &str = "
edges = [['a', 'b']]
algorithm = { rounds = 40 }
node = [{ name = 'a', maximize = 'log(x)', subject_to = 'x + y <= 2' }, { name = 'b', maximize = 'sqrt(y)' }]";
const MAX_OUTPUTS: usize = 1000;

static SCENARIOS: LazyLock<[Scenario; 3]> = LazyLock::new(|| {
    let pooled = PAIR.replace("'sqrt(y)'", "'sqrt(y)', pools = { name = 'p', uses = 'y' }");
    let pooled = pooled.replace(
        "'log(x)'",
        "'log(x)', pools = { name = 'p', uses = 'x', provides = 1 }",
    );
    let mut scenarios = [PAIR, &pooled, PAIR].map(|text| Scenario::parse(text).unwrap());
    scenarios[2].settings.method = Method::Multicast;
    scenarios
});

fn converse(scenario: &Scenario, spoiled: usize, changes: &[u8]) {
    let now = Duration::ZERO;
    let mut nodes = [0, 1].map(|end| {
        Node::new(
            scenario.node_config(&scenario.nodes[end]),
            None,
            end as u64,
            now,
        )
    });
    (0..2).for_each(|end| nodes[end].handle_connected(&scenario.nodes[1 - end].name, now));
    let mut sent = 0;
    for end in (0..MAX_OUTPUTS).map(|turn| turn % 2) {
        let Some(Output::Send(_, frame)) = nodes[end].poll_output() else {
            continue;
        };
        let mut bytes = Vec::new();
        frame.encode(&mut bytes).unwrap();
        for change in changes.chunks_exact(2).filter(|_| sent == spoiled) {
            let place = 4 + usize::from(change[0]) % (bytes.len() - 4);
            bytes[place] = change[1];
        }
        sent += 1;
        let Ok(Some((frame, _))) = Frame::decode(&bytes) else {
            return;
        };
        if nodes[1 - end]
            .handle_frame(&scenario.nodes[end].name, frame, now)
            .is_err()
        {
            return;
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let framed = [&(input.len() as u32).to_le_bytes(), input].concat();
    for bytes in [input, &framed] {
        if let Ok(Some((frame, length))) = Frame::decode(bytes) {
            assert!(frame.encoded_len() <= length && length <= bytes.len());
        }
    }
    if let [scenario, spoiled, changes @ ..] = input {
        converse(
            &SCENARIOS[usize::from(*scenario) % 3],
            usize::from(*spoiled) % 100,
            changes,
        );
    }
});
