//! Per-key adapters and the keyed limiter.

#[path = "../common/mod.rs"]
mod common;
#[cfg(feature = "tokio")]
#[path = "../common/grants.rs"]
mod grants;
#[path = "../common/strategies.rs"]
mod strategies;

mod limiter;
#[cfg(feature = "tokio")]
mod quotas;
mod streams;
