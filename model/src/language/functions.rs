//! The functions of the language: their names, their arity, and what each stands for.
//!
//! A function that can be written with the existing forms, as `log1p(x)` is `log(1 + x)`, needs only
//! an entry in [`FUNCTIONS`]. A new smooth curve also needs its definition in `expression/curve.rs`.

use super::curvature::{Composer, Shape};
use super::error::Checked;
use crate::expression::{Curve, Form, Sign, Sum};

pub(super) struct Function {
    /// The name that messages use, then any aliases. Case is ignored.
    names: &'static [&'static str],
    expansion: Expansion,
}

/// Builds the expression that a call stands for. The variant is the arity.
enum Expansion {
    Unary(fn(&Composer, Sum) -> Checked<Sum>),
    /// One argument or more.
    Variadic(fn(&Composer, Vec<Sum>) -> Checked<Sum>),
}

static FUNCTIONS: &[Function] = &[
    Function {
        names: &["sqrt"],
        expansion: Expansion::Unary(|call, x| call.curve(Curve::Power(0.5), x)),
    },
    Function {
        names: &["log", "ln"],
        expansion: Expansion::Unary(|call, x| call.curve(Curve::Log, x)),
    },
    Function {
        names: &["exp"],
        expansion: Expansion::Unary(|call, x| call.curve(Curve::Exp, x)),
    },
    Function {
        names: &["abs"],
        expansion: Expansion::Unary(abs),
    },
    Function {
        names: &["min"],
        expansion: Expansion::Variadic(min),
    },
    Function {
        names: &["max"],
        expansion: Expansion::Variadic(|call, pieces| call.atom(Form::Max(pieces))),
    },
    Function {
        names: &["norm"],
        expansion: Expansion::Variadic(norm),
    },
];

/// `max(-x, x)`, unless the sign of `x` is known.
fn abs(call: &Composer, x: Sum) -> Checked<Sum> {
    let sign = x.sign(call.free);
    if !sign.negative {
        return Ok(x);
    }
    if !sign.positive {
        return Ok(x.scaled(-1.0));
    }
    call.require(
        &x,
        Shape::Affine,
        "an argument of `abs` that takes either sign",
    )?;
    let form = Form::Max(vec![x.clone().scaled(-1.0), x]);
    Ok(Sum::atom(form, call.span.clone(), Sign::NON_NEGATIVE))
}

/// `-max(-a, -b, ...)`
fn min(call: &Composer, pieces: Vec<Sum>) -> Checked<Sum> {
    for piece in &pieces {
        call.require(piece, Shape::Concave, "an argument of `min`")?;
    }
    let negated = pieces.into_iter().map(|piece| piece.scaled(-1.0)).collect();
    Ok(call.atom(Form::Max(negated))?.scaled(-1.0))
}

/// The Euclidean length.
fn norm(call: &Composer, mut parts: Vec<Sum>) -> Checked<Sum> {
    if parts.len() > 1 {
        call.atom(Form::Norm(parts))
    } else {
        abs(call, parts.remove(0))
    }
}

impl Function {
    pub fn named(word: &str) -> Option<&'static Function> {
        let is_word = |name: &&str| name.eq_ignore_ascii_case(word);
        FUNCTIONS
            .iter()
            .find(|function| function.names.iter().any(is_word))
    }

    /// Every name and alias.
    pub fn spellings() -> impl Iterator<Item = &'static str> {
        FUNCTIONS
            .iter()
            .flat_map(|function| function.names)
            .copied()
    }

    /// The chosen functions' names, as "a, b and c".
    pub fn list(chosen: impl Fn(&Function) -> bool) -> String {
        let functions = FUNCTIONS.iter().filter(|function| chosen(function));
        let names: Vec<&str> = functions.map(|function| function.names[0]).collect();
        match names.split_last() {
            Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
            _ => names.concat(),
        }
    }

    pub fn is_variadic(&self) -> bool {
        match self.expansion {
            Expansion::Unary(_) => false,
            Expansion::Variadic(_) => true,
        }
    }

    /// The parser has checked the number of arguments.
    pub fn apply(&self, call: &Composer, mut arguments: Vec<Sum>) -> Checked<Sum> {
        debug_assert!(arguments.len() == 1 || self.is_variadic() && !arguments.is_empty());
        match self.expansion {
            Expansion::Unary(build) => build(call, arguments.remove(0)),
            Expansion::Variadic(build) => build(call, arguments),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_name_is_used_twice() {
        let distinct: std::collections::HashSet<&str> = Function::spellings().collect();
        assert_eq!(distinct.len(), Function::spellings().count());
    }

    #[test]
    fn aliases_are_found_in_any_case() {
        assert_eq!(Function::named("LN").unwrap().names[0], "log");
        assert!(Function::named("sin").is_none());
    }

    #[test]
    fn lists_read_as_prose() {
        assert_eq!(Function::list(Function::is_variadic), "min, max and norm");
    }
}
