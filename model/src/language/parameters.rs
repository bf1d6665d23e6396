//! Named numbers that are private to a node, and stand for themselves in its expressions.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::lexer::{Token, canonical, lex};

/// By canonical name.
pub type Parameters = BTreeMap<String, Parameter>;

/// Every number in it is [usable](Parameter::is_usable).
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Parameter {
    Number(f64),
    List(Vec<f64>),
}

impl Parameter {
    pub fn numbers(&self) -> &[f64] {
        match self {
            Parameter::Number(number) => std::slice::from_ref(number),
            Parameter::List(numbers) => numbers,
        }
    }

    /// The same numbers as an expression may spell out.
    pub fn is_usable(number: f64) -> bool {
        number == 0.0 || number.is_normal()
    }

    /// The canonical spelling, if an expression could name it. It has no index.
    pub fn name(text: &str) -> Option<String> {
        let lexemes = lex(text).ok()?;
        let is_one_name = lexemes.len() == 2 && lexemes[0].token == Token::Name;
        is_one_name.then(|| canonical(&text[lexemes[0].span.clone()]))
    }
}

impl Eq for Parameter {}

/// As TOML.
impl fmt::Display for Parameter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spell = |number: &f64| format!("{number:?}").trim_end_matches(".0").to_owned();
        match self {
            Parameter::Number(number) => f.write_str(&spell(number)),
            Parameter::List(numbers) => {
                let numbers: Vec<String> = numbers.iter().map(spell).collect();
                write!(f, "[{}]", numbers.join(", "))
            }
        }
    }
}

/// Every name that the text spells, whatever it stands for.
pub(crate) fn names_in(text: &str) -> impl Iterator<Item = String> {
    let lexemes = lex(text).unwrap_or_default().into_iter();
    lexemes
        .filter(|lexeme| lexeme.token == Token::Name)
        .map(|lexeme| canonical(&text[lexeme.span]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_an_expression_can_spell_is_a_name() {
        assert_eq!(Parameter::name(" de\u{301}bit ").unwrap(), "d\u{e9}bit");
        for text in ["", "2x", "a-b", "a b", "a[1]"] {
            assert_eq!(Parameter::name(text), None, "{text}");
        }
    }

    #[test]
    fn it_is_shown_as_toml() {
        assert_eq!(Parameter::Number(100.0).to_string(), "100");
        assert_eq!(Parameter::List(vec![0.5, 1e20]).to_string(), "[0.5, 1e20]");
    }
}
