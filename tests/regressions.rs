//! Cases that are too rare for the random tests to draw in a short run. Each file's first line says what it guards.

use std::path::Path;

use mdo_proto::Method;
use serde::Deserialize;

use crate::common::in_repository;
use crate::common::networks::rounds_to_optimum;
use crate::fault_schedules;

/// Read from a scenario's comments that begin with `#:`, so that `mdo-node simulate` still takes the file.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Expectation {
    /// Of `v0`, `v1` and so on.
    optimum: Vec<f64>,
    /// `round_limit` and `failed` pass too. A wrong verdict never does.
    #[serde(default)]
    may_give_up: bool,
    /// The same, under `admm` alone.
    #[serde(default)]
    admm_may_give_up: bool,
}

fn check_scenario(text: &str) -> Result<(), String> {
    let lines: Vec<&str> = text
        .lines()
        .filter_map(|line| line.strip_prefix("#:"))
        .collect();
    let expected: Expectation = toml::from_str(&lines.join("\n")).map_err(|e| e.to_string())?;
    for method in [Method::Auto, Method::Admm] {
        let may_give_up =
            expected.may_give_up || expected.admm_may_give_up && method == Method::Admm;
        match rounds_to_optimum(text, &expected.optimum, method) {
            Ok(None) if !may_give_up => return Err(format!("{method} gave up")),
            Err(fault) => return Err(format!("under {method}, {fault}")),
            Ok(_) => {}
        }
    }
    Ok(())
}

fn check_schedule(text: &str) -> Result<(), String> {
    let script: fault_schedules::Script = toml::from_str(text).map_err(|e| e.to_string())?;
    fault_schedules::play(&script)
}

fn failures_in(folder: &Path, check: fn(&str) -> Result<(), String>) -> Vec<String> {
    let paths: Vec<_> = std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_file())
        .collect();
    assert!(!paths.is_empty(), "no cases in {}", folder.display());
    let mut failures = Vec::new();
    for path in paths {
        let text = std::fs::read_to_string(&path).unwrap();
        assert!(
            text.starts_with("# "),
            "{} must say what it guards",
            path.display()
        );
        if let Err(failure) = check(&text) {
            failures.push(format!("{}: {failure}", path.display()));
        }
    }
    failures
}

#[test]
fn every_stored_case_passes() {
    let folder = in_repository("tests/cases/regressions");
    let mut failures = failures_in(&folder, check_scenario);
    failures.extend(failures_in(&folder.join("faults"), check_schedule));
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
