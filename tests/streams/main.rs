//! The stream adapters.

#[path = "../common/mod.rs"]
mod common;

mod clocks;
mod command_time;
mod contract;
mod control;
mod examples;
mod large_limits;
mod load;
mod policies;
mod runtimes;
mod surface;
