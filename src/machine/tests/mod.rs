//! What the machines promise their drivers and users cannot see in any output: when the clock
//! may go unread, who is woken, and how much is kept. Timing itself is tested in `tests/`.

mod budgets;
mod line;
mod reading;
#[cfg(feature = "redis")]
mod remote;
mod rules;

use super::rule::{Arrival, Moment};
use super::time::{Span, Time};
use std::time::Duration;

fn ms(n: u64) -> Duration {
    Duration::from_millis(n)
}

/// `n` ms after some start.
fn at(n: u64) -> Time {
    Time(1 << 60) + Span::millis(n)
}

fn item(item: u8) -> Arrival<u8> {
    Arrival { item, cost: 1 }
}

fn open(n: u64) -> Moment {
    Moment::open(at(n))
}
