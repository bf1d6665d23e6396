//! A method whose answers are arbitrary.

use mdo_proto::Distortion;
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

/// Beyond every supply, and beyond what a fixed-point number holds.
const HUGE: [f64; 2] = [1e9, 1e300];
/// Random targets reach about twice the largest supply.
const LARGEST_RANDOM: f64 = 25.0;
/// From just beyond the rule's rounding to what any test would see.
const SLIGHT_EXCESSES: [f64; 3] = [1e-10, 1e-6, 1e-2];

pub fn distortion(seed: u64) -> Distortion {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    Box::new(move |targets| {
        for target in targets.values_mut() {
            *target = match rng.random_range(0..5) {
                0 => 0.0,
                1 => *HUGE.choose(&mut rng).unwrap(),
                2 => rng.random_range(0.0..LARGEST_RANDOM),
                3 => *target * (1.0 + SLIGHT_EXCESSES.choose(&mut rng).unwrap()),
                _ => *target,
            };
        }
    })
}
