use super::{Fault, PolicyError, or_panic};
use std::time::Duration;

/// A limit of so many items, or units of cost, per window.
///
/// With `Rate::new(2, 100ms)`:
///
/// | Kind | Promise | Six items at 0 | Items at `0 99 99 99` |
/// |---|---|---|---|
/// | sliding (default) | never more than 2 in any 100 ms | `0 0 100 100 200 200` | `0 99 100 199` |
/// | [`fixed_window`](Self::fixed_window) | 2 per window | `0 0 100 100 200 200` | `0 99 100 100` |
/// | [`smooth(1)`](Self::smooth) | one per 50 ms | `0 50 100 150 200 250` | `0 99 149 199` |
///
/// Timing is exact up to a limit of 1,024. Above it, neighbours may share the time stamp of
/// the later one: never over the limit, and at most 0.2% under it. That keeps a sliding window to
/// about 3,000 time stamps whatever the limit.
///
/// ```
/// use std::time::Duration;
/// use streampace::Rate;
///
/// assert_eq!(Rate::per_minute(90), Rate::new(90, Duration::from_secs(60)));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[must_use]
pub struct Rate {
    pub(crate) limit: u64,
    pub(crate) window: Duration,
    pub(crate) algorithm: Algorithm,
    pub(crate) is_unweighted: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Algorithm {
    Sliding,
    Fixed,
    Smooth { burst: u64 },
}

impl Rate {
    /// Never more than `limit` in any `window`. A window of `Duration::MAX` never refills.
    ///
    /// # Panics
    ///
    /// If `limit` or `window` is zero.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Rate};
    /// const QUOTA: Rate = Rate::new(300, Duration::from_secs(15 * 60));
    /// ```
    #[track_caller]
    pub const fn new(limit: u64, window: Duration) -> Self {
        or_panic(Self::try_new(limit, window))
    }

    /// Like [`new`](Self::new), for settings that come from outside the program.
    ///
    /// # Errors
    ///
    /// If `limit` or `window` is zero.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::Rate};
    /// assert!(Rate::try_new(10, Duration::ZERO).is_err());
    /// ```
    pub const fn try_new(limit: u64, window: Duration) -> Result<Self, PolicyError> {
        if limit == 0 {
            return Err(PolicyError(Fault::Limit));
        }
        match checked_window(window) {
            Ok(window) => {
                Ok(Self { limit, window, algorithm: Algorithm::Sliding, is_unweighted: false })
            }
            Err(error) => Err(error),
        }
    }

    /// [`new`](Self::new) with a window of one second.
    ///
    /// # Panics
    ///
    /// If `limit` is zero.
    ///
    /// ```
    /// let rate = streampace::Rate::per_second(10);
    /// ```
    #[track_caller]
    pub const fn per_second(limit: u64) -> Self {
        Self::new(limit, Duration::from_secs(1))
    }

    /// [`new`](Self::new) with a window of one minute.
    ///
    /// # Panics
    ///
    /// If `limit` is zero.
    ///
    /// ```
    /// let rate = streampace::Rate::per_minute(600);
    /// ```
    #[track_caller]
    pub const fn per_minute(limit: u64) -> Self {
        Self::new(limit, Duration::from_secs(60))
    }

    /// [`new`](Self::new) with a window of one hour.
    ///
    /// # Panics
    ///
    /// If `limit` is zero.
    ///
    /// ```
    /// let rate = streampace::Rate::per_hour(5_000);
    /// ```
    #[track_caller]
    pub const fn per_hour(limit: u64) -> Self {
        Self::new(limit, Duration::from_secs(3600))
    }

    /// Counts per window, each opened by its first item. Almost twice the limit can pass around
    /// the turn of a window.
    ///
    /// ```
    /// let rate = streampace::Rate::per_minute(100).fixed_window();
    /// ```
    pub const fn fixed_window(mut self) -> Self {
        self.algorithm = Algorithm::Fixed;
        self
    }

    /// Spaces items evenly (GCRA), after a burst of up to `burst`.
    ///
    /// While items are waiting it makes up for a late timer, by 20 ms' worth at most, so a 1 ms
    /// timer does not cap the rate. Idleness earns nothing beyond the burst.
    ///
    /// # Panics
    ///
    /// If `burst` is zero.
    ///
    /// ```
    /// // Five at once, then one every 100 ms.
    /// let rate = streampace::Rate::per_second(10).smooth(5);
    /// ```
    #[track_caller]
    pub const fn smooth(self, burst: u64) -> Self {
        or_panic(self.try_smooth(burst))
    }

    /// Like [`smooth`](Self::smooth), for settings that come from outside the program.
    ///
    /// # Errors
    ///
    /// If `burst` is zero.
    ///
    /// ```
    /// assert!(streampace::Rate::per_second(10).try_smooth(0).is_err());
    /// ```
    pub const fn try_smooth(mut self, burst: u64) -> Result<Self, PolicyError> {
        if burst == 0 {
            return Err(PolicyError(Fault::Burst));
        }
        self.algorithm = Algorithm::Smooth { burst };
        Ok(self)
    }

    /// Counts one for each grant or item, whatever its cost. Beside a weighted rate, that limits
    /// both requests and tokens.
    ///
    /// ```
    /// use streampace::{Rate, RateLimiter};
    ///
    /// let api = RateLimiter::all([Rate::per_minute(2).unweighted(), Rate::per_minute(1000)]);
    /// assert_eq!([400, 10, 10].map(|tokens| api.try_acquire(tokens).is_ok()), [true, true, false]);
    /// ```
    pub const fn unweighted(mut self) -> Self {
        self.is_unweighted = true;
        self
    }

    /// Whether it is [`unweighted`](Self::unweighted).
    pub const fn is_unweighted(&self) -> bool {
        self.is_unweighted
    }

    /// The number of items, or units of cost, per window.
    pub const fn limit(&self) -> u64 {
        self.limit
    }

    /// The length of time that the limit applies to.
    pub const fn window(&self) -> Duration {
        self.window
    }

    /// The burst of a [`smooth`](Self::smooth) rate, or `None` for a sliding or fixed window.
    pub const fn burst(&self) -> Option<u64> {
        match self.algorithm {
            Algorithm::Smooth { burst } => Some(burst),
            Algorithm::Sliding | Algorithm::Fixed => None,
        }
    }

    /// Whether it counts per [fixed window](Self::fixed_window).
    pub const fn is_fixed_window(&self) -> bool {
        matches!(self.algorithm, Algorithm::Fixed)
    }
}

pub(crate) const fn checked_window(window: Duration) -> Result<Duration, PolicyError> {
    if window.is_zero() { Err(PolicyError(Fault::Window)) } else { Ok(window) }
}
