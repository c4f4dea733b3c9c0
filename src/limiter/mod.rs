//! Budgets that several owners share.

mod counter;
mod denied;
#[cfg(test)]
mod interleavings;
mod keyed;
mod local;
mod shards;
mod shared;
mod stats;
mod wait;

pub(crate) use counter::Request;
pub use denied::Denied;
pub use keyed::KeyedRateLimiter;
pub use local::{Acquire, RateLimiter};
pub(crate) use shared::CloseWatch;
pub use stats::LimiterStats;
pub(crate) use wait::{Desk, Wait, Waited};
