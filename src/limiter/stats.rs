use super::counts::Counts;
use std::time::Duration;

/// A limiter's state at one moment. The counts are of requests, whatever they cost.
///
/// ```
/// use streampace::{ManualClock, Rate, RateLimiter};
///
/// let limiter = RateLimiter::new(Rate::per_minute(10)).with_clock(ManualClock::new());
/// limiter.try_acquire(10)?;
/// assert!(limiter.try_acquire(1).is_err());
///
/// let stats = limiter.stats();
/// assert_eq!((stats.remaining(), stats.next_permit().as_secs(), stats.waiting()), (0, 60, 0));
/// assert_eq!((stats.granted(), stats.delayed(), stats.refused()), (1, 0, 1));
/// # Ok::<(), streampace::Denied>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LimiterStats {
    pub(super) remaining: u64,
    pub(super) next_permit: Duration,
    pub(super) waiting: usize,
    pub(super) counts: Counts,
}

impl LimiterStats {
    /// The largest cost that the budget has room for or, if every limit is unweighted, how many
    /// grants. Waiters have the first claim on it.
    #[must_use]
    pub fn remaining(&self) -> u64 {
        self.remaining
    }

    /// How long until a new request of cost 1 would pass, after every waiter.
    #[must_use]
    pub fn next_permit(&self) -> Duration {
        self.next_permit
    }

    /// The length of the queue.
    #[must_use]
    pub fn waiting(&self) -> usize {
        self.waiting
    }

    /// Requests that passed, at once or after waiting.
    #[must_use]
    pub fn granted(&self) -> u64 {
        self.counts.granted
    }

    /// Requests that passed after waiting.
    #[must_use]
    pub fn delayed(&self) -> u64 {
        self.counts.delayed
    }

    /// Requests that were denied.
    #[must_use]
    pub fn refused(&self) -> u64 {
        self.counts.refused
    }
}
