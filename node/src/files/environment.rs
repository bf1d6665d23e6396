//! Environment variables that override a node file, for containers.

use serde::Deserialize;

use super::{BadInput, NodeFile, parse_method, parse_rounds};
use crate::impairment::{Impairment, parse_delay};
use crate::units;

pub const PREFIX: &str = "MDO";

/// Read as text, because the `config` crate would turn 2.6 rounds into 3. Other `MDO_` variables are not ours to judge.
#[derive(Debug, Default, Deserialize)]
#[serde(default)]
struct Overrides {
    method: Option<String>,
    rounds: Option<String>,
    latency: Option<String>,
    jitter: Option<String>,
    loss: Option<String>,
}

fn parse<T>(
    key: &str,
    text: Option<String>,
    parser: fn(&str) -> Result<T, String>,
) -> Result<Option<T>, BadInput> {
    text.map(|text| {
        parser(&text)
            .map_err(|remedy| BadInput::new(format!("{PREFIX}_{key} cannot be {text:?}; {remedy}")))
    })
    .transpose()
}

pub fn apply(file: &mut NodeFile) -> Result<(), BadInput> {
    let readable = std::env::vars_os()
        .filter_map(|(key, value)| Some((key.into_string().ok()?, value.into_string().ok()?)));
    let source = config::Environment::with_prefix(PREFIX)
        .ignore_empty(true)
        .source(Some(readable.collect()));
    let overrides: Overrides = config::Config::builder()
        .add_source(source)
        .build()
        .and_then(config::Config::try_deserialize)
        .map_err(|error| {
            BadInput::new(format!(
                "the {PREFIX}_ environment variables cannot be read: {error}"
            ))
        })?;
    file.settings.method =
        parse("METHOD", overrides.method, parse_method)?.unwrap_or(file.settings.method);
    file.settings.rounds =
        parse("ROUNDS", overrides.rounds, parse_rounds)?.or(file.settings.rounds);
    let impairment = Impairment {
        latency: parse("LATENCY", overrides.latency, parse_delay)?,
        jitter: parse("JITTER", overrides.jitter, parse_delay)?,
        loss: parse("LOSS", overrides.loss, units::probability)?,
        ..Impairment::default()
    };
    file.impairment = impairment.over(&file.impairment);
    file.check_method()
}
