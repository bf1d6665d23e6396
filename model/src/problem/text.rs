//! A problem as typed, and how it becomes a checked one.

use super::checked::{PoolTerms, Problem, merge_pools};
use crate::expression::Sum;
use crate::language::{LanguageError, Scope, Shape, closest};

/// A problem as typed.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct ProblemText {
    pub maximize: Option<String>,
    pub subject_to: Vec<String>,
    pub free: Vec<String>,
    pub pools: Vec<PoolText>,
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
        let mut scope = Scope::new(&text.free);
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
        check_free_are_used(&text.free, &scope)?;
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

fn check_free_are_used(free: &[String], scope: &Scope) -> Result<(), ProblemError> {
    let Some(position) = free.iter().position(|name| !scope.knows(name)) else {
        return Ok(());
    };
    let name = &free[position];
    let remedy = match closest(name, scope.names.iter().map(String::as_str)) {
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
