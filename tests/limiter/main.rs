//! The shared limiter, and what is built on it.

#[path = "../common/mod.rs"]
mod common;
#[cfg(feature = "tokio")]
#[path = "../common/grants.rs"]
mod grants;
#[path = "../common/strategies.rs"]
mod strategies;

mod adapters;
mod cases;
mod functions;
#[cfg(feature = "tokio")]
mod permits;
mod properties;
#[cfg(feature = "tokio")]
mod quotas;
mod rare;
#[cfg(feature = "tokio")]
mod rest;
mod retuning;
mod waiters;

use streampace::{ManualClock, Rate, RateLimiter};

fn limiter(rate: Rate) -> (RateLimiter, ManualClock) {
    let clock = ManualClock::new();
    (RateLimiter::new(rate).with_clock(clock.clone()), clock)
}
