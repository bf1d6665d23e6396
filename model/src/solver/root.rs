//! Roots of increasing functions of one number, at any scale.

use super::tuning::TUNING;

/// The function at one point.
pub(super) struct Probe {
    pub value: f64,
    pub slope: f64,
    /// The caller is content with this point.
    pub good: bool,
}

/// Returns the last point probed: a good one, an end of the range at which the sign has not changed,
/// or one next to a jump through zero. `scale` sizes the first blind step away from zero.
pub(super) fn find(
    lower: f64,
    upper: f64,
    start: f64,
    scale: f64,
    mut probe: impl FnMut(f64) -> Probe,
) -> f64 {
    let mut low = lower.max(-TUNING.far);
    let mut high = upper.min(TUNING.far);
    // A finite end that has not been probed may itself be the answer.
    let mut try_low = low > -TUNING.far;
    let mut try_high = high < TUNING.far;
    let mut stride = TUNING.first_stride;
    let mut x = start.max(low).min(high);
    for count in 1.. {
        let Probe { value, slope, good } = probe(x);
        if good || value == 0.0 || count == TUNING.max_probes {
            break;
        }
        if value < 0.0 {
            low = x;
            try_low = false;
        } else {
            high = x;
            try_high = false;
        }
        let newton = x - value / slope;
        let is_newtons_turn = count <= TUNING.trusted_steps || count % 2 == 0;
        x = if is_newtons_turn && low < newton && newton < high {
            newton
        } else if try_low && value > 0.0 && low < high {
            low
        } else if try_high && value < 0.0 && low < high {
            high
        } else {
            let middle = between(low, high, scale, &mut stride);
            if !(low < middle && middle < high) {
                break;
            }
            middle
        };
    }
    x
}

/// A point inside the range. Where the exponent is still unknown, it moves by growing factors from the end that has one.
fn between(low: f64, high: f64, scale: f64, stride: &mut f64) -> f64 {
    if low < 0.0 && high > 0.0 {
        return 0.0;
    }
    if high <= 0.0 && low < 0.0 {
        return -between(high.abs(), -low, scale, stride);
    }
    let middle = if low == 0.0 || high >= TUNING.far {
        let factor = *stride;
        *stride = (factor * factor).min(TUNING.max_stride);
        match (low == 0.0, high >= TUNING.far) {
            (true, true) => scale,
            (true, false) => high / factor,
            _ => (low * factor).max(scale.min(low * TUNING.max_stride)),
        }
    } else if high > TUNING.first_stride.powi(2) * low {
        low.sqrt() * high.sqrt()
    } else {
        f64::NAN
    };
    if low < middle && middle < high {
        middle
    } else if high >= TUNING.far {
        high
    } else {
        low + 0.5 * (high - low)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With no slope to go by.
    fn bisect(lower: f64, upper: f64, function: impl Fn(f64) -> f64) -> f64 {
        find(lower, upper, 0.0, 1.0, |x| Probe {
            value: function(x),
            slope: 0.0,
            good: false,
        })
    }

    #[test]
    fn newton_steps_find_a_square_root_in_few_probes() {
        let mut probes = 0;
        let root = find(0.0, 2.0, 1.0, 1.0, |x| {
            probes += 1;
            let value = x * x - 2.0;
            Probe {
                value,
                slope: 2.0 * x,
                good: value.abs() < 1e-15,
            }
        });
        assert!((root - std::f64::consts::SQRT_2).abs() < 1e-15);
        assert!(probes <= 6);
    }

    #[test]
    fn a_jump_is_found_at_any_scale() {
        for jump in [-3e90, -7.0, 2e-80, 5e120] {
            let found = bisect(f64::NEG_INFINITY, f64::INFINITY, |x| (x - jump).signum());
            assert!((found / jump - 1.0).abs() < 1e-15, "{found} for {jump}");
        }
    }

    #[test]
    fn without_a_root_the_nearer_end_is_returned() {
        assert_eq!(bisect(-1.0, 3.0, |x| x - 5.0), 3.0);
        assert_eq!(bisect(-1.0, 3.0, |x| x + 5.0), -1.0);
    }
}
