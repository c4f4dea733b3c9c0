//! The stream adapters' types, for naming them in fields and signatures.
//!
//! They are made by the methods of [`PaceStreamExt`] and [`PaceTryStreamExt`]. Each is `Unpin`
//! whenever its source is, and a `Sink` whenever its source is.

#[macro_use]
mod surface;

mod batch;
mod by_key;
mod debounce;
mod driver;
mod ext;
mod pump;
mod rate_limit;
#[cfg(feature = "redis")]
mod rate_limit_redis;
mod rate_limit_with;
mod throttle;
mod ticks;
mod try_batch;
mod try_debounce;
mod try_ext;
mod try_throttle;
mod turnstile;

pub use batch::Batched;
pub use by_key::{
    BatchedByKey, DebouncedByKey, RateLimitedByKey, ThrottledByKey, TryBatchedByKey,
    TryDebouncedByKey, TryThrottledByKey,
};
pub use debounce::Debounced;
pub use ext::PaceStreamExt;
pub use rate_limit::RateLimited;
#[cfg(feature = "redis")]
pub use rate_limit_redis::RateLimitedRedis;
pub use rate_limit_with::RateLimitedWith;
pub use throttle::Throttled;
pub use ticks::Ticks;
pub use try_batch::TryBatched;
pub use try_debounce::TryDebounced;
pub use try_ext::PaceTryStreamExt;
pub use try_throttle::TryThrottled;
