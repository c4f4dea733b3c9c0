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
mod shard;
mod shards;
mod stats;
mod target;
mod visit;
mod wait;
mod whole;

pub(crate) use bytes::ByteLimit;
pub(crate) use closing::CloseWatch;
pub use denied::Denied;
pub use handle::{Acquire, RateLimiter};
pub use keyed::KeyedRateLimiter;
pub(crate) use permit::Ending;
pub use permit::Permit;
pub use stats::LimiterStats;
pub(crate) use target::Target;
#[cfg(feature = "redis")]
pub(crate) use visit::Request;
pub(crate) use wait::{Wait, Waited};
