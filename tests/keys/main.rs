//! Per-key adapters and the keyed limiter.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/grants.rs"]
mod grants;
#[path = "../common/strategies.rs"]
mod strategies;

mod limiter;
mod quotas;
mod streams;
