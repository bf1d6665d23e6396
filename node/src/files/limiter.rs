//! The `[[limiter]]` tables of a node, in either kind of file.

use std::time::Duration;

use mdo_model::{Parameter, Problem, ProblemText, closest};
use mdo_proto::Name;

use super::table::{Table, Value};
use crate::input::BadInput;
use crate::units;

pub(super) const KEY: &str = "limiter";

#[derive(Debug, Clone, PartialEq)]
pub struct LimiterEntry {
    /// Its published amount is the tokens a second.
    pub variable: Name,
    /// The bucket holds this long a time's tokens.
    pub burst: Duration,
    /// The parameter that follows the measured rate of requests.
    pub demand: Option<String>,
    /// The least that it is set to.
    pub idle_demand: f64,
}

impl LimiterEntry {
    pub const DEFAULT_BURST: Duration = Duration::from_secs(1);
    /// Enough that an idle host has a token ready, and so little that a thousand of them hold back only 100 a second.
    pub const DEFAULT_IDLE_DEMAND: f64 = 0.1;
}

pub(super) fn read(
    node: &Table,
    text: &ProblemText,
    problem: &Problem,
) -> Result<Vec<LimiterEntry>, BadInput> {
    let mut entries: Vec<LimiterEntry> = Vec::new();
    for item in node.list(KEY) {
        let table = item.table(&[&["variable", "burst", "demand", "idle_demand"]])?;
        let entry = LimiterEntry {
            variable: read_variable(table.require("variable", "\"rate\"")?, problem)?,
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
