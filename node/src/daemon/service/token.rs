//! The secret with which a program may set parameters over HTTP.

use std::path::Path;

use ring::hmac;

use crate::files::{BadInput, read_text};

/// 16 hexadecimal digits are 64 bits, which no rate of requests can search.
const SHORTEST: usize = 16;

/// Kept as a keyed hash, which ring compares in constant time.
#[derive(Clone)]
pub struct Token {
    key: hmac::Key,
    tag: hmac::Tag,
}

impl Token {
    pub fn load(path: &Path) -> Result<Token, BadInput> {
        let text = read_text(path)?;
        let secret = text.trim();
        if secret.len() < SHORTEST || !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(BadInput::in_file(
                path,
                format!(
                    "must hold one word of at least {SHORTEST} ASCII characters; write one with `openssl rand -hex 16`"
                ),
            ));
        }
        let key = hmac::Key::new(hmac::HMAC_SHA256, &rand::random::<[u8; 32]>());
        let tag = hmac::sign(&key, secret.as_bytes());
        Ok(Token { key, tag })
    }

    pub(super) fn admits(&self, offered: &str) -> bool {
        hmac::verify(&self.key, offered.as_bytes(), self.tag.as_ref()).is_ok()
    }
}
