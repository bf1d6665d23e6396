//! Roots of increasing functions of one number, at any scale.

/// Searches stop here: far beyond any real amount or price, yet safe to square.
pub(super) const FAR: f64 = 1e150;
/// Enough to bisect through every exponent and every bit, with a Newton step between each two.
const MAX_PROBES: usize = 220;
/// Newton steps tried in a row before they alternate with bisection.
const TRUSTED_STEPS: usize = 5;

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
    let (mut low, mut high) = (lower.max(-FAR), upper.min(FAR));
    let (mut try_low, mut try_high) = (low > -FAR, high < FAR);
    let mut stride = 2.0_f64;
    let mut x = start.max(low).min(high);
    for count in 1.. {
        let Probe { value, slope, good } = probe(x);
        if good || value == 0.0 || count == MAX_PROBES {
            break;
        }
        if value < 0.0 {
            (low, try_low) = (x, false);
        } else {
            (high, try_high) = (x, false);
        }
        let newton = x - value / slope;
        let next = if low < newton && newton < high && (count <= TRUSTED_STEPS || count % 2 == 0) {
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
        x = next;
    }
    x
}

/// A point inside the range. Where the exponent is still unknown, it gallops from the end that has one.
fn between(low: f64, high: f64, scale: f64, stride: &mut f64) -> f64 {
    if low < 0.0 && high > 0.0 {
        return 0.0;
    }
    if high <= 0.0 && low < 0.0 {
        return -between(high.abs(), -low, scale, stride);
    }
    let middle = if low == 0.0 || high >= FAR {
        let factor = *stride;
        *stride = (factor * factor).min(1e30);
        match (low == 0.0, high >= FAR) {
            (true, true) => scale,
            (true, false) => high / factor,
            _ => (low * factor).max(scale.min(low * 1e30)),
        }
    } else if high > 4.0 * low {
        low.sqrt() * high.sqrt()
    } else {
        f64::NAN
    };
    if low < middle && middle < high {
        middle
    } else if high >= FAR {
        high
    } else {
        low + 0.5 * (high - low)
    }
}
