//! Cases that are too rare for the random tests to draw in a short run. Each file's first line says what it guards.
//!
//! `MDO_TEST_ONLY` picks the files whose names contain it.

use std::panic::catch_unwind;
use std::path::PathBuf;

use mdo_proto::Method;
use rayon::prelude::*;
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
    /// The methods that end in `round_limit` or `failed`. One that finds the optimum must not be listed.
    #[serde(default)]
    gives_up: Vec<Method>,
}

fn check_scenario(text: &str) -> Result<(), String> {
    let lines: Vec<&str> = text
        .lines()
        .filter_map(|line| line.strip_prefix("#:"))
        .collect();
    let expected: Expectation = toml::from_str(&lines.join("\n")).map_err(|e| e.to_string())?;
    let mut gave_up = Vec::new();
    for method in [Method::Auto, Method::Admm] {
        let rounds = rounds_to_optimum(text, &expected.optimum, method)
            .map_err(|fault| format!("under {method}, {fault}"))?;
        if rounds.is_none() {
            gave_up.push(method);
        }
    }
    if gave_up != expected.gives_up {
        return Err(format!("{gave_up:?} gave up, not {:?}", expected.gives_up));
    }
    Ok(())
}

fn check_schedule(text: &str) -> Result<(), String> {
    let script: fault_schedules::Script = toml::from_str(text).map_err(|e| e.to_string())?;
    fault_schedules::play(&script)
}

/// Names every file that fails, even if one panics.
fn assert_all_pass(folder: &str, check: fn(&str) -> Result<(), String>) {
    let wanted = std::env::var("MDO_TEST_ONLY").unwrap_or_default();
    let mut paths: Vec<_> = std::fs::read_dir(in_repository(folder))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_file() && path.to_string_lossy().contains(&wanted))
        .collect();
    paths.sort();
    assert!(!paths.is_empty(), "no cases in {folder}");
    let failure = |path: &PathBuf| {
        let text = std::fs::read_to_string(path).unwrap();
        let result = match text.starts_with("# ") {
            true => catch_unwind(|| check(&text)).unwrap_or_else(|_| Err("panicked".to_owned())),
            false => Err("its first line must say what it guards".to_owned()),
        };
        Some(format!(
            "{}: {}",
            path.file_name()?.display(),
            result.err()?
        ))
    };
    let failures: Vec<String> = paths.par_iter().filter_map(failure).collect();
    assert!(failures.is_empty(), "in {folder}:\n{}", failures.join("\n"));
}

#[test]
fn every_stored_problem_passes() {
    assert_all_pass("tests/cases/regressions", check_scenario);
}

#[test]
fn every_stored_schedule_passes() {
    assert_all_pass("tests/cases/regressions/faults", check_schedule);
}
