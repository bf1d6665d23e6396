//! The `mdo-node` program. Its stable interface is the command line and the files; this library exists so that
//! the tests, benchmarks and fuzz targets can reach the parts.
#![doc(hidden)]

pub mod cli;
pub mod daemon;
pub mod files;
pub mod impairment;
mod init;
pub mod keys;
pub mod lab;
pub mod net;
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
