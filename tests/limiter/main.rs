//! The shared limiter, and what is built on it.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/strategies.rs"]
mod strategies;

mod adapters;
mod cases;
mod functions;
mod properties;
mod waiters;

use streampace::{ManualClock, Rate, RateLimiter};

fn limiter(rate: Rate) -> (RateLimiter, ManualClock) {
    let clock = ManualClock::new();
    (RateLimiter::new(rate).with_clock(clock.clone()), clock)
}
