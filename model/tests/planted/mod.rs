//! Random problems built around a chosen optimum.
//!
//! Each form carries its own value and a subgradient at that point, worked out here by hand. Constraints
//! get multipliers, and a linear term cancels what remains, so the optimality conditions hold there.

mod typed;

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

#[derive(Clone)]
pub struct PlantedForm {
    pub text: String,
    pub value: f64,
    /// With respect to each variable divided by its unit.
    pub gradient: Vec<f64>,
}

impl PlantedForm {
    fn map(self, text: String, value: f64, slope: f64) -> PlantedForm {
        PlantedForm {
            text,
            value,
            gradient: self.gradient.iter().map(|g| g * slope).collect(),
        }
    }

    pub fn times(self, factor: f64) -> PlantedForm {
        let (text, value) = (format!("{factor:e} * ({})", self.text), factor * self.value);
        self.map(text, value, factor)
    }

    pub fn plus(self, other: PlantedForm) -> PlantedForm {
        let gradient = self
            .gradient
            .iter()
            .zip(&other.gradient)
            .map(|(a, b)| a + b)
            .collect();
        PlantedForm {
            text: format!("{} + {}", self.text, other.text),
            value: self.value + other.value,
            gradient,
        }
    }

    fn shifted_to(self, value: f64) -> PlantedForm {
        let text = format!("{} + {:e}", self.text, value - self.value);
        self.map(text, value, 1.0)
    }
}

pub struct Garden {
    pub rng: ChaCha8Rng,
    pub units: Vec<f64>,
    /// The optimum, in those units.
    pub point: Vec<f64>,
    pub free: Vec<bool>,
    /// The size of the utilities.
    pub objective_scale: f64,
    /// The gradient of the Lagrangian so far.
    pub lagrangian_slope: Vec<f64>,
    /// Whether it also draws the products, quotients and functions of `typed.rs`.
    pub has_typed_forms: bool,
}

impl Garden {
    pub fn new(seed: u64, most_variables: usize) -> Garden {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let count = rng.random_range(1..=most_variables);
        let unit = 10f64.powf(rng.random_range(-6.0..9.0));
        let units = (0..count)
            .map(|_| unit * 10f64.powf(rng.random_range(-0.5..0.5)))
            .collect();
        let free: Vec<bool> = (0..count).map(|_| rng.random_bool(0.15)).collect();
        let (mut point, mut lagrangian_slope) = (vec![0.0; count], vec![0.0; count]);
        for v in 0..count {
            if v > 0 && !free[v] && rng.random_bool(0.15) {
                lagrangian_slope[v] = rng.random_range(0.2..2.0);
            } else {
                point[v] =
                    rng.random_range(0.3..3.0) * if free[v] && rng.random() { -1.0 } else { 1.0 };
            }
        }
        Garden {
            objective_scale: 10f64.powf(rng.random_range(-6.0..9.0)),
            rng,
            units,
            point,
            free,
            lagrangian_slope,
            has_typed_forms: false,
        }
    }

    pub fn optimum(&self, v: usize) -> f64 {
        self.point[v] * self.units[v]
    }

    fn draw(&mut self) -> f64 {
        self.rng.random_range(0.3..2.0)
    }

    pub fn term(&self, v: usize, factor: f64) -> PlantedForm {
        let mut gradient = vec![0.0; self.point.len()];
        gradient[v] = factor;
        PlantedForm {
            text: format!("{:e} * v{v}", factor / self.units[v]),
            value: factor * self.point[v],
            gradient,
        }
    }

    pub fn affine(&mut self) -> PlantedForm {
        let count = self.rng.random_range(1..=3);
        let chosen = (0..self.point.len()).choose_multiple(&mut self.rng, count);
        let terms = chosen.into_iter().map(|v| {
            let factor = self.draw()
                * if self.rng.random_bool(0.25) {
                    -1.0
                } else {
                    1.0
                };
            self.term(v, factor)
        });
        terms.reduce(PlantedForm::plus).unwrap()
    }

    pub fn concave(&mut self, depth: u32) -> PlantedForm {
        if depth == 0 {
            return self.affine();
        }
        if self.draws_typed_form() {
            return self.typed_concave(depth);
        }
        let t = self.draw();
        let inner = self.concave(depth - 1).shifted_to(t);
        let text = inner.text.clone();
        match self.rng.random_range(0..7) {
            0 => inner.map(format!("log({text})"), t.ln(), 1.0 / t),
            1 => inner.map(format!("sqrt({text})"), t.sqrt(), 0.5 / t.sqrt()),
            2 => inner.map(format!("({text})^0.25"), t.powf(0.25), 0.25 * t.powf(-0.75)),
            3 => {
                let (other, share) = self.rival(t, 1.0, |garden| garden.concave(depth - 1));
                let text = format!("min({text}, {})", other.text);
                inner
                    .times(1.0 - share)
                    .plus(other.times(share))
                    .map(text, t, 1.0)
            }
            _ => self.convex(depth).times(-1.0),
        }
    }

    /// A second piece for `min` or `max`, and its share of the subgradient: either it ties or it loses.
    fn rival(
        &mut self,
        value: f64,
        losing: f64,
        make: impl Fn(&mut Garden) -> PlantedForm,
    ) -> (PlantedForm, f64) {
        let (gap, share) = if self.rng.random() {
            (0.0, self.rng.random_range(0.2..0.8))
        } else {
            (losing * self.draw(), 0.0)
        };
        (make(self).shifted_to(value + gap), share)
    }

