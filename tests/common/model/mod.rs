//! The contract of `docs/semantics.md`, written as plainly as it can be.
//!
//! A model shares no code with the crate and has no timers: it is asked every millisecond.

pub mod ledger;
pub mod limiter;
mod stream;

pub use stream::run;
