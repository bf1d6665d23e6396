//! Products, quotients and the functions built on them, in several spellings.

use std::f64::consts::{LN_2, LN_10};

use rand::prelude::*;

use super::{Garden, PlantedForm};

/// A function of two forms, from its text, its value and its two slopes.
fn of_two(
    a: PlantedForm,
    b: PlantedForm,
    text: String,
    value: f64,
    slopes: [f64; 2],
) -> PlantedForm {
    a.times(slopes[0])
        .plus(b.times(slopes[1]))
        .map(text, value, 1.0)
}

impl Garden {
    pub(super) fn draws_typed_form(&mut self) -> bool {
        self.has_typed_forms && self.rng.random_bool(0.6)
    }

    /// A form with a positive value, and that value and its text in parentheses.
    fn positive(&mut self, form: PlantedForm) -> (PlantedForm, f64, String) {
        let value = self.draw();
        let form = form.shifted_to(value);
        let text = format!("({})", form.text);
        (form, value, text)
    }

    pub(super) fn typed_concave(&mut self, depth: u32) -> PlantedForm {
        let choice = self.rng.random_range(0..9);
        let depth = if choice < 6 { depth - 1 } else { 0 };
        let [first, second] = [self.concave(depth), self.concave(depth)];
        let ((a, s, x), (b, t, y)) = (self.positive(first), self.positive(second));
        match choice {
            0 => a.map(format!("log2{x}"), s.log2(), 1.0 / (s * LN_2)),
            1 => a.map(format!("log10{x}"), s.log10(), 1.0 / (s * LN_10)),
            2 => a.map(format!("log1p{x}"), s.ln_1p(), 1.0 / (1.0 + s)),
            3 => a.map(format!("pow({x}, 0.7)"), s.powf(0.7), 0.7 * s.powf(-0.3)),
            4 | 5 => {
                let (p, q, text) = match self.rng.random_range(0..3) {
                    0 => (0.5, 0.5, format!("sqrt{x} * sqrt{y}")),
                    1 => (0.3, 0.7, format!("{x}^0.3 * {y}^0.7")),
                    _ => (0.2, 0.4, format!("{x}^0.2 * {y}^0.4")),
                };
                let value = s.powf(p) * t.powf(q);
                of_two(a, b, text, value, [p * value / s, q * value / t])
            }
            6 => a.map(
                format!("{x} / (1 + {x})"),
                s / (1.0 + s),
                (1.0 + s).powi(-2),
            ),
            7 => {
                let gain = (s / t).ln_1p();
                let text = format!("{y} * log(1 + {x} / {y})");
                of_two(a, b, text, t * gain, [t / (s + t), gain - s / (s + t)])
            }
            _ => a.map(format!("-{x} * log{x}"), -s * s.ln(), -s.ln() - 1.0),
        }
    }

    pub(super) fn typed_convex(&mut self, depth: u32) -> PlantedForm {
        let choice = self.rng.random_range(0..9);
        let [first, second] = match choice {
            0 | 1 => [self.convex(depth - 1), self.convex(depth - 1)],
            2 => [self.affine(), self.concave(depth - 1)],
            _ => [self.affine(), self.affine()],
        };
        let ((a, s, x), (b, t, y)) = (self.positive(first), self.positive(second));
        match choice {
            0 => a.map(
                format!("log(1 + exp{x})"),
                s.exp().ln_1p(),
                1.0 / (1.0 + (-s).exp()),
            ),
            1 => {
                let total = s.exp() + t.exp();
                of_two(
                    a,
                    b,
                    format!("log(exp{x} + exp{y})"),
                    total.ln(),
                    [s.exp() / total, t.exp() / total],
                )
            }
            2 => of_two(
                a,
                b,
                format!("{x}^2 / {y}"),
                s * s / t,
                [2.0 * s / t, -(s / t).powi(2)],
            ),
            3 => a.map(format!("{x} * log{x}"), s * s.ln(), s.ln() + 1.0),
            4 => a.map(
                format!("{x} / (3 - {x})"),
                s / (3.0 - s),
                3.0 / (3.0 - s).powi(2),
            ),
            5 => {
                let inner = s.min(1.0);
                a.map(
                    format!("huber({x}, 1)"),
                    inner * (2.0 * s - inner),
                    2.0 * inner,
                )
            }
            6 => {
                let length = s.hypot(t);
                of_two(
                    a,
                    b,
                    format!("sqrt({x}^2 + {y}^2)"),
                    length,
                    [s / length, t / length],
                )
            }
            7 => {
                let text = format!("({x}^2 + {x} * {y} + {y}^2)");
                of_two(
                    a,
                    b,
                    text,
                    s * s + s * t + t * t,
                    [2.0 * s + t, s + 2.0 * t],
                )
            }
            _ => of_two(
                a,
                b,
                format!("{x} * (log{x} - log{y})"),
                s * (s / t).ln(),
                [(s / t).ln() + 1.0, -s / t],
            ),
        }
    }
}
