//! Short ways to write a problem in a test.

use super::{PoolText, Problem, ProblemText};

/// An empty `maximize` is none.
pub(super) fn problem(maximize: &str, subject_to: &[&str]) -> Problem {
    pooled(maximize, subject_to, &[])
}

/// Each pool is its name, `uses` and `provides`. The variable `z` may be negative.
pub(super) fn pooled(maximize: &str, subject_to: &[&str], pools: &[[&str; 3]]) -> Problem {
    let given = |text: &str| (!text.is_empty()).then(|| text.to_owned());
    let mut texts = subject_to
        .iter()
        .chain(pools.iter().flatten())
        .chain([&maximize]);
    let has_free = texts.any(|text| text.contains('z'));
    let pool = |[name, uses, provides]: &[&str; 3]| PoolText {
        range: None,
        name: (*name).to_owned(),
        uses: given(uses),
        provides: given(provides),
    };
    Problem::parse(&ProblemText {
        maximize: given(maximize),
        subject_to: subject_to.iter().map(|&text| text.to_owned()).collect(),
        free: has_free.then(|| "z".to_owned()).into_iter().collect(),
        pools: pools.iter().map(pool).collect(),
        ..ProblemText::default()
    })
    .unwrap()
}
