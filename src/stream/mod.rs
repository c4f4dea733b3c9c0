//! The stream adapters' types, for naming them in fields and signatures.
//!
//! They are made by the methods of [`PaceStreamExt`] and [`PaceTryStreamExt`]. Each is `Unpin`
//! whenever its source is, and a `Sink` whenever its source is.

#[macro_use]
mod surface;

mod batch;
mod debounce;
mod driver;
mod ext;
mod rate_limit;
#[cfg(feature = "redis")]
mod rate_limit_redis;
mod rate_limit_with;
mod throttle;
mod ticks;
mod try_ext;

pub use batch::{Batched, BatchedByKey, TryBatched, TryBatchedByKey};
pub use debounce::{Debounced, DebouncedByKey, TryDebounced, TryDebouncedByKey};
pub use ext::PaceStreamExt;
pub use rate_limit::{RateLimited, RateLimitedByKey};
#[cfg(feature = "redis")]
pub use rate_limit_redis::RateLimitedRedis;
pub use rate_limit_with::RateLimitedWith;
pub use throttle::{Throttled, ThrottledByKey, TryThrottled, TryThrottledByKey};
pub use ticks::Ticks;
pub use try_ext::PaceTryStreamExt;
