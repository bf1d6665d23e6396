//! Why a solve has no answer, in terms of the problem's own variables.

use super::coordinate::Coordinate;

/// The most variables that one message names.
const MAX_NAMED: usize = 8;

/// Why there is no maximum.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("no point satisfies the constraints on {}", .0.join(", "))]
    Infeasible(Vec<String>),
    #[error("nothing limits {0}, and more of it is always better")]
    Unbounded(String),
    #[error("the solver could not reach full accuracy on {}; look for numbers of very different sizes in one expression", .0.join(", "))]
    Stalled(Vec<String>),
}

/// The names of the first few of these coordinates that are the problem's own variables. Never empty.
pub(super) fn name_some<'a>(
    names: &[String],
    coordinates: impl IntoIterator<Item = &'a Coordinate>,
) -> Vec<String> {
    let named = coordinates.into_iter().filter_map(|c| names.get(c.index));
    let found: Vec<String> = named.take(MAX_NAMED).cloned().collect();
    if found.is_empty() {
        vec!["the fixed amounts".to_owned()]
    } else {
        found
    }
}

/// Blames the variable that is furthest beyond its typical size.
pub(super) fn unbounded(names: &[String], coordinates: &[Coordinate]) -> Fault {
    let growth = |c: &Coordinate| (c.x / c.typical).abs();
    let fastest = coordinates
        .iter()
        .filter(|c| c.index < names.len())
        .max_by(|a, b| growth(a).total_cmp(&growth(b)));
    Fault::Unbounded(name_some(names, fastest).remove(0))
}
