//! Errors in an expression, and the means of wording them.

use std::ops::Range;

pub(super) type Checked<T> = Result<T, LanguageError>;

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

    pub(super) fn reworded(self, message: impl Into<String>) -> Self {
        LanguageError {
            message: message.into(),
            ..self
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
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, candidate)| candidate)
}

/// A piece of the text in backquotes, on one line and cut to a readable length.
pub(super) fn quote(text: &str, span: &Range<usize>) -> String {
    const LONGEST: usize = 80;
    let piece = text[span.clone()]
        .split_whitespace()
        .take(LONGEST)
        .collect::<Vec<_>>()
        .join(" ");
    match piece.char_indices().nth(LONGEST) {
        Some((cut, _)) => format!("`{}…`", &piece[..cut]),
        None => format!("`{piece}`"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_near_misses_are_suggested() {
        assert_eq!(closest("SQTR", ["log", "sqrt"]), Some("sqrt"));
        assert_eq!(closest("cosine", ["log", "sqrt"]), None);
    }
}
