//! From text to checked expressions: tokens, a syntax tree, then the composition rules.

mod curvature;
mod error;
mod functions;
mod lexer;
mod parameters;
mod parser;
mod scope;

pub(crate) use curvature::Shape;
pub use error::{LanguageError, closest};
pub(crate) use lexer::canonical;
pub(crate) use parameters::names_in;
pub use parameters::{Parameter, Parameters};
pub(crate) use scope::Scope;
