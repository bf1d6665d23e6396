//! The `[[quota]]` tables of a fleet. Each stands for a pool, a variable, a utility and a limiter that borrows.

use std::time::Duration;

use mdo_model::{Parameter, PoolText, Problem, ProblemText};
use mdo_proto::tokens::Sharing;
use mdo_proto::{Name, Supply};

use super::limiter::LimiterEntry;
use super::table::{Table, Value};
use crate::input::BadInput;
use crate::units;

pub(super) const KEY: &str = "quota";
/// What a token beyond a host's demand is worth, against one within it. It spreads what nobody claims by weight, and
/// leaves a thousand idle hosts only a tenth of a full pool, which they lend.
const SPARE_WORTH: f64 = 1e-4;
/// The part of the limit that an idle host claims, which matters only while the others claim it all.
const IDLE_PART: f64 = 1e-4;
/// Counts of tokens stay exact below this.
pub const MOST_TOKENS: f64 = 1e15;
/// Weights further apart than this would hide the spare worth of one in the rounding of another.
const WEIGHTS: std::ops::RangeInclusive<f64> = 1e-6..=1e6;

#[derive(Debug, Clone, PartialEq)]
pub struct QuotaEntry {
    pub name: Name,
    /// So many `tokens` in each `period`.
    pub tokens: f64,
    pub period: Duration,
    pub burst: Duration,
    pub weight: f64,
    pub starts_full: bool,
    pub variable: Name,
}

impl QuotaEntry {
    /// In tokens a second.
    pub fn limit(&self) -> f64 {
        self.tokens / self.period.as_secs_f64()
    }

    fn demand(&self) -> String {
        format!("{}_demand", self.variable)
    }

    fn utility(&self) -> String {
        let (rate, demand, weight) = (&self.variable, self.demand(), self.weight);
        let spare = SPARE_WORTH * weight;
        format!("{weight} * min(log({rate}), log({demand})) + {spare:e} * log({rate})")
    }

    pub fn limiter(&self) -> LimiterEntry {
        LimiterEntry {
            name: self.name.clone(),
            variable: self.variable.clone(),
            burst: self.burst,
            demand: Some(self.demand()),
            idle_demand: IDLE_PART * self.limit(),
            period: Some(self.period),
            sharing: Sharing::Quota {
                limit: self.limit(),
                starts_full: self.starts_full,
            },
        }
    }

    pub fn add_to(&self, text: &mut ProblemText) {
        let utility = self.utility();
        match (&mut text.maximize, &mut text.minimize) {
            (Some(gain), _) => *gain = format!("{utility} + {gain}"),
            (None, Some(cost)) => *cost = format!("-({utility}) + {cost}"),
            (None, None) => text.maximize = Some(utility),
        }
        let idle = Parameter::Number(self.limiter().idle_demand);
        text.parameters.insert(self.demand(), idle);
        text.pools.push(PoolText {
            name: self.name.to_string(),
            uses: Some(self.variable.to_string()),
            ..PoolText::default()
        });
    }

    /// In words, for `check`.
    pub fn stands_for(&self) -> String {
        let (rate, demand) = (&self.variable, self.demand());
        format!(
            "the quota {} is a pool of {} a second, of which this host uses {rate}. It maximises {}, where {demand} follows \
             the requests to a limiter on {rate} that borrows. The fleet's buckets hold {}.",
            self.name,
            units::short(self.limit()),
            self.utility(),
            units::short(self.limit() * self.burst.as_secs_f64()),
        )
    }
}

