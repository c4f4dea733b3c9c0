use super::Throttled;
#[cfg(not(target_os = "unknown"))]
use super::{Paced, RateLimited, RateLimitedWith};
use crate::limiter::RateLimiter;
use crate::policy::{Pace, Rate, Throttle};

/// Timing adapters for any [`Iterator`]. Those that wait block the thread.
pub trait PaceIteratorExt: Iterator + Sized {
    /// Yields one item per tick of `pace`, without drift.
    ///
    /// It waits and then pulls, so a captured frame is fresh. The wait is skipped when
    /// `size_hint` says that the source is finished.
    ///
    /// # Panics
    ///
    /// If given a `Duration` of zero.
    ///
    /// ```
    /// use std::time::Instant;
    /// use streampace::{Pace, prelude::*};
    ///
    /// let start = Instant::now();
    /// let samples: Vec<_> = std::iter::repeat_with(Instant::now).paced(Pace::hz(100.0)).take(3).collect();
    /// assert!((samples[2] - start).as_millis() >= 20);
    /// ```
    #[track_caller]
    #[cfg(not(target_os = "unknown"))]
    fn paced(self, pace: impl Into<Pace>) -> Paced<Self> {
        Paced::new(self, pace.into())
    }

    /// Yields the first item, then the first one after each cooldown, and the final one. It never
    /// sleeps. [`Edges::Leading`](crate::Edges::Leading) may drop the final one, and with
    /// [`Edges::Trailing`](crate::Edges::Trailing) an item that opens a window is not yielded at once.
    ///
    /// It is for progress reports from hot loops, and reads the clock for one item in 64 when
    /// they come quickly. A loop that turns slow suddenly can overrun by that many.
    ///
    /// ```
    /// use std::time::Duration;
    /// use streampace::prelude::*;
    ///
    /// let reports: Vec<_> = (1..=10_000).throttle(Duration::from_secs(60)).collect();
    /// assert_eq!(reports, [1, 10_000]);
    /// ```
    fn throttle(self, period: impl Into<Throttle>) -> Throttled<Self> {
        Throttled::new(self, period.into())
    }

    /// Yields every item, blocking as needed to stay within `rate`.
    ///
    /// ```
    /// use std::time::{Duration, Instant};
    /// use streampace::{Rate, prelude::*};
    ///
    /// let start = Instant::now();
    /// assert_eq!((0..5).rate_limit(Rate::new(2, Duration::from_millis(10))).count(), 5);
    /// assert!(start.elapsed().as_millis() >= 20);
    /// ```
    #[cfg(not(target_os = "unknown"))]
    fn rate_limit(self, rate: Rate) -> RateLimited<Self> {
        RateLimited::new(self, rate)
    }

    /// [`rate_limit`](Self::rate_limit) on a budget that others share. When the limiter is closed
    /// it ends, and an item that was waiting can be [taken back](RateLimitedWith::take_held).
    ///
    /// ```
    /// use streampace::{Rate, RateLimiter, prelude::*};
    ///
    /// let account = RateLimiter::new(Rate::per_minute(100));
    /// assert_eq!((0..30).rate_limit_with(account.clone()).count(), 30);
    /// assert_eq!(account.stats().remaining(), 70);
    /// ```
    #[cfg(not(target_os = "unknown"))]
    fn rate_limit_with(self, limiter: RateLimiter) -> RateLimitedWith<Self> {
        RateLimitedWith::new(self, limiter)
    }
}

impl<I: Iterator> PaceIteratorExt for I {}
