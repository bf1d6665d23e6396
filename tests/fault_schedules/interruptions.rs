//! Meets a race at every point, by counting writes.

use std::time::Duration;

use super::script::Script;
use super::world::{World, play};

/// Plays the script with its one `writes` set to 1, 2 and so on, for as long as that many come within
/// the turn. Returns how many did.
pub fn interrupt_at_each_write(text: &str) -> u32 {
    let mut script: Script = toml::from_str(text).unwrap();
    let racing = script
        .turns
        .iter()
        .position(|turn| turn.writes.is_some())
        .unwrap();
    let mut world = World::new(&script);
    world.take_turns(&script.turns[..racing]).unwrap();
    let length = Duration::from_nanos(script.turns[racing].nanoseconds);
    let most = world.run(length, None).unwrap();
    for writes in 1..=most {
        script.turns[racing].writes = Some(writes);
        if let Err(symptom) = play(&script) {
            panic!("after {writes} writes, {symptom}");
        }
    }
    most
}
