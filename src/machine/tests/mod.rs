//! What the machines promise their drivers and users cannot see in any output: when the clock
//! may go unread, who is woken, and how much is kept. Timing itself is tested in `tests/`.

mod budgets;
mod changes;
mod flow;
mod keys;
mod queue;
#[cfg(feature = "redis")]
mod remote;
mod rules;
mod shortcuts;

use super::flow::Flow;
use super::rule::Rule;
use super::time::{Span, Time};
use std::time::Duration;

fn ms(n: u64) -> Duration {
    Duration::from_millis(n)
}

/// `n` ms after some start.
fn at(n: u64) -> Time {
    Time(1 << 60) + Span::millis(n)
}

fn offer<R: Rule<Key = (), Item = u8>>(flow: &mut Flow<R>, item: u8, time: u64) -> Option<R::Out> {
    flow.offer_at(((), item, 1), at(time)).out
}
