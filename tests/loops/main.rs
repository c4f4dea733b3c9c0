//! Paced loops, iterator adapters and the rate meter.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/strategies.rs"]
mod strategies;

mod iterators;
mod meter;
mod ticker;
