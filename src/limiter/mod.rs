//! Budgets that several owners share.
//!
//! A request finds its `Account`, in a `Whole` limiter or in the `Shards` of a keyed one, and is
//! decided by a `Visit` to it. Waiting, permits and streams all go through that.

mod account;
mod bytes;
mod closing;
mod counts;
mod denied;
mod handle;
#[cfg(test)]
mod interleavings;
mod keyed;
mod lock_free;
mod permit;
mod request;
mod shard;
mod shards;
mod stats;
mod target;
mod visit;
mod wait;
mod waiters;
mod whole;

pub(crate) use bytes::ByteLimit;
pub(crate) use closing::CloseWatch;
pub use denied::Denied;
pub use handle::{Acquire, RateLimiter};
pub use keyed::KeyedRateLimiter;
pub(crate) use permit::Ending;
pub use permit::Permit;
#[cfg(feature = "redis")]
pub(crate) use request::Request;
pub use stats::LimiterStats;
pub(crate) use target::Target;
pub(crate) use wait::{Wait, Waited};
