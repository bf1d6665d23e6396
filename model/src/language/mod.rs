//! From text to checked expressions: tokens, a syntax tree, then the composition rules.

mod curvature;
mod lexer;
mod parser;

use std::ops::Range;

pub(crate) use curvature::{Scope, Shape};

/// What is wrong with an expression, where, and what would be accepted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}; {remedy}")]
pub struct LanguageError {
    /// Bytes of the expression's text.
    pub span: Range<usize>,
    pub message: String,
    pub remedy: String,
}

impl LanguageError {
    pub(crate) fn new(
        span: Range<usize>,
        message: impl Into<String>,
        remedy: impl Into<String>,
    ) -> Self {
        LanguageError {
            span,
            message: message.into(),
            remedy: remedy.into(),
        }
    }
}

/// The candidate that `word` most likely misspells, if any is near.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word: String = word.to_lowercase().chars().take(64).collect();
    let allowed = word.chars().count().div_ceil(3);
    let scored = candidates
        .into_iter()
        .map(|c| (strsim::osa_distance(&word, &c.to_lowercase()), c));
    scored
        .filter(|(distance, _)| *distance <= allowed)
        .min_by_key(|pair| pair.0)
        .map(|pair| pair.1)
}

/// A piece of the text in backquotes, on one line and cut to a readable length.
fn quote(text: &str, span: &Range<usize>) -> String {
    const LONGEST: usize = 80;
    let piece = text[span.clone()]
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ");
    match piece.char_indices().nth(LONGEST) {
        Some((cut, _)) => format!("`{}…`", &piece[..cut]),
        None => format!("`{piece}`"),
    }
}