/// Adds the quotas to the problem, and their limits to the fleet's `supply`.
pub(super) fn read(
    file: &Table,
    mut supply: Option<&mut Supply>,
    limiters: &[LimiterEntry],
    text: &mut ProblemText,
    problem: &mut Problem,
) -> Result<Vec<QuotaEntry>, BadInput> {
    let mut quotas: Vec<QuotaEntry> = Vec::new();
    for item in file.list(KEY) {
        let Some(supply) = &mut supply else {
            return Err(item.error(
                "a quota belongs to a fleet",
                "add a [fleet], or use a [[limiter]] with `borrow = true`",
            ));
        };
        let is_taken = |name: &str| {
            let is_named = |name: &str| {
                text.parameters.contains_key(name)
                    || problem.variables().iter().any(|known| known == name)
            };
            is_named(name) || is_named(&format!("{name}_demand"))
        };
        let quota = read_one(item, is_taken)?;
        let is_pool = problem.pools().any(|pool| *pool == *quota.name);
        let is_limiter = limiters.iter().any(|limiter| limiter.name == quota.name);
        if supply.insert(quota.name.clone(), quota.limit()).is_some() || is_pool || is_limiter {
            return Err(item.error(
                &format!(
                    "there is another quota, pool or limiter named {}",
                    quota.name
                ),
                "give each its own name; a quota needs no `provides` or `pools`",
            ));
        }
        quota.add_to(text);
        *problem = Problem::parse(text)
            .map_err(|fault| item.error(&fault.error.message, &fault.error.remedy))?;
        quotas.push(quota);
    }
    Ok(quotas)
}

fn read_one(item: Value, is_taken: impl Fn(&str) -> bool) -> Result<QuotaEntry, BadInput> {
    let table = item.table(&[&["name", "limit", "burst", "weight", "starts_full"]])?;
    let name = table.require("name", "\"api\"")?.name()?;
    let limit = table.require("limit", "\"600/s\"")?;
    let (tokens, period) = limit.parse(parse_limit)?;
    let weight = table.read("weight", |value| {
        value.number(
            |weight| WEIGHTS.contains(&weight),
            "write a number from 1e-6 to 1e6",
        )
    })?;
    let mut variable = format!(
        "quota_{}",
        name.replace(|c: char| !c.is_ascii_alphanumeric(), "_")
    );
    while is_taken(&variable) {
        variable.push('_');
    }
    let quota = QuotaEntry {
        name: name.into(),
        tokens,
        period,
        burst: table
            .read("burst", |value| value.parse(units::duration))?
            .unwrap_or(period),
        weight: weight.unwrap_or(1.0),
        starts_full: table.read("starts_full", Value::flag)?.unwrap_or(false),
        variable: variable.into(),
    };
    if tokens * quota.burst.div_duration_f64(period) < 1.0 {
        return Err(table.get("burst")?.unwrap_or(limit).error(
            "the fleet's buckets would hold less than one token",
            "give a longer `burst`, or write the limit for a longer period",
        ));
    }
    Ok(quota)
}

/// So many tokens in a period.
fn parse_limit(text: &str) -> Result<(f64, Duration), String> {
    let parts = text.split_once('/').and_then(|(tokens, period)| {
        let tokens: f64 = tokens.trim().replace('_', "").parse().ok()?;
        let period = period.trim();
        let one = if period.starts_with(|c: char| c.is_ascii_digit()) {
            ""
        } else {
            "1"
        };
        Some((tokens, units::duration(&format!("{one}{period}")).ok()?))
    });
    let is_usable = |&(tokens, period): &(f64, Duration)| {
        tokens > 0.0 && tokens <= MOST_TOKENS && period.as_millis() > 0
    };
    parts.filter(is_usable).ok_or_else(|| {
        "write a number above 0, with no separators, and a period, as in \"600/s\", \"90000/min\", \"50/h\" or \"1000/day\"".to_owned()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limit_is_a_number_and_a_period() {
        for (text, tokens, seconds) in [
            ("600/s", 600.0, 1),
            ("9e4 / Min", 9e4, 60),
            ("5/10s", 5.0, 10),
            ("1_000/day", 1e3, 86_400),
        ] {
            assert_eq!(
                parse_limit(text),
                Ok((tokens, Duration::from_secs(seconds)))
            );
        }
        for text in [
            "600",
            "0/s",
            "-1/s",
            "nan/s",
            "inf/s",
            "1,000/s",
            "600/",
            "600/0s",
            "600/fortnight",
            "10k/s",
        ] {
            assert!(parse_limit(text).is_err(), "{text}");
        }
    }
}
