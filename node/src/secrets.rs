//! A fleet's secret. Hosts prove that they hold it, and never send it.

use std::path::Path;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ring::hmac;

use crate::input::{BadInput, read_text};

/// In characters.
const SHORTEST: usize = 32;
/// A greeting holds a proof for each. Two are enough to replace a secret.
const MOST_LINES: usize = 8;

pub type Proof = [u8; 32];

/// The lines of a secret file, any of which admits a host.
#[derive(Clone)]
pub struct Secrets(Vec<String>);

impl Secrets {
    /// The text of a new file.
    pub fn generate() -> anyhow::Result<String> {
        let bytes: [u8; 32] = ring::rand::generate(&ring::rand::SystemRandom::new())
            .map_err(|_| anyhow::anyhow!("the system gives no random numbers"))?
            .expose();
        Ok(BASE64_URL_SAFE_NO_PAD.encode(bytes) + "\n")
    }

    pub fn load(path: &Path) -> Result<Secrets, BadInput> {
        Secrets::parse(&read_text(path)?).map_err(|fault| BadInput::in_file(path, fault))
    }

    /// No error quotes the text.
    fn parse(text: &str) -> Result<Secrets, String> {
        let remedy = "`mdo-node init-fleet` writes one, and so does `openssl rand -hex 32`";
        let mut secrets = Vec::new();
        for (line, number) in text.lines().map(str::trim).zip(1..) {
            // A comment must not become a secret that anyone could guess.
            if line.is_empty() || line == "#" || line.starts_with("# ") {
                continue;
            }
            if line.contains('\u{fffd}') {
                return Err(format!("line {number} is not UTF-8 text; {remedy}"));
            }
            if line.chars().count() < SHORTEST {
                return Err(format!(
                    "the secret on line {number} has fewer than {SHORTEST} characters; {remedy}"
                ));
            }
            secrets.push(line.to_owned());
        }
        match secrets.len() {
            0 => Err(format!("holds no secret; {remedy}")),
            1..=MOST_LINES => Ok(Secrets(secrets)),
            _ => Err(format!(
                "holds more than {MOST_LINES} secrets; remove those that no host uses any more"
            )),
        }
    }

    fn keys(&self) -> impl Iterator<Item = hmac::Key> {
        let key = |secret: &String| hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes());
        self.0.iter().map(key)
    }

    /// One for each line.
    pub fn prove(&self, challenge: &[u8]) -> Vec<Proof> {
        let proof = |key| hmac::sign(&key, challenge).as_ref().try_into().ok();
        self.keys().filter_map(proof).collect()
    }

    pub fn accepts(&self, challenge: &[u8], proofs: &[Proof]) -> bool {
        self.keys().any(|key| {
            let mut proofs = proofs.iter();
            proofs.any(|proof| hmac::verify(&key, challenge, proof).is_ok())
        })
    }

    /// Whether some line of `earlier` is gone.
    pub fn revokes(&self, earlier: &Secrets) -> bool {
        earlier.0.iter().any(|line| !self.0.contains(line))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn secrets(letters: &str) -> Secrets {
        let lines = letters.chars().map(|c| c.to_string().repeat(32) + " \n\n");
        Secrets::parse(&lines.collect::<String>()).unwrap()
    }

    #[test]
    fn any_common_line_admits_a_host_and_only_for_its_own_challenge() {
        let proofs = secrets("ab").prove(b"one");
        assert!(secrets("cb").accepts(b"one", &proofs));
        assert!(!secrets("cd").accepts(b"one", &proofs));
        assert!(!secrets("ab").accepts(b"two", &proofs));
        assert!(secrets("b").revokes(&secrets("ab")) && !secrets("ab").revokes(&secrets("b")));
    }

    #[test]
    fn a_comment_or_a_short_line_is_no_secret() {
        let fault = |text: &str| Secrets::parse(text).err().unwrap();
        assert!(fault("# the secret of the gateways goes on the next line").contains("no secret"));
        assert!(fault("\nhunter2").contains("line 2") && !fault("hunter2").contains("hunter2"));
    }
}
