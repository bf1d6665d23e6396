//! The amounts that other programs see. They stand still while solves differ only by rounding.
//!
//! An amount that is shown a hair on its safe side can stay there, whichever way the next answer's last digits fall.

use mdo_proto::{Direction, Published};

use super::in_order::InOrder;
use crate::results::Values;

/// Moves below this part of `tolerance` are rounding.
const ROUNDING: f64 = 1e-2;
/// A new amount steps back by this part of `tolerance`, which is more than two solves' last digits differ by,
const MARGIN: f64 = 3e-4;
/// and is then cut to the decimal digit that is worth at most this part.
const LAST_DIGIT: f64 = 1e-3;

/// What to show of the `stored` amounts, where `shown` is what is shown now.
pub(super) fn allocation(stored: &[Published], shown: &Values, tolerance: f64) -> Values {
    let anew = |new: &Published| with_margin(new.amount, new.direction, tolerance);
    amounts(stored.iter(), shown, tolerance, anew)
}

/// The same at a start, when an amount that was not shown before is shown as it was stored.
pub(super) fn resumed(stored: &[Published], shown: &Values, tolerance: f64) -> Values {
    amounts(stored.iter(), shown, tolerance, |new| new.amount)
}

/// What is left to show once the lease has ended.
pub(super) fn without_lease(stored: &[Published], shown: &Values, tolerance: f64) -> Values {
    let lasting = stored.iter().filter(|new| new.outlasts_lease);
    amounts(lasting, shown, tolerance, |new| new.amount)
}

/// Each amount as it is shown if that may stand, and otherwise `anew`.
fn amounts<'a>(
    stored: impl Iterator<Item = &'a Published>,
    shown: &Values,
    tolerance: f64,
    anew: impl Fn(&Published) -> f64,
) -> Values {
    let mut shown = InOrder::new(shown);
    let show = |new: &Published| {
        let old = standing(shown.get(&new.name), new.amount, new.direction, tolerance);
        (new.name.clone(), old.unwrap_or_else(|| anew(new)))
    };
    stored.map(show).collect()
}

/// The shown amount, if it is as safe as the new one and differs only by rounding.
fn standing(shown: Option<&f64>, amount: f64, direction: Direction, tolerance: f64) -> Option<f64> {
    shown.copied().filter(|&shown| {
        let is_safe = match direction {
            Direction::Down => shown <= amount,
            Direction::Up => shown >= amount,
            Direction::Neither => true,
        };
        is_safe && is_rounding(shown, amount, tolerance)
    })
}

pub(super) fn is_rounding(shown: f64, amount: f64, tolerance: f64) -> bool {
    (shown - amount).abs() <= ROUNDING * tolerance * amount.abs()
}

fn with_margin(amount: f64, direction: Direction, tolerance: f64) -> f64 {
    let sign = match direction {
        Direction::Down => 1.0,
        Direction::Up => -1.0,
        Direction::Neither => return amount,
    };
    let digits = -(LAST_DIGIT * tolerance * amount.abs()).log10().floor();
    let scale = 10_f64.powf(digits.abs());
    let cut = |value: f64| {
        if digits >= 0.0 {
            sign * (sign * value * scale).floor() / scale
        } else {
            sign * (sign * value / scale).floor() * scale
        }
    };
    // A round number is exact, as a bound is, and will be the same next time.
    if !scale.is_finite() || cut(amount) == amount {
        return amount;
    }
    cut(amount - sign * MARGIN * tolerance * amount.abs())
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;
    use rand_chacha::ChaCha8Rng;

    use super::*;

    const TOLERANCE: f64 = 1e-6;

    #[test]
    fn round_numbers_are_shown_as_they_are() {
        for amount in [0.0, 100.0, 0.25, -3.0, 4e12] {
            assert_eq!(with_margin(amount, Direction::Down, TOLERANCE), amount);
        }
        assert_eq!(
            with_margin(1000.0 / 3.0, Direction::Down, TOLERANCE),
            333.3333332
        );
    }

    #[test]
    fn a_shown_amount_is_safe_and_stands_through_rounding_but_not_through_a_change() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for _ in 0..10_000 {
            let amount = rng.random_range(-1.0..1.0) * 10_f64.powi(rng.random_range(-30..30));
            for (direction, sign) in [(Direction::Down, 1.0), (Direction::Up, -1.0)] {
                let shown = with_margin(amount, direction, TOLERANCE);
                assert!(sign * shown <= sign * amount);
                let stands = |factor: f64| {
                    standing(Some(&shown), amount * factor, direction, TOLERANCE).is_some()
                };
                assert!(stands(1.0 - 2e-10) && stands(1.0 + 2e-10), "{amount}");
                assert!(!stands(1.0 - 1e-7) && !stands(1.0 + 1e-7), "{amount}");
            }
        }
    }
}
