pub mod bucket;
pub mod cluster;
pub mod fleet;
pub mod networks;
#[path = "../../model/tests/planted/mod.rs"]
pub mod planted;
pub mod tenants;

use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use serde_json::Value;

/// Far above any real wait, so that a loaded machine does not fail a test.
const DEADLINE: Duration = Duration::from_secs(90);

pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

pub fn scenario(name: &str) -> String {
    std::fs::read_to_string(in_repository(&format!("deploy/scenarios/{name}.toml"))).unwrap()
}

pub fn read_json(path: impl AsRef<Path>) -> Option<Value> {
    serde_json::from_slice(&std::fs::read(path).ok()?).ok()
}

/// How many seeds a random test draws.
pub fn cases(usual: u64) -> u64 {
    std::env::var("MDO_TEST_CASES").map_or(usual, |count| count.parse().unwrap())
}

#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(began.elapsed() < DEADLINE, "never saw {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Every number in `wanted` is in `found` too, to within a relative tolerance.
pub fn is_near(found: &Value, wanted: &Value, tolerance: f64) -> bool {
    match (wanted, found.as_f64()) {
        (Value::Object(entries), _) => entries
            .iter()
            .all(|(key, value)| is_near(&found[key], value, tolerance)),
        (Value::Number(number), Some(found)) => number
            .as_f64()
            .is_some_and(|wanted| (found - wanted).abs() <= tolerance * wanted.abs().max(1.0)),
        _ => found == wanted,
    }
}

#[track_caller]
pub fn assert_near(found: &Value, wanted: &Value, tolerance: f64) {
    assert!(
        is_near(found, wanted, tolerance),
        "wanted {wanted}\nfound {found}"
    );
}

#[track_caller]
pub fn assert_says(text: &str, words: &[&str]) {
    assert!(
        words.iter().all(|word| text.contains(word)),
        "wanted {words:?} in:\n{text}"
    );
}

/// A temporary folder in which the program runs.
pub struct Folder(tempfile::TempDir);

pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Ran {
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Ran {
            code: output.status.code(),
            out,
            err,
        }
    }
}

impl Ran {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out)
            .unwrap_or_else(|_| panic!("no JSON, exit {:?}: {}", self.code, self.err))
    }

    #[track_caller]
    pub fn succeeded(self) -> Ran {
        assert_eq!(self.code, Some(0), "{}{}", self.out, self.err);
        self
    }

    #[track_caller]
    pub fn assert_refused(&self, words: &[&str]) {
        assert_eq!(
            self.code,
            Some(2),
            "wanted {words:?}: {}{}",
            self.out,
            self.err
        );
        assert_says(&self.err, words);
    }
}

impl Folder {
    /// It holds the text as `s.toml`.
    pub fn with(scenario: impl AsRef<[u8]>) -> Folder {
        let folder = Folder(tempfile::tempdir().unwrap());
        folder.write("s.toml", scenario);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Replaces the file in one step, since a daemon may be reading it.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let draft = self.path(&format!("{name}.draft"));
        std::fs::write(&draft, content).unwrap();
        std::fs::rename(draft, self.path(name)).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// The arguments are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mdo-node"));
        command
            .args(arguments.split_whitespace())
            .current_dir(self.0.path())
            .env("TMPDIR", self.0.path());
        command
    }

    pub fn run(&self, arguments: &str) -> Ran {
        self.command(arguments).output().unwrap().into()
    }
}
