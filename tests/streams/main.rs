//! The stream adapters.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/strategies.rs"]
mod strategies;

mod clocks;
mod command_time;
mod contract;
mod control;
mod examples;
mod large_limits;
mod load;
mod policies;
mod properties;
mod runtimes;
mod surface;
