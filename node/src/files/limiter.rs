//! The `[[limiter]]` tables of a node, in either kind of file.

use std::time::Duration;

use mdo_model::{Parameter, Problem, ProblemText, closest};
use mdo_proto::Name;
use mdo_proto::tokens::{Sharing, Terms};

use super::quota::MOST_TOKENS;
use super::table::{Table, Value};
use crate::input::BadInput;
use crate::units;

pub(super) const KEY: &str = "limiter";

#[derive(Debug, Clone, PartialEq)]
pub struct LimiterEntry {
    /// As in `/take/NAME`: a quota's own, or else the variable's.
    pub name: Name,
    /// Its published amount is the tokens a second.
    pub variable: Name,
    /// The bucket holds this long a time's tokens.
    pub burst: Duration,
    /// The parameter that follows the measured rate of requests.
    pub demand: Option<String>,
    /// The least that it is set to.
    pub idle_demand: f64,
    /// That of a quota's limit.
    pub period: Option<Duration>,
    pub sharing: Sharing,
}

impl LimiterEntry {
    pub const DEFAULT_BURST: Duration = Duration::from_secs(1);
    /// Enough that an idle host has a token ready, and so little that a thousand of them hold back only 100 a second.
    pub const DEFAULT_IDLE_DEMAND: f64 = 0.1;

    pub fn terms(&self) -> Terms {
        Terms {
            burst: self.burst.as_secs_f64(),
            sharing: self.sharing.clone(),
            idle_demand: self.demand.as_ref().map(|_| self.idle_demand),
        }
    }
}

pub(super) fn read(
    node: &Table,
    text: &ProblemText,
    problem: &Problem,
) -> Result<Vec<LimiterEntry>, BadInput> {
    let mut entries: Vec<LimiterEntry> = Vec::new();
    for item in node.list(KEY) {
        let table = item.table(&[&["variable", "burst", "demand", "idle_demand", "borrow"]])?;
        let variable = read_variable(table.require("variable", "\"rate\"")?, problem)?;
        let sharing = table.read("borrow", |value| read_sharing(value, &variable, problem))?;
        let entry = LimiterEntry {
            name: variable.clone(),
            variable,
            period: None,
            sharing: sharing.unwrap_or(Sharing::Never),
            burst: table
                .read("burst", |value| value.parse(units::duration))?
                .unwrap_or(LimiterEntry::DEFAULT_BURST),
            demand: table.read("demand", |value| read_demand(value, text))?,
            idle_demand: table
                .read("idle_demand", |value| {
                    value.number(|rate| rate >= 0.0, "write tokens a second, at least 0")
                })?
                .unwrap_or(LimiterEntry::DEFAULT_IDLE_DEMAND),
        };
        if let (None, Some(idle)) = (&entry.demand, table.get("idle_demand")?) {
            return Err(idle.error(
                "`idle_demand` does nothing without `demand`",
                "name the parameter in `demand`, or remove this line",
            ));
        }
        let clashes = |other: &LimiterEntry| {
            other.variable == entry.variable
                || entry.demand.is_some() && other.demand == entry.demand
        };
        if entries.iter().any(clashes) {
            return Err(item.error(
                "an earlier limiter has the same `variable` or `demand`",
                "give each limiter its own",
            ));
        }
        if entry.sharing != Sharing::Never
            && entries.iter().any(|other| other.sharing == entry.sharing)
        {
            return Err(item.error(
                "an earlier limiter borrows the same tokens",
                "let only one of them borrow",
            ));
        }
        entries.push(entry);
    }
    Ok(entries)
}

fn read_variable(value: Value, problem: &Problem) -> Result<Name, BadInput> {
    value.parse(|text| {
        let name = Problem::variable_name(text);
        let known = problem.variables();
        if known.contains(&name) {
            return Ok(name.into());
        }
        Err(match closest(&name, known.iter().map(String::as_str)) {
            Some(near) => format!("this node has no such variable; did you mean `{near}`?"),
            None => "name a variable of this node's problem".to_owned(),
        })
    })
}

/// Tokens are worth the same wherever each takes the same amounts of the same pools.
fn read_sharing(value: Value, variable: &str, problem: &Problem) -> Result<Sharing, BadInput> {
    if !value.flag()? {
        return Ok(Sharing::Never);
    }
    let index = problem.variables().iter().position(|name| name == variable);
    let drawn = |pool: usize, amount: f64, others: f64| {
        let at = |amount: f64| {
            let point = (0..problem.variables().len())
                .map(|i| if Some(i) == index { amount } else { others });
            problem.pool_balance(pool, &point.collect::<Vec<_>>())
        };
        let ((used, provided), (used_at_zero, provided_at_zero)) = (at(amount), at(0.0));
        let each = (used - used_at_zero - (provided - provided_at_zero)) / amount;
        format!("{each:.5e}")
    };
    let mut kind = Vec::new();
    for (pool, name) in problem.pools().enumerate() {
        if !index.is_some_and(|index| problem.pool_variables(pool).contains(&index)) {
            continue;
        }
        // A use is convex, so one that is the same for each token at amounts so far apart is straight between them.
        let each = drawn(pool, 1.0, 0.0);
        if each.starts_with('-')
            || each != drawn(pool, MOST_TOKENS, 0.0)
            || each != drawn(pool, 1.0, 1.0)
        {
            return Err(value.error(
                &format!("not every token of {variable} uses the same amount of the pool {name}"),
                "remove `borrow`, or make that use a multiple of the variable",
            ));
        }
        kind.push(format!("{each} {name:?}"));
    }
    if kind.is_empty() {
        return Err(value.error(
            &format!("{variable} uses no pool, so no other node's tokens are the same"),
            "remove `borrow`, or name the variable in a pool's `uses`",
        ));
    }
    let kind = kind.join(", ").into();
    Ok(Sharing::Among { kind })
}

fn read_demand(value: Value, text: &ProblemText) -> Result<String, BadInput> {
    value.parse(|name| {
        let is_number =
            |name: &String| matches!(text.parameters.get(name), Some(Parameter::Number(_)));
        Parameter::name(name).filter(is_number).ok_or_else(|| {
            "name a parameter that holds one number, as `parameters = { demand = 100 }` gives"
                .to_owned()
        })
    })
}
