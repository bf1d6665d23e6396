//! The end-to-end tests, as one program so that they link once.

mod common;

mod commands;
mod experiments;
mod fault_schedules;
mod files;
mod floor_cuts;
mod live;
mod outcomes;
mod outputs;
mod random_networks;
mod regressions;
mod stored_formats;
mod transport;
