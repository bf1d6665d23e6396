//! A node's identity: an Ed25519 key, and how its two halves are written down.

use std::fmt;
use std::io::{ErrorKind, Write};
use std::path::Path;
use std::str::FromStr;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ring::signature::{Ed25519KeyPair, KeyPair};

use crate::input::{BadInput, read_text};

/// The prefixes tell the halves apart, and carry the format's version.
const PUBLIC_PREFIX: &str = "mdo1-public-";
const PRIVATE_PREFIX: &str = "mdo1-private-";
/// What RFC 8410 puts before the 32 bytes in a SubjectPublicKeyInfo and in a PKCS #8 key.
const SPKI_HEADER: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";
const PKCS8_HEADER: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

fn decode(text: &str, prefix: &str) -> Option<[u8; 32]> {
    let compact: String = text
        .chars()
        .filter(|c| !c.is_whitespace() && *c != '\u{200b}')
        .collect();
    BASE64_URL_SAFE_NO_PAD
        .decode(compact.strip_prefix(prefix)?)
        .ok()?
        .try_into()
        .ok()
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PublicKey([u8; 32]);

impl PublicKey {
    pub fn to_spki(self) -> Vec<u8> {
        [SPKI_HEADER, &self.0].concat()
    }

    pub fn from_spki(spki: &[u8]) -> Option<PublicKey> {
        Some(PublicKey(spki.strip_prefix(SPKI_HEADER)?.try_into().ok()?))
    }

    pub fn load(path: &Path) -> Result<PublicKey, BadInput> {
        read_text(path)?
            .parse()
            .map_err(|remedy| BadInput::in_file(path, format!("holds no public key; {remedy}")))
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{PUBLIC_PREFIX}{}",
            BASE64_URL_SAFE_NO_PAD.encode(self.0)
        )
    }
}

impl FromStr for PublicKey {
    type Err = String;

    fn from_str(text: &str) -> Result<PublicKey, String> {
        decode(text, PUBLIC_PREFIX).map(PublicKey).ok_or_else(|| match text.contains(PRIVATE_PREFIX) {
            true => "that is a private key, which should never leave its host; `mdo-node keygen --show FILE` prints the public one".to_owned(),
            false => format!("copy the whole line that `mdo-node keygen` printed, from `{PUBLIC_PREFIX}` to its 43rd character after that"),
        })
    }
}

pub struct PrivateKey {
    seed: [u8; 32],
    pub public: PublicKey,
}

impl PrivateKey {
    fn from_seed(seed: [u8; 32]) -> Option<PrivateKey> {
        let pair = Ed25519KeyPair::from_seed_unchecked(&seed).ok()?;
        Some(PrivateKey {
            seed,
            public: PublicKey(pair.public_key().as_ref().try_into().ok()?),
        })
    }

    pub fn generate() -> anyhow::Result<PrivateKey> {
        let seed = ring::rand::generate(&ring::rand::SystemRandom::new()).ok();
        seed.and_then(|seed| PrivateKey::from_seed(seed.expose()))
            .ok_or_else(|| anyhow::anyhow!("the system gives no random numbers"))
    }

    pub fn load(path: &Path) -> Result<PrivateKey, BadInput> {
        if matches!(path.try_exists(), Ok(false)) {
            return Err(BadInput::in_file(
                path,
                format!(
                    "there is no such key file; make one with `mdo-node keygen {}`",
                    path.display()
                ),
            ));
        }
        let text = read_text(path)?;
        decode(&text, PRIVATE_PREFIX)
            .and_then(PrivateKey::from_seed)
            .ok_or_else(|| {
                let found = if text.contains(PUBLIC_PREFIX) {
                    "holds a public key"
                } else {
                    "holds no private key that this release can read"
                };
                BadInput::in_file(
                    path,
                    format!("{found}; point `key_file` at the file that `mdo-node keygen` wrote"),
                )
            })
    }

    /// An empty file, which an interrupted write of another program may leave, holds nothing to lose.
    pub fn is_absent(path: &Path) -> bool {
        std::fs::symlink_metadata(path).map_or(true, |found| found.is_file() && found.len() == 0)
    }

    /// Writes a new file that only its owner can read, whole or not at all. An existing key is never replaced.
    pub fn store(&self, path: &Path) -> Result<(), BadInput> {
        self.write_new(path).map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => BadInput::in_file(path, "exists already; choose another path, or print its public key with `keygen --show`"),
            _ => BadInput::in_file(path, format!("cannot be written: {error}; check the folder, its permissions and its free space")),
        })
    }

    fn write_new(&self, path: &Path) -> std::io::Result<()> {
        if !PrivateKey::is_absent(path) {
            return Err(ErrorKind::AlreadyExists.into());
        }
        let path = std::path::absolute(path)?;
        let folder = path.parent().unwrap_or(&path);
        // A temporary file is its owner's alone, and goes if anything fails.
        let mut draft = tempfile::NamedTempFile::new_in(folder)?;
        let line = format!(
            "{PRIVATE_PREFIX}{}\n",
            BASE64_URL_SAFE_NO_PAD.encode(self.seed)
        );
        draft.as_file_mut().write_all(line.as_bytes())?;
        draft.as_file().sync_all()?;
        if path.exists() && PrivateKey::is_absent(&path) {
            draft.persist(&path)?;
        } else {
            draft.persist_noclobber(&path)?;
        }
        std::fs::File::open(folder)?.sync_all()
    }

    pub fn to_pkcs8(&self) -> Vec<u8> {
        [PKCS8_HEADER, &self.seed].concat()
    }

    /// A secret for another purpose that stays the same across restarts.
    pub fn derive(&self, purpose: &str) -> ring::hmac::Tag {
        ring::hmac::sign(
            &ring::hmac::Key::new(ring::hmac::HMAC_SHA256, &self.seed),
            purpose.as_bytes(),
        )
    }
}
