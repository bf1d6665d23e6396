//! Expressions whose curvature has been checked, and what can be computed from them.

use std::ops::Range;

use crate::curve::Curve;

/// A constant, plus multiples of variables, plus multiples of nonlinear atoms.
#[derive(Debug, Clone, Default)]
pub(crate) struct Sum {
    pub constant: f64,
    /// Sorted by variable, without repeats or zeros, once [`Sum::tidy`] has run.
    pub linear: Vec<(usize, f64)>,
    pub atoms: Vec<(f64, Atom)>,
}

#[derive(Debug, Clone)]
pub(crate) struct Atom {
    pub form: Form,
    /// Where it stands in the text, for errors.
    pub span: Range<usize>,
    pub sign: Sign,
}

/// `abs` and `min` are written with `Max`.
#[derive(Debug, Clone)]
pub(crate) enum Form {
    Curve(Curve, Sum),
    Max(Vec<Sum>),
    Norm(Vec<Sum>),
}

/// The signs that an expression may take.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Sign {
    pub positive: bool,
    pub negative: bool,
}

impl Sign {
    pub const ANY: Sign = Sign {
        positive: true,
        negative: true,
    };
    pub const AMOUNT: Sign = Sign {
        positive: true,
        negative: false,
    };
}

/// How an expression may respond when one variable grows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Trend {
    pub rises: bool,
    pub falls: bool,
}

/// The size of an expression's derivatives in one variable. Parts that pull opposite ways add up.
#[derive(Debug, Clone, Copy, Default)]
pub struct Sensitivity {
    pub slope: f64,
    pub curvature: f64,
}

impl Form {
    pub fn is_convex(&self) -> bool {
        match self {
            Form::Curve(curve, _) => curve.is_convex(),
            Form::Max(_) | Form::Norm(_) => true,
        }
    }

    pub fn arguments(&self) -> &[Sum] {
        match self {
            Form::Curve(_, argument) => std::slice::from_ref(argument),
            Form::Max(arguments) | Form::Norm(arguments) => arguments,
        }
    }

    pub fn value(&self, x: &[f64]) -> f64 {
        let values = self.arguments().iter().map(|argument| argument.value(x));
        match self {
            Form::Curve(curve, argument) => curve.value(argument.value(x)),
            Form::Max(_) => values.fold(f64::NEG_INFINITY, f64::max),
            Form::Norm(_) => values.fold(0.0, f64::hypot),
        }
    }

    /// How the atom responds to an argument of this sign.
    pub fn trend(&self, argument: Sign) -> Trend {
        match self {
            Form::Curve(Curve::Power(p), _) if *p < 0.0 => Trend {
                rises: false,
                falls: true,
            },
            Form::Curve(Curve::Power(p), _) if p % 2.0 == 0.0 => Trend {
                rises: argument.positive,
                falls: argument.negative,
            },
            Form::Norm(_) => Trend {
                rises: argument.positive,
                falls: argument.negative,
            },
            Form::Curve(..) | Form::Max(_) => Trend {
                rises: true,
                falls: false,
            },
        }
    }
}

impl Sum {
    pub fn number(constant: f64) -> Sum {
        Sum {
            constant,
            ..Sum::default()
        }
    }

    pub fn variable(index: usize) -> Sum {
        Sum {
            linear: vec![(index, 1.0)],
            ..Sum::default()
        }
    }

    pub fn is_affine(&self) -> bool {
        self.atoms.is_empty()
    }

    /// Whether every term vanishes where the variables do.
    pub fn is_homogeneous(&self) -> bool {
        let vanishes =
            |form: &Form| !matches!(form, Form::Curve(curve, _) if curve.value(0.0) != 0.0);
        self.constant == 0.0
            && self.atoms.iter().all(|(_, atom)| {
                vanishes(&atom.form) && atom.form.arguments().iter().all(Sum::is_homogeneous)
            })
    }

    pub fn as_number(&self) -> Option<f64> {
        (self.is_affine() && self.linear.is_empty()).then_some(self.constant)
    }

    pub fn scaled(mut self, factor: f64) -> Sum {
        self.constant *= factor;
        self.linear.iter_mut().for_each(|term| term.1 *= factor);
        self.atoms.iter_mut().for_each(|term| term.0 *= factor);
        self
    }

    pub fn append(&mut self, mut other: Sum) {
        self.constant += other.constant;
        self.linear.append(&mut other.linear);
        self.atoms.append(&mut other.atoms);
    }

    pub fn tidy(mut self) -> Sum {
        self.linear.sort_by_key(|term| term.0);
        self.linear.dedup_by(|later, kept| {
            let same = later.0 == kept.0;
            if same {
                kept.1 += later.1;
            }
            same
        });
        self.linear.retain(|term| term.1 != 0.0);
        self.atoms.retain(|term| term.0 != 0.0);
        self
    }

    pub fn minus(mut self, other: Sum) -> Sum {
        self.append(other.scaled(-1.0));
        self.tidy()
    }

    /// The same expression with each variable replaced by an affine one.
    pub fn substitute(&self, replacement: &impl Fn(usize) -> Sum) -> Sum {
        let mut result = Sum::number(self.constant);
        for &(variable, factor) in &self.linear {
            result.append(replacement(variable).scaled(factor));
        }
        let each = |arguments: &[Sum]| {
            arguments
                .iter()
                .map(|argument| argument.substitute(replacement))
                .collect()
        };
        for (factor, atom) in &self.atoms {
            let form = match &atom.form {
                Form::Curve(curve, argument) => {
                    Form::Curve(*curve, argument.substitute(replacement))
                }
                Form::Max(arguments) => Form::Max(each(arguments)),
                Form::Norm(arguments) => Form::Norm(each(arguments)),
            };
            if form
                .arguments()
                .iter()
                .all(|argument| argument.as_number().is_some())
            {
                result.constant += factor * form.value(&[]);
            } else {
                result.atoms.push((
                    *factor,
                    Atom {
                        form,
                        span: atom.span.clone(),
                        sign: atom.sign,
                    },
                ));
            }
        }
        result.tidy()
    }

