//! The flags of `run`.

use std::path::PathBuf;
use std::time::Duration;

use mdo_proto::NodeConfig;

use crate::files::{BadInput, Environment, NodeFile};

#[derive(Debug, Clone, clap::Args)]
pub struct RunOptions {
    /// The node file
    #[arg(short, long, value_name = "FILE")]
    pub config: PathBuf,
    /// Wait for all neighbours, solve once, print the result and exit
    #[arg(long)]
    pub once: bool,
    /// With --once, give up after this long without a round
    #[arg(long, value_name = "TIME", default_value = "1h", value_parser = crate::units::duration)]
    pub patience: Duration,
    /// Make the key if it is missing, write its public half to FILE, and wait for each `public_key_file` to appear
    #[arg(long, value_name = "FILE")]
    pub create_key: Option<PathBuf>,
    /// Set by the testbed: the run's origin on the monotonic clock, in nanoseconds
    #[arg(long, hide = true)]
    pub supervised: Option<u64>,
    #[arg(long, hide = true, requires = "supervised")]
    pub sample: bool,
    #[arg(long, hide = true, requires = "supervised")]
    pub wait_for_all: bool,
}

impl RunOptions {
    /// The testbed's daemons follow only the files that it writes.
    pub(super) fn environment(&self) -> Result<Environment, BadInput> {
        match self.supervised {
            Some(_) => Ok(Environment::default()),
            None => Environment::of_process(),
        }
    }

    pub(super) fn node_config(&self, file: &NodeFile) -> NodeConfig {
        NodeConfig {
            wait_for_all: file.fleet.is_none() && (self.once || self.wait_for_all),
            ..file.node_config()
        }
    }
}
