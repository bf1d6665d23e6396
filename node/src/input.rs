//! Reading a text file however it was saved, and the error for input that the user must correct.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The largest file read. A scenario of 10,000 nodes takes about 2 MB.
const MAX_FILE: u64 = 64 << 20;

/// Something that the user must correct. It ends the program with status 2.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{summary}{excerpt}")]
pub struct BadInput {
    /// One line, for logs.
    pub summary: String,
    /// The lines of the file that it is about, or nothing.
    pub(crate) excerpt: String,
}

impl BadInput {
    pub fn new(summary: impl Into<String>) -> BadInput {
        BadInput {
            summary: summary.into(),
            excerpt: String::new(),
        }
    }

    pub fn in_file(path: &Path, message: impl std::fmt::Display) -> BadInput {
        BadInput::new(format!("{}: {message}", path.display()))
    }
}

pub fn read_text(path: &Path) -> Result<String, BadInput> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes))
        .map_err(|error| {
            BadInput::in_file(
                path,
                format!("cannot be read: {error}; check the path and its permissions"),
            )
        })?;
    if bytes.len() as u64 > MAX_FILE {
        return Err(BadInput::in_file(
            path,
            format!(
                "is larger than the limit of {} MiB; is it the right file?",
                MAX_FILE >> 20
            ),
        ));
    }
    decode_text(&bytes).ok_or_else(|| BadInput::in_file(path, "is not text; save it as UTF-8"))
}

/// Decodes UTF-8 and UTF-16, with or without a byte-order mark. Other bytes become U+FFFD, which no value accepts.
pub fn decode_text(bytes: &[u8]) -> Option<String> {
    let unmarked: &'static Encoding = match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let text = unmarked.decode(bytes).0;
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches(['\0', '\x1a']);
    (!text.contains('\0')).then(|| {
        text.replace("\r\r\n", "\n")
            .replace("\r\n", "\n")
            .replace('\r', "\n")
    })
}