    pub fn sign(&self, free: &[bool]) -> Sign {
        let variables = self
            .linear
            .iter()
            .map(|&(v, factor)| (factor, if free[v] { Sign::ANY } else { Sign::AMOUNT }));
        let atoms = self.atoms.iter().map(|(factor, atom)| (*factor, atom.sign));
        let mut total = Sign {
            positive: self.constant > 0.0,
            negative: self.constant < 0.0,
        };
        for (factor, sign) in variables.chain(atoms) {
            total.positive |= if factor > 0.0 {
                sign.positive
            } else {
                sign.negative
            };
            total.negative |= if factor > 0.0 {
                sign.negative
            } else {
                sign.positive
            };
        }
        total
    }

    pub fn value(&self, x: &[f64]) -> f64 {
        let linear: f64 = self.linear.iter().map(|&(v, factor)| factor * x[v]).sum();
        self.constant
            + linear
            + self
                .atoms
                .iter()
                .map(|(factor, atom)| factor * atom.form.value(x))
                .sum::<f64>()
    }

    /// The sum of the terms' absolute values: what an error in [`Sum::value`] is relative to.
    pub fn size(&self, x: &[f64]) -> f64 {
        let linear: f64 = self
            .linear
            .iter()
            .map(|&(v, factor)| (factor * x[v]).abs())
            .sum();
        let atom = |form: &Form| match form {
            Form::Curve(curve, argument) => {
                let t = argument.value(x);
                let inherited = (curve.derivatives(t).0 * argument.size(x)).abs();
                curve.value(t).abs()
                    + if inherited.is_finite() {
                        inherited
                    } else {
                        0.0
                    }
            }
            Form::Max(arguments) | Form::Norm(arguments) => {
                arguments.iter().map(|a| a.size(x)).fold(0.0, f64::max)
            }
        };
        self.constant.abs()
            + linear
            + self
                .atoms
                .iter()
                .map(|(factor, a)| factor.abs() * atom(&a.form))
                .sum::<f64>()
    }

    /// Adds `weight` times a subgradient to `gradient`.
    pub fn add_gradient(&self, x: &[f64], weight: f64, gradient: &mut [f64]) {
        for &(variable, factor) in &self.linear {
            gradient[variable] += weight * factor;
        }
        for (factor, atom) in &self.atoms {
            let weight = weight * factor;
            match &atom.form {
                Form::Curve(curve, argument) => {
                    argument.add_gradient(
                        x,
                        weight * curve.derivatives(argument.value(x)).0,
                        gradient,
                    );
                }
                Form::Max(arguments) => {
                    let values = arguments
                        .iter()
                        .map(|argument| (argument.value(x), argument));
                    if let Some((_, largest)) = values.max_by(|a, b| a.0.total_cmp(&b.0)) {
                        largest.add_gradient(x, weight, gradient);
                    }
                }
                Form::Norm(arguments) => {
                    let length = atom.form.value(x);
                    for argument in arguments.iter().filter(|_| length > 0.0) {
                        argument.add_gradient(x, weight * argument.value(x) / length, gradient);
                    }
                }
            }
        }
    }

    /// Adds this expression's part, given how the whole responds to it. At a kink every piece counts.
    pub fn add_sensitivity(&self, x: &[f64], outer: Sensitivity, totals: &mut [Sensitivity]) {
        for &(variable, factor) in &self.linear {
            totals[variable].slope += outer.slope * factor.abs();
            totals[variable].curvature += outer.curvature * factor * factor;
        }
        for (factor, atom) in &self.atoms {
            let arguments = atom.form.arguments();
            let (slope, curvature) = match &atom.form {
                Form::Curve(curve, argument) => curve.derivatives(argument.value(x)),
                Form::Max(_) => (1.0 / arguments.len() as f64, 0.0),
                Form::Norm(_) => ((arguments.len() as f64).sqrt().recip(), 0.0),
            };
            let slope = (factor * slope).abs();
            let inherited = if outer.curvature > 0.0 {
                outer.curvature * slope * slope
            } else {
                0.0
            };
            let inner = Sensitivity {
                slope: outer.slope * slope,
                curvature: outer.slope * (factor * curvature).abs() + inherited,
            };
            arguments
                .iter()
                .for_each(|argument| argument.add_sensitivity(x, inner, totals));
        }
    }

    /// Visits each occurrence of a variable with the way that it moves the whole, which follows `self` by `outer`.
    pub fn trends(&self, free: &[bool], outer: Trend, visit: &mut impl FnMut(usize, Trend)) {
        let through = |factor: f64| {
            if factor > 0.0 {
                outer
            } else {
                Trend {
                    rises: outer.falls,
                    falls: outer.rises,
                }
            }
        };
        for &(variable, factor) in &self.linear {
            visit(variable, through(factor));
        }
        for (factor, atom) in &self.atoms {
            let outer = through(*factor);
            for argument in atom.form.arguments() {
                let inner = atom.form.trend(argument.sign(free));
                let rises = outer.rises && inner.rises || outer.falls && inner.falls;
                let falls = outer.rises && inner.falls || outer.falls && inner.rises;
                argument.trends(free, Trend { rises, falls }, visit);
            }
        }
    }
}
