//! Control *when* things happen: throttle, debounce, rate-limit and batch.
//!
//! ```
//! use futures::{StreamExt, stream};
//! use std::time::Duration;
//! use streampace::prelude::*;
//!
//! # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
//! let progress = stream::iter(1..=100).throttle(Duration::from_millis(100));
//! assert_eq!(progress.collect::<Vec<_>>().await, [1, 100]);
//! # }
//! ```
//!
//! | To pace | Start at |
//! |---|---|
//! | A stream, whole or per key | [`PaceStreamExt`](stream::PaceStreamExt), or [`PaceTryStreamExt`](stream::PaceTryStreamExt) for `Result`s |
//! | What is sent to a sink | [`PaceSinkExt`](sink::PaceSinkExt) |
//! | Bytes that are read or written | [`io`] |
//! | A blocking channel | [`PaceReceiverExt`](channel::PaceReceiverExt) |
//! | A loop | [`Pace`], [`PaceIteratorExt`](iter::PaceIteratorExt), [`RateMeter`] |
//! | A function | `wrap` on [`Throttle`], [`Debounce`], [`Batch`] or [`RateLimiter`] |
//! | Tasks and threads on one budget | [`RateLimiter`], [`KeyedRateLimiter`] |
//! | Machines on one budget | `redis::RedisLimiter` |
//!
//! A [`Control`] steers an adapter while it runs, and a [`ManualClock`] tests one without
//! sleeping. `docs/guide.md` has recipes, and `docs/semantics.md` the exact timing rules.
//!
//! # Features
//!
//! - `tokio` (default): inside a tokio runtime, use its time and spawn async wrappers on it.
//!   Without it, the timers come from `futures-timer` and work on any executor.
//! - `serde`: every policy can be read from and written to configuration.
//! - `redis`: the `redis` module.
//! - `futures-io`: the [`io`] limiters work with that crate's traits too.
//! - `quanta`: `FastClock`, a clock that is quicker to read.
//!
//! In a browser (`wasm32-unknown-unknown`) everything works that neither blocks nor needs a thread,
//! and the rest is absent.

#![forbid(unsafe_code)]
#![cfg_attr(
    target_os = "unknown",
    allow(dead_code, unused_imports, reason = "what blocks is left out")
)]

#[macro_use]
mod options;

pub mod call;
#[cfg(not(target_os = "unknown"))]
pub mod channel;
mod clock;
mod control;
mod cost;
pub mod io;
pub mod iter;
mod key;
mod limiter;
mod machine;
mod meter;
mod policy;
#[cfg(feature = "redis")]
pub mod redis;
pub mod sink;
pub mod stream;
mod sync;

pub use call::not_run::NotRun;
#[cfg(feature = "quanta")]
pub use clock::FastClock;
pub use clock::{Clock, DefaultClock, ManualClock, PortableClock, SharedClock};
pub use control::{Changes, Control, KeyStats, Stats};
pub use cost::Unweighted;
pub use iter::{tick::Tick, ticker::Ticker};
pub use limiter::{Acquire, Denied, KeyedRateLimiter, LimiterStats, Permit, RateLimiter};
pub use meter::RateMeter;
pub use policy::{
    Batch, Debounce, Edges, Missed, Pace, ParseRateError, PolicyError, Rate, Throttle,
};

/// The extension traits, and nothing else.
pub mod prelude {
    #[cfg(not(target_os = "unknown"))]
    pub use crate::channel::PaceReceiverExt;
    pub use crate::iter::PaceIteratorExt;
    pub use crate::sink::PaceSinkExt;
    pub use crate::stream::{PaceStreamExt, PaceTryStreamExt};
}

/// Runs the code in the manual as doc tests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../README.md")]
    struct Readme;

    #[cfg(feature = "tokio")]
    #[doc = include_str!("../docs/guide.md")]
    struct Guide;

    #[cfg(feature = "tokio")]
    #[doc = include_str!("../docs/coming-from.md")]
    struct ComingFrom;

    #[doc = include_str!("../docs/testing.md")]
    struct Testing;

    #[cfg(feature = "serde")]
    #[doc = include_str!("../docs/configuration.md")]
    struct Configuration;

    #[cfg(feature = "redis")]
    #[doc = include_str!("../docs/redis.md")]
    struct Redis;
}
