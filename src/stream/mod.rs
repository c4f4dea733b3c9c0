//! The stream adapters' types, for naming them in fields and signatures.
//!
//! They are made by the methods of [`PaceStreamExt`] and [`PaceTryStreamExt`]. Each is `Unpin`
//! whenever its source is, and a `Sink` whenever its source is. What is sent through one is not
//! paced: that takes [`rate_limit_sends`](crate::sink::PaceSinkExt::rate_limit_sends).
//!
//! # Let control messages through
//!
//! ```
//! use futures::{StreamExt, stream};
//! use std::time::Duration;
//! use streampace::prelude::*;
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
//! let frames = stream::iter(["a", "b", "ping", "c", "close"])
//!     .throttle(Duration::from_millis(200))
//!     .bypass(|frame| *frame == "ping")
//!     .flush_on(|frame| *frame == "close");
//! assert_eq!(frames.collect::<Vec<_>>().await, ["a", "ping", "c", "close"]);
//! # }
//! ```
//!
//! # Thin out deltas without loss
//!
//! ```
//! # use {futures::{StreamExt, stream}, std::time::Duration, streampace::prelude::*};
//! # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
//! let scrolled = stream::iter([5, 10, -3, 8])
//!     .throttle(Duration::from_millis(16))
//!     .merge(|held, new| *held += new);
//! assert_eq!(scrolled.collect::<Vec<_>>().await, [5, 15]);
//! # }
//! ```
//!
//! # Give each key its own policy
//!
//! ```
//! # use {futures::{StreamExt, stream}, std::time::Duration, streampace::prelude::*};
//! # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
//! let second = Duration::from_secs(1);
//! let prices = stream::iter([("BTC", 1), ("XYZ", 1), ("XYZ", 2), ("BTC", 2)])
//!     .throttle_by_key(second, |(symbol, _)| *symbol)
//!     .policy_for(|symbol| if *symbol == "BTC" { second / 10 } else { second });
//! assert_eq!(prices.collect::<Vec<_>>().await, [("BTC", 1), ("XYZ", 1), ("BTC", 2), ("XYZ", 2)]);
//! # }
//! ```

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
mod sample;
mod throttle;
mod ticks;
mod try_ext;

pub use batch::{Batched, BatchedByKey, TryBatched, TryBatchedByKey};
pub use debounce::{Debounced, DebouncedByKey, TryDebounced, TryDebouncedByKey};
#[cfg(target_os = "unknown")]
pub(crate) use driver::Streak;
pub use ext::PaceStreamExt;
pub use rate_limit::{RateLimited, RateLimitedByKey};
#[cfg(feature = "redis")]
pub use rate_limit_redis::RateLimitedRedis;
pub use rate_limit_with::RateLimitedWith;
pub use sample::Sampled;
pub use throttle::{Throttled, ThrottledByKey, TryThrottled, TryThrottledByKey};
pub use ticks::Ticks;
pub use try_ext::PaceTryStreamExt;
