//! The contract of `docs/semantics.md`, written as plainly as it can be.
//!
//! A model shares no code with the crate and has no timers: it is asked every millisecond.

pub mod ledger;
pub mod limiter;
mod stream;

pub use stream::{predict, run};

use super::case::NEVER;

/// About 140 years, which is well within what the crate can time.
const LIFETIME: u64 = 1 << 42;

/// The first time from `now` on at which `holds`, which then goes on holding. `NEVER` if that is
/// more than a lifetime after the start.
fn earliest(now: u64, holds: impl Fn(u64) -> bool) -> u64 {
    let mut bounds = (0..=42).map(|power| now.saturating_add((1 << power) - 1).min(LIFETIME));
    let Some(mut high) = bounds.find(|at| *at >= now && holds(*at)) else { return NEVER };
    let mut low = now;
    while low < high {
        let middle = low.midpoint(high);
        if holds(middle) { high = middle } else { low = middle + 1 }
    }
    high
}