    pub fn convex(&mut self, depth: u32) -> PlantedForm {
        if depth == 0 {
            return self.affine();
        }
        if self.draws_typed_form() {
            return self.typed_convex(depth);
        }
        let t = self.draw();
        let choice = self.rng.random_range(0..11);
        let inner = match choice {
            0 | 1 => self.convex(depth - 1),
            2 | 3 => self.concave(depth - 1),
            _ => self.affine(),
        };
        let at_kink = choice == 7 && self.rng.random() || choice == 8 && self.rng.random_bool(0.2);
        let inner = inner.shifted_to(if at_kink { 0.0 } else { t });
        let text = inner.text.clone();
        match choice {
            0 => inner.map(format!("exp({text})"), t.exp(), t.exp()),
            1 => {
                let (other, share) = self.rival(t, -1.0, |garden| garden.convex(depth - 1));
                let text = format!("max({text}, {})", other.text);
                inner
                    .times(1.0 - share)
                    .plus(other.times(share))
                    .map(text, t, 1.0)
            }
            2 => inner.map(format!("1 / ({text})"), 1.0 / t, -1.0 / (t * t)),
            3 => inner.map(format!("({text})^-2"), t.powi(-2), -2.0 * t.powi(-3)),
            4 => inner.map(format!("({text}) * ({text})"), t * t, 2.0 * t),
            5 => inner.map(format!("({text})^1.5"), t.powf(1.5), 1.5 * t.sqrt()),
            6 => inner.map(format!("({text})^4"), t.powi(4), 4.0 * t.powi(3)),
            7 if at_kink => inner.map(
                format!("abs({text})"),
                0.0,
                self.rng.random_range(-0.7..0.7),
            ),
            7 => inner.map(format!("abs({text})"), t, 1.0),
            8 => {
                let other = if at_kink { 0.0 } else { -self.draw() };
                let second = self.affine().shifted_to(other);
                let text = format!("norm({text}, {})", second.text);
                let length = inner.value.hypot(other);
                let (a, b) = if at_kink {
                    (0.5, -0.4)
                } else {
                    (t / length, other / length)
                };
                inner.times(a).plus(second.times(b)).map(text, length, 1.0)
            }
            9 => inner.map(format!("max({text}, 0)^3"), t.powi(3), 3.0 * t * t),
            _ => inner.map(format!("2^({text})"), t.exp2(), t.exp2() * 2f64.ln()),
        }
    }

    /// Adds a concave form to the objective, and returns its text.
    pub fn utility(&mut self, form: PlantedForm) -> String {
        self.press(&form, -1.0);
        form.times(self.objective_scale).text
    }

    /// Makes the optimum unique in one variable.
    pub fn strictly_concave(&mut self, v: usize) -> PlantedForm {
        let (t, weight) = (self.draw(), self.draw());
        let inner = if self.point[v] > 0.0 && !self.free[v] && self.rng.random() {
            self.term(v, 1.0)
        } else {
            self.term(v, 1.0).shifted_to(t)
        };
        let (text, t) = (inner.text.clone(), inner.value);
        let form = match self.rng.random_range(0..3) {
            0 => inner.map(format!("log({text})"), t.ln(), 1.0 / t),
            1 => inner.map(format!("sqrt({text})"), t.sqrt(), 0.5 / t.sqrt()),
            _ => inner.map(format!("-({text})^2"), -t * t, -2.0 * t),
        };
        form.times(weight)
    }

    pub fn press(&mut self, form: &PlantedForm, multiplier: f64) {
        self.lagrangian_slope
            .iter_mut()
            .zip(&form.gradient)
            .for_each(|(lagrangian_slope, g)| *lagrangian_slope -= multiplier * g);
    }

    /// A constraint that holds at the optimum: binding, slack, or an equality.
    pub fn constraint(&mut self, most_depth: u32) -> String {
        let depth = self.rng.random_range(0..=most_depth);
        let unit = if self.rng.random() {
            self.units[0]
        } else {
            1.0
        };
        let form = self.convex(depth);
        let (relation, room, multiplier) = match self.rng.random_range(0..8) {
            0 if depth == 0 => ("==", 0.0, self.rng.random_range(-1.0..1.0)),
            0..5 => ("<=", 0.0, self.draw()),
            _ => ("<=", self.draw(), 0.0),
        };
        self.press(&form, multiplier);
        format!(
            "{} {relation} {:e}",
            form.clone().times(unit).text,
            (form.value + room) * unit
        )
    }

    /// The linear utility in one variable that completes the optimality conditions.
    pub fn balance(&mut self, v: usize) -> String {
        let form = self.term(v, -self.lagrangian_slope[v]);
        self.utility(form)
    }

    /// The free variables that these texts name.
    pub fn free_in(&self, texts: &str) -> Vec<String> {
        let words: Vec<&str> = texts.split(|c: char| !c.is_alphanumeric()).collect();
        (0..self.point.len())
            .filter(|&v| self.free[v])
            .map(|v| format!("v{v}"))
            .filter(|name| words.contains(&name.as_str()))
            .collect()
    }
}
