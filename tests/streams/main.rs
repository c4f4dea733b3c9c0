//! The stream adapters.

#[path = "../common/mod.rs"]
mod common;

mod clocks;
mod combinations;
mod command_time;
mod contract;
mod control;
mod examples;
mod large_limits;
mod load;
#[cfg(feature = "tokio")]
mod manual;
#[cfg(feature = "tokio")]
mod options;
mod policies;
mod runtimes;
mod surface;
