//! The shared limiter, and what is built on it.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/grants.rs"]
mod grants;
#[path = "../common/strategies.rs"]
mod strategies;

mod adapters;
mod cases;
mod functions;
mod permits;
mod properties;
mod quotas;
mod rare;
mod waiters;

use streampace::{ManualClock, Rate, RateLimiter};

fn limiter(rate: Rate) -> (RateLimiter, ManualClock) {
    let clock = ManualClock::new();
    (RateLimiter::new(rate).with_clock(clock.clone()), clock)
}
