//! Experiments on a whole scenario: the simulator, the testbed, and what they record.

pub mod results;
pub mod sample;
pub mod simulate;
pub mod simulator;
mod stream;
