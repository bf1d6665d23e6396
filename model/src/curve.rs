//! The smooth functions of one argument that the language offers.

/// Beyond this argument `exp` is continued by gentler tails, so that its slope neither overflows nor vanishes.
/// A vanished slope would make an endless climb look like an optimum.
const EXP_RANGE: f64 = 500.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Curve {
    /// `|t|^p` for a whole `p` of at least two, and `t^p` on `t >= 0` otherwise.
    Power(f64),
    Log,
    Exp,
}

impl Curve {
    pub fn is_convex(self) -> bool {
        match self {
            Curve::Power(p) => !(0.0..=1.0).contains(&p),
            Curve::Log => false,
            Curve::Exp => true,
        }
    }

    pub fn needs_positive_argument(self) -> bool {
        match self {
            Curve::Power(p) => p < 2.0 || p.fract() != 0.0,
            Curve::Log => true,
            Curve::Exp => false,
        }
    }

    pub fn is_infinite_at_zero(self) -> bool {
        match self {
            Curve::Power(p) => p < 0.0,
            Curve::Log => true,
            Curve::Exp => false,
        }
    }

    /// Rounding can put an argument a hair outside the domain.
    fn confine(self, t: f64) -> f64 {
        if t <= 0.0 && self.needs_positive_argument() {
            0.0
        } else {
            t
        }
    }

    pub fn value(self, t: f64) -> f64 {
        let t = self.confine(t);
        match self {
            Curve::Power(2.0) => t * t,
            Curve::Power(0.5) => t.sqrt(),
            Curve::Power(p) => t.abs().powf(p),
            Curve::Log => t.ln(),
            Curve::Exp if t > EXP_RANGE => {
                let beyond = t - EXP_RANGE;
                EXP_RANGE.exp() * (1.0 + beyond + 0.5 * beyond * beyond)
            }
            Curve::Exp => t.exp(),
        }
    }

    /// The first and second derivatives.
    pub fn derivatives(self, t: f64) -> (f64, f64) {
        let t = self.confine(t);
        match self {
            Curve::Power(2.0) => (2.0 * t, 2.0),
            Curve::Power(0.5) => {
                let slope = 0.5 / t.sqrt();
                (slope, -0.5 * slope / t)
            }
            Curve::Power(p) if t == 0.0 => (
                p * t.abs().powf(p - 1.0),
                p * (p - 1.0) * t.abs().powf(p - 2.0),
            ),
            Curve::Power(p) => {
                let slope = p * t.abs().powf(p - 1.0) * t.signum();
                (slope, (p - 1.0) * slope / t)
            }
            Curve::Log => {
                let slope = t.recip();
                (slope, -slope * slope)
            }
            Curve::Exp if t > EXP_RANGE => {
                (EXP_RANGE.exp() * (1.0 + t - EXP_RANGE), EXP_RANGE.exp())
            }
            Curve::Exp if t < -EXP_RANGE => {
                let slope = (-EXP_RANGE).exp() * EXP_RANGE / -t;
                (slope, slope / -t)
            }
            Curve::Exp => {
                let slope = t.exp();
                (slope, slope)
            }
        }
    }
}
