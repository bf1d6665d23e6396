//! A TOML file's text, and errors that point into it.

use std::ops::Range;
use std::path::{Path, PathBuf};

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::input::{BadInput, read_text};

/// Characters shown on each side of an error.
const CONTEXT: usize = 45;
/// What the parser takes at its peak, with the room that its growing lists leave unused.
const BYTES_PER_VALUE: usize = 300;

pub(super) struct Source {
    pub path: PathBuf,
    pub text: String,
    /// `path` then holds the name of an environment variable, and `text` a line made of it.
    is_variable: bool,
}

impl Source {
    pub fn read(path: &Path) -> Result<Source, BadInput> {
        Ok(Source::new(path.to_owned(), read_text(path)?))
    }

    pub fn new(path: PathBuf, text: String) -> Source {
        Source {
            path,
            text,
            is_variable: false,
        }
    }

    pub fn of_variable(name: String, text: String) -> Source {
        Source {
            path: name.into(),
            text,
            is_variable: true,
        }
    }

    pub fn parse(&self) -> Result<Spanned<DeValue<'_>>, BadInput> {
        self.check_memory()?;
        let table = DeTable::parse(&self.text).map_err(|error| {
            let span = error.span().unwrap_or(0..0);
            let line = &self.text[self.line_around(span.start)];
            let remedy = if line.contains(['“', '”', '„', '‘', '’']) {
                "replace curly quotation marks with straight ones"
            } else if line.starts_with("```") {
                "remove the Markdown fences that were pasted with it"
            } else if line.chars().any(|c| c.is_whitespace() && !c.is_ascii()) {
                "replace the no-break space on this line with a plain one"
            } else if line
                .as_bytes()
                .windows(3)
                .any(|w| w[0].is_ascii_digit() && w[1] == b',' && w[2].is_ascii_digit())
            {
                "write decimals with a point, and thousands without a separator"
            } else {
                "write `key = value`, with text in double quotes, or in `\"\"\"` if it spans lines"
            };
            self.error(
                span,
                &format!(
                    "this is not valid TOML: {}",
                    error.message().trim().replace('\n', ", ")
                ),
                remedy,
            )
        })?;
        Ok(Spanned::new(0..0, DeValue::Table(table.into_inner())))
    }

    /// The parser would abort the process if it ran out of memory, so that much is asked for first, and given back.
    fn check_memory(&self) -> Result<(), BadInput> {
        let values = self
            .text
            .bytes()
            .filter(|byte| b",=[{".contains(byte))
            .count();
        let needed = values.saturating_mul(BYTES_PER_VALUE);
        let mut trial = Vec::<u8>::new();
        let is_granted = trial.try_reserve_exact(needed).is_ok();
        std::hint::black_box(&trial);
        if is_granted {
            return Ok(());
        }
        let fault = format!(
            "holds about {values} values, and reading them takes {} MB, which this process may not have; raise its memory limit, or shorten the lists",
            needed / 1_000_000
        );
        Err(BadInput::in_file(&self.path, fault))
    }

    fn boundary(&self, offset: usize) -> usize {
        (0..=offset.min(self.text.len()))
            .rev()
            .find(|&offset| self.text.is_char_boundary(offset))
            .unwrap_or(0)
    }

    fn line_around(&self, offset: usize) -> Range<usize> {
        let offset = self.boundary(offset);
        let start = self.text[..offset]
            .rfind('\n')
            .map_or(0, |newline| newline + 1);
        start
            ..self.text[offset..]
                .find('\n')
                .map_or(self.text.len(), |newline| offset + newline)
    }

    pub fn error(&self, span: Range<usize>, message: &str, remedy: &str) -> BadInput {
        if self.is_variable {
            return BadInput::in_file(&self.path, format!("{message}; {remedy}"));
        }
        let (start, line) = (self.boundary(span.start), self.line_around(span.start));
        let number = self.text[..line.start].matches('\n').count() + 1;
        let (before, after) = (&self.text[line.start..start], &self.text[start..line.end]);
        let from = before
            .char_indices()
            .rev()
            .nth(CONTEXT)
            .map_or(0, |(offset, _)| offset);
        let to = after
            .char_indices()
            .nth(2 * CONTEXT)
            .map_or(after.len(), |(offset, _)| offset);
        let shown = format!("{}{}", &before[from..], &after[..to]);
        let marked = before.len() - from
            ..before.len() - from + self.boundary(span.end).saturating_sub(start).min(to);
        let snippet = Snippet::source(&shown)
            .line_start(number)
            .annotation(AnnotationKind::Primary.span(marked));
        let excerpt = Renderer::plain()
            .term_width(200)
            .render(&[Group::with_level(Level::ERROR).element(snippet)]);
        BadInput {
            summary: format!(
                "{}:{number}:{}: {message}; {remedy}",
                self.path.display(),
                before.chars().count() + 1
            ),
            excerpt: if shown.trim().is_empty() {
                String::new()
            } else {
                format!("\n{excerpt}")
            },
        }
    }

    /// Where a part of a string's value stands in the file, despite quotes, escapes and joined lines.
    pub fn locate(&self, literal: Range<usize>, value: &str, part: Range<usize>) -> Range<usize> {
        let raw = &self.text[literal.clone()];
        let opening = if raw.starts_with("\"\"\"") || raw.starts_with("'''") {
            3
        } else {
            1
        };
        let find = |offset: usize| {
            let mut rest = raw.get(opening..)?.char_indices();
            value
                .get(..offset)?
                .chars()
                .try_for_each(|wanted| rest.any(|(_, c)| c == wanted).then_some(()))?;
            Some(literal.start + opening + rest.offset())
        };
        find(part.start)
            .zip(find(part.end))
            .map_or(literal.clone(), |(start, end)| start..end)
    }
}
