//! A problem as typed, and how it becomes a checked one.

use std::collections::HashSet;
use std::hash::{Hash, Hasher};

use super::checked::{PoolTerms, Problem, merge_pools};
use crate::expression::Sum;
use crate::language::{LanguageError, Parameters, Scope, Shape, canonical, closest, names_in};

/// A problem as typed.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ProblemText {
    pub maximize: Option<String>,
    pub subject_to: Vec<String>,
    pub free: Vec<String>,
    pub pools: Vec<PoolText>,
    pub parameters: Parameters,
}

/// Stored checkpoints hold this hash, so a text without parameters keeps the one that it always had.
impl Hash for ProblemText {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (&self.maximize, &self.subject_to, &self.free, &self.pools).hash(state);
        self.parameters.iter().for_each(|entry| entry.hash(state));
    }
}

impl ProblemText {
    fn expressions(&self) -> impl Iterator<Item = &String> {
        let pools = self.pools.iter();
        let in_pools = pools.flat_map(|pool| pool.uses.iter().chain(&pool.provides));
        self.maximize.iter().chain(&self.subject_to).chain(in_pools)
    }

    pub fn unused_parameters(&self) -> Vec<&str> {
        if self.parameters.is_empty() {
            return Vec::new();
        }
        let used: HashSet<String> = self.expressions().flat_map(|text| names_in(text)).collect();
        let names = self.parameters.keys().map(String::as_str);
        names.filter(|name| !used.contains(*name)).collect()
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct PoolText {
    pub name: String,
    pub uses: Option<String>,
    pub provides: Option<String>,
}

/// Which string of a [`ProblemText`] an error is in.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Place {
    Maximize,
    SubjectTo(usize),
    Free(usize),
    Uses(usize),
    Provides(usize),
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("{error}")]
pub struct ProblemError {
    pub place: Place,
    pub error: LanguageError,
}

impl Problem {
    pub fn parse(text: &ProblemText) -> Result<Problem, ProblemError> {
        let at = |place| move |error| ProblemError { place, error };
        let optional = |scope: &mut Scope, text: &Option<String>, shape, role| {
            text.as_ref().map_or(Ok(Sum::default()), |text| {
                scope.expression(text, shape, role)
            })
        };
        let mut scope = Scope::new(&text.free).with_parameters(&text.parameters);
        let utility = optional(&mut scope, &text.maximize, Shape::Concave, "a utility")
            .map_err(at(Place::Maximize))?;
        let valued = scope.names.len();
        let mut constraints = Vec::new();
        for (i, constraint) in text.subject_to.iter().enumerate() {
            constraints.extend(
                scope
                    .constraints(constraint)
                    .map_err(at(Place::SubjectTo(i)))?,
            );
        }
        let mut pools: Vec<PoolTerms> = Vec::new();
        for (i, pool) in text.pools.iter().enumerate() {
            let uses = optional(&mut scope, &pool.uses, Shape::Convex, "`uses`")
                .map_err(at(Place::Uses(i)))?;
            let provides = optional(&mut scope, &pool.provides, Shape::Concave, "`provides`")
                .map_err(at(Place::Provides(i)))?;
            pools.push(PoolTerms {
                name: pool.name.clone(),
                uses,
                provides,
            });
        }
        check_free_are_used(text, &scope)?;
        let problem = Problem {
            names: scope.names,
            free: scope.free,
            utility,
            constraints,
            pools: merge_pools(pools),
            valued,
        };
        Ok(problem.without_singular_terms())
    }
}

fn check_free_are_used(text: &ProblemText, scope: &Scope) -> Result<(), ProblemError> {
    let free = &text.free;
    let Some(position) = free.iter().position(|name| !scope.knows(name)) else {
        return Ok(());
    };
    let name = &free[position];
    let remedy = match closest(name, scope.names.iter().map(String::as_str)) {
        _ if text.parameters.contains_key(&canonical(name)) => {
            "it is a parameter, which may have any sign; take it out of `free`".to_owned()
        }
        Some(near) => format!("did you mean `{near}`?"),
        None => "list only variables that this node's expressions name, each as its own string"
            .to_owned(),
    };
    let message = format!("`{name}` is listed as free but never used");
    Err(ProblemError {
        place: Place::Free(position),
        error: LanguageError::new(0..name.len(), message, remedy),
    })
}
