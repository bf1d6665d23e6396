//! The keys that impair a link.

use super::table::Table;
use crate::impairment::{Impairment, Outage, parse_burst, parse_delay};
use crate::input::BadInput;
use crate::units;

pub(super) const KEYS: &[&str] = &[
    "latency",
    "jitter",
    "loss",
    "burst",
    "duplicate",
    "reorder",
    "rate",
    "outages",
    "seed",
];

pub(super) fn read(table: &Table) -> Result<Impairment, BadInput> {
    let share = |key| table.read(key, |value| value.parse(units::probability));
    Ok(Impairment {
        latency: table.read("latency", |value| value.parse(parse_delay))?,
        jitter: table.read("jitter", |value| value.parse(parse_delay))?,
        loss: share("loss")?,
        burst: table.read("burst", |value| value.parse(parse_burst))?,
        duplicate: share("duplicate")?,
        reorder: share("reorder")?,
        rate: table.read("rate", |value| value.parse(units::rate))?,
        outages: table
            .list("outages")
            .into_iter()
            .map(|value| value.parse(Outage::parse))
            .collect::<Result<_, _>>()?,
        seed: table.read("seed", |value| {
            value.parse(|text| text.parse().map_err(|_| "write a whole number".to_owned()))
        })?,
    })
}

/// The file's `[impair]` table, which applies to all its links.
pub(super) fn read_general(file: &Table) -> Result<Impairment, BadInput> {
    Ok(file
        .read("impair", |value| read(&value.table(&[KEYS])?))?
        .unwrap_or_default())
}
