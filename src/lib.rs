//! Control when things happen.

#![forbid(unsafe_code)]

pub mod call;
mod clock;
mod control;
mod cost;
pub mod iter;
mod limiter;
mod machine;
mod meter;
mod policy;
#[cfg(feature = "redis")]
pub mod redis;
pub mod stream;
mod sync;

pub use call::NotRun;
pub use clock::{Clock, DefaultClock, ManualClock, SharedClock};
pub use control::{Changes, Control, KeyStats, Stats};
pub use iter::{tick::Tick, ticker::Ticker};
pub use limiter::{Acquire, Denied, KeyedRateLimiter, LimiterStats, RateLimiter};
pub use meter::RateMeter;
pub use policy::{Batch, Debounce, Edges, Missed, Pace, PolicyError, Rate, Throttle};

/// The extension traits, and nothing else.
pub mod prelude {
    pub use crate::iter::PaceIteratorExt;
    pub use crate::stream::{PaceStreamExt, PaceTryStreamExt};
}
