//! The `mdo-node` program. Its stable interface is the command line and the files; this library exists so that
//! the tests, benchmarks and fuzz targets can reach the parts.
//!
//! Each folder uses only those after it: `cli`, then `lab` and `init`, `daemon`, `net`, `files`. What several of
//! them need is in the single files beside them.
#![doc(hidden)]

pub mod cli;
pub mod daemon;
pub mod files;
pub mod impairment;
mod init;
mod input;
pub mod keys;
pub mod lab;
pub mod net;
pub mod results;
pub mod sample;
mod table;
mod throttle;
mod units;

/// Runs a task on this thread alone, which in lock step is faster than waking another.
pub fn block_on<T>(task: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(32)
        .build()?;
    let result = runtime.block_on(task);
    // A name lookup that hangs must not delay the exit.
    runtime.shutdown_background();
    result
}
