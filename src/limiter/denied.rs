use std::time::Duration;
use std::{error::Error, fmt};

/// Why a limiter refused. A refusal charges nothing.
///
/// ```
/// use streampace::{Denied, Rate, RateLimiter};
///
/// let limiter = RateLimiter::new(Rate::per_minute(4));
/// assert_eq!(limiter.try_acquire(5), Err(Denied::TooCostly));
/// assert_eq!(limiter.try_acquire(4), Ok(()));
/// assert!(matches!(limiter.try_acquire(1), Err(Denied::RetryAfter(_))));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Denied {
    /// The same request passes after exactly this long, unless others come first or a read or
    /// write that is waiting takes more than the least it waits for.
    /// `Duration::MAX` means never.
    RetryAfter(Duration),
    /// The cost is over the limit (for `smooth`, the burst), so it can never pass.
    TooCostly,
    /// As many are waiting as `max_waiters` allows.
    QueueFull,
    /// The key is new, and as many are kept as
    /// [`max_keys`](crate::KeyedRateLimiter::max_keys) allows.
    TooManyKeys,
    /// The limiter was closed.
    Closed,
}

impl fmt::Display for Denied {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::RetryAfter(Duration::MAX) => f.write_str(
                "the rate limit is used up and does not refill; reset it or change the rate",
            ),
            Self::RetryAfter(wait) => write!(f, "the rate limit is reached; retry after {wait:?}"),
            Self::TooCostly => f.write_str(
                "the cost is more than the limit allows at once; split the work or raise the limit",
            ),
            Self::QueueFull => f.write_str(
                "too many are waiting for the limiter; retry later or raise max_waiters",
            ),
            Self::TooManyKeys => {
                f.write_str("too many keys are live; retry later or raise max_keys")
            }
            Self::Closed => f.write_str("the limiter is closed; stop sending work to it"),
        }
    }
}

impl Error for Denied {}
