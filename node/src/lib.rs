//! The `mdo-node` program. Its stable interface is the command line and the files; this library exists so that
//! the tests, benchmarks and fuzz targets can reach the parts.
#![doc(hidden)]

pub mod files;
pub mod impairment;
pub mod keys;
pub mod lab;
mod table;
mod units;
