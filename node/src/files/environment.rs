//! Environment variables that override a node file's plain settings: `MDO_` and the key's name in capitals.

use std::collections::BTreeMap;

use mdo_model::closest;
use toml::Spanned;
use toml::de::DeValue;

use super::source::Source;
use super::table::{Table, Value};
use super::{algorithm, impair};
use crate::input::BadInput;

pub const PREFIX: &str = "MDO";

/// Of the file's top level. The keys of `[algorithm]` and `[impair]` follow without the table's name.
pub(super) const TOP_LEVEL: &[&str] = &[
    "name",
    "listen",
    "key_file",
    "state_dir",
    "output_file",
    "on_change_timeout",
    "wait_for_on_change",
    "http",
    "set_token_file",
    "share_amounts",
    "timeout",
    "release_after",
];
const FLAGS: &[&str] = &["http", "share_amounts", "wait_for_on_change"];
/// What a hook is given, and what this project's scripts and tests read.
const FOR_OTHERS: &[&str] = &[
    "node",
    "udp_port",
    "image",
    "binary",
    "released_binary",
    "profile",
];
const FOR_OTHERS_PREFIXES: &[&str] = &["value_", "test_"];

fn settings() -> impl Iterator<Item = &'static str> {
    [TOP_LEVEL, algorithm::PLAIN_KEYS, impair::KEYS]
        .concat()
        .into_iter()
}

fn variable_of(key: &str) -> String {
    format!("{PREFIX}_{}", key.to_uppercase())
}

/// By key. The values stay text, because the `config` crate would turn 2.6 rounds into 3.
#[derive(Debug, Default)]
pub struct Environment(BTreeMap<String, String>);

impl Environment {
    pub fn of_process() -> Result<Environment, BadInput> {
        let lossy = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        let variables = std::env::vars_os().map(|(name, value)| (lossy(name), lossy(value)));
        // Names count in any case. Of two spellings the one in capitals sorts first, and so is kept.
        let set: BTreeMap<String, String> =
            variables.filter(|(_, value)| !value.is_empty()).collect();
        let variables = set
            .into_iter()
            .rev()
            .map(|(name, value)| (name.to_uppercase(), value));
        let layer = config::Environment::with_prefix(PREFIX).source(Some(variables.collect()));
        let values = config::Source::collect(&layer).and_then(|values| {
            let texts = values
                .into_iter()
                .map(|(key, value)| Ok((key, value.into_string()?)));
            texts.collect()
        });
        values.map(Environment).map_err(|error| {
            BadInput::new(format!(
                "the {PREFIX}_ environment variables cannot be read: {error}"
            ))
        })
    }

    pub(super) fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(|value| value.trim())
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let is_known = |key: &str| {
            settings().any(|known| known == key)
                || FOR_OTHERS.contains(&key)
                || FOR_OTHERS_PREFIXES
                    .iter()
                    .any(|prefix| key.starts_with(prefix))
        };
        let warning = |key: &String| {
            let remedy = match closest(key, settings()) {
                Some(near) => format!("did you mean {}?", variable_of(near)),
                None => "only keys that hold one plain value can be set that way".to_owned(),
            };
            format!(
                "the environment variable {} is no setting, and is ignored; {remedy}",
                variable_of(key).escape_debug()
            )
        };
        self.0
            .keys()
            .filter(|key| !is_known(key))
            .map(warning)
            .collect()
    }

    /// Each setting as a line of TOML, so that it is read exactly as the file's would be.
    pub(super) fn sources(&self) -> Vec<Source> {
        let source = |key: &str| {
            let text = self.get(key)?;
            let value = match text.to_lowercase().parse() {
                Ok(flag) if FLAGS.contains(&key) => toml::Value::Boolean(flag),
                _ => toml::Value::from(text),
            };
            Some(Source::of_variable(
                variable_of(key),
                format!("{key} = {value}"),
            ))
        };
        settings().filter_map(source).collect()
    }
}

/// Puts the variables' values in place of the table's own. `documents` are `sources`, parsed.
pub(super) fn overlay<'a>(
    table: &mut Table<'a>,
    sources: &'a [Source],
    documents: &'a [Spanned<DeValue<'a>>],
) -> Result<(), BadInput> {
    for (source, document) in sources.iter().zip(documents) {
        table.replace(Value::root(source, document).table(&[
            TOP_LEVEL,
            algorithm::PLAIN_KEYS,
            impair::KEYS,
        ])?);
    }
    Ok(())
}
