use super::counter::Request;
use super::shared::Shared;
use super::wait::Wait;
use super::{Denied, LimiterStats};
use crate::clock::{AnyClock, SharedClock, Timeline};
use crate::machine::budget::limits::carry_over;
use crate::machine::budget::{Budget, Demand, Limit};
use crate::machine::time::Time;
use crate::policy::Rate;
use crate::sync::atomic::Ordering;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

/// One budget for any number of tasks, threads and streams. Clones share it.
///
/// Waiters of every kind are served first come, first served. One that is dropped costs nothing
/// and delays nobody. Those that are alive but not polled when their turn comes are stepped past,
/// so that the next usually waits 100 to 200 ms beyond its turn. Each gets its place back when it is
/// polled.
///
/// # Share an API quota between tasks
///
/// ```
/// use streampace::{Rate, RateLimiter};
///
/// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
/// let quota = RateLimiter::new(Rate::per_second(2));
/// let start = tokio::time::Instant::now();
/// let tasks = (0..5).map(|_| tokio::spawn(quota.acquire(1)));
/// futures::future::join_all(tasks).await;
/// assert_eq!(start.elapsed().as_secs(), 2);
/// # }
/// ```
///
/// # Refuse what comes too soon
///
/// ```
/// use std::time::Duration;
/// use streampace::{Rate, RateLimiter};
///
/// let cooldown = RateLimiter::new(Rate::new(1, Duration::from_secs(30)));
/// assert!(cooldown.try_acquire(1).is_ok());
/// assert!(cooldown.try_acquire(1).is_err());
/// ```
#[derive(Clone)]
pub struct RateLimiter(pub(super) Arc<Shared>);

#[track_caller]
fn limits_of(rates: impl IntoIterator<Item = Rate>) -> Vec<Limit> {
    let limits: Vec<Limit> = rates.into_iter().map(Limit::from).collect();
    assert!(!limits.is_empty(), "the list of rates is empty; a limiter needs at least one");
    limits
}

impl RateLimiter {
    /// A limiter with its whole budget unspent. It reads no clock and needs no runtime.
    ///
    /// ```
    /// # use streampace::{Rate, RateLimiter};
    /// assert_eq!(RateLimiter::new(Rate::per_second(10)).stats().remaining(), 10);
    /// ```
    #[must_use]
    pub fn new(rate: Rate) -> Self {
        Self::all([rate])
    }

    /// Several limits at once. A request is charged to all of them or to none.
    ///
    /// # Panics
    ///
    /// If `rates` is empty.
    ///
    /// ```
    /// # use streampace::{Rate, RateLimiter};
    /// let quota = RateLimiter::all([Rate::per_second(10), Rate::per_minute(100)]);
    /// assert_eq!(quota.stats().remaining(), 10);
    /// ```
    #[must_use]
    #[track_caller]
    pub fn all(rates: impl IntoIterator<Item = Rate>) -> Self {
        Self(Arc::new(Shared::new(limits_of(rates))))
    }

    /// Bounds the queue, which by default holds a million. Past it, waiting is refused with
    /// [`Denied::QueueFull`]. A stream or iterator is never refused, and adds one at most.
    ///
    /// ```
    /// # use streampace::{Denied, Rate, RateLimiter};
    /// let limiter = RateLimiter::new(Rate::per_hour(1)).max_waiters(0);
    /// assert_eq!(limiter.acquire_blocking(1), Ok(()));
    /// assert_eq!(limiter.acquire_blocking(1), Err(Denied::QueueFull));
    /// ```
    #[must_use]
    pub fn max_waiters(self, max: usize) -> Self {
        self.0.configure(|state| state.office.max_waiters = max);
        self
    }

    /// Replaces the clock, for every clone. Call it before the first request.
    ///
    /// ```
    /// # use streampace::{ManualClock, Rate, RateLimiter};
    /// let clock = ManualClock::new();
    /// let limiter = RateLimiter::new(Rate::per_hour(1)).with_clock(clock.clone());
    /// (0..3).try_for_each(|_| limiter.acquire_blocking(1))?;
    /// assert_eq!(clock.elapsed().as_secs(), 7200);
    /// # Ok::<(), streampace::Denied>(())
    /// ```
    #[must_use]
    pub fn with_clock(self, clock: impl SharedClock) -> Self {
        self.0.configure(|state| state.time = Timeline::new(AnyClock::custom(clock)));
        self
    }

    /// Charges `cost` if it can pass now without delaying any waiter. A cost of zero is free.
    ///
    /// The retry time allows for every waiter, so the first refusal after the queue has changed
    /// takes time in proportion to its length.
    ///
    /// # Errors
    ///
    /// [`Denied::RetryAfter`], [`Denied::TooCostly`] or [`Denied::Closed`].
    ///
    /// ```
    /// # use {std::time::Duration, streampace::{Denied, ManualClock, Rate, RateLimiter}};
    /// let limiter = RateLimiter::new(Rate::per_second(4).smooth(1)).with_clock(ManualClock::new());
    /// assert_eq!(limiter.try_acquire(1), Ok(()));
    /// assert_eq!(limiter.try_acquire(1), Err(Denied::RetryAfter(Duration::from_millis(250))));
    /// ```
    #[inline]
    pub fn try_acquire(&self, cost: u64) -> Result<(), Denied> {
        if self.0.take_leased(cost) { Ok(()) } else { self.try_acquire_timed(cost) }
    }

    fn try_acquire_timed(&self, cost: u64) -> Result<(), Denied> {
        match self.0.refuse_quickly(cost) {
            Some(wait) => Err(Denied::RetryAfter(wait)),
            None => self.0.visit(Time::PAST, |counter| counter.try_acquire(cost)),
        }
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// Charges `cost` if no wait is needed. Otherwise the caller goes on to wait.
    #[inline]
    pub(crate) fn pass(&self, cost: u64) -> bool {
        let demand = Demand::Patient { backlogged: true };
        self.0.take_leased(cost) || self.0.visit(Time::PAST, |counter| counter.pass(cost, demand))
    }

    /// Waits for its turn, then charges `cost`. It joins the queue when first polled.
    ///
    /// # Errors
    ///
    /// [`Denied::TooCostly`], [`Denied::QueueFull`] or [`Denied::Closed`].
    ///
    /// # Cancel safety
    ///
    /// Dropping the future charges nothing, and gives up its place in the queue.
    ///
    /// ```
    /// # use streampace::{Rate, RateLimiter};
    /// # futures::executor::block_on(async {
    /// let tokens = RateLimiter::new(Rate::per_minute(90_000));
    /// tokens.acquire(1_200).await?;
    /// # Ok::<(), streampace::Denied>(()) }).unwrap();
    /// ```
    pub fn acquire(&self, cost: u64) -> Acquire {
        Acquire(self.wait(cost))
    }

    /// [`acquire`](Self::acquire) for a thread. Do not call it from async code.
    ///
    /// # Errors
    ///
    /// [`Denied::TooCostly`], [`Denied::QueueFull`] or [`Denied::Closed`].
    ///
    /// ```
    /// # use streampace::{Rate, RateLimiter};
    /// let limiter = RateLimiter::new(Rate::per_second(1000).smooth(1));
    /// std::thread::scope(|threads| {
    ///     for _ in 0..3 {
    ///         threads.spawn(|| limiter.acquire_blocking(1));
    ///     }
    /// });
    /// assert_eq!(limiter.stats().granted(), 3);
    /// ```
    pub fn acquire_blocking(&self, cost: u64) -> Result<(), Denied> {
        self.wait(cost).block().map(drop)
    }

    pub(crate) fn wait(&self, cost: u64) -> Wait<Self> {
        Wait::new(self.clone(), Request::call(cost))
    }

    /// The budget, the queue and the counts, now. Like a refusal, it takes time in proportion to
    /// the queue's length if the queue has changed.
    ///
    /// ```
    /// # use streampace::{Rate, RateLimiter};
    /// let limiter = RateLimiter::new(Rate::per_hour(10));
    /// limiter.try_acquire(3)?;
    /// assert_eq!(limiter.stats().remaining(), 7);
    /// # Ok::<(), streampace::Denied>(())
    /// ```
    #[must_use]
    pub fn stats(&self) -> LimiterStats {
        self.0.stats()
    }

    /// Replaces every limit by `rate`, without granting a fresh burst.
    ///
    /// Under a sliding or fixed rate, what still counted goes on counting; a smooth bucket that
    /// is half spent counts as half its limit or burst, whichever is more. Under a smooth rate,
    /// a budget in use has no more available than before. A waiter that no longer fits gets
    /// [`Denied::TooCostly`].
    ///
    /// ```
    /// # use streampace::{Rate, RateLimiter};
    /// let limiter = RateLimiter::new(Rate::per_hour(10));
    /// limiter.try_acquire(10)?;
    /// limiter.set_rate(Rate::per_hour(15));
    /// assert_eq!(limiter.stats().remaining(), 5);
    /// # Ok::<(), streampace::Denied>(())
    /// ```
    pub fn set_rate(&self, rate: Rate) {
        self.set_rates([rate]);
    }

    /// [`set_rate`](Self::set_rate) for several limits, in any order. Each carries on from the
    /// old limit with the same window, or else from the one that leaves it the least.
    ///
    /// # Panics
    ///
    /// If `rates` is empty.
    ///
    /// ```
    /// # use streampace::{Rate, RateLimiter};
    /// let quota = RateLimiter::all([Rate::per_second(10), Rate::per_minute(100)]);
    /// quota.set_rates([Rate::per_second(5), Rate::per_minute(100)]);
    /// assert_eq!(quota.stats().remaining(), 5);
    /// ```
    #[track_caller]
    pub fn set_rates(&self, rates: impl IntoIterator<Item = Rate>) {
        let limits = limits_of(rates);
        self.0.change(|state, now| {
            let carry_on = |new| carry_over(&state.limits, &state.budgets, new, now);
            state.budgets = limits.iter().map(carry_on).collect();
            state.limits = limits;
        });
    }

    /// Grants nothing for `duration`, as a server's `Retry-After` asks. Of two pauses, the one
    /// that ends later holds.
    ///
    /// ```
    /// # use {std::time::Duration, streampace::{ManualClock, Rate, RateLimiter}};
    /// let limiter = RateLimiter::new(Rate::per_second(10)).with_clock(ManualClock::new());
    /// limiter.pause_for(Duration::from_secs(30));
    /// assert_eq!(limiter.stats().next_permit().as_secs(), 30);
    /// ```
    pub fn pause_for(&self, duration: Duration) {
        self.0.change(|state, now| state.office.pause(now, duration));
    }

    /// Forgets what was charged, and ends a pause.
    ///
    /// ```
    /// # use streampace::{Rate, RateLimiter};
    /// let limiter = RateLimiter::new(Rate::per_hour(1));
    /// limiter.try_acquire(1)?;
    /// limiter.reset();
    /// limiter.try_acquire(1)?;
    /// # Ok::<(), streampace::Denied>(())
    /// ```
    pub fn reset(&self) {
        self.0.change(|state, _| {
            state.budgets.fill(Budget::default());
            state.office.paused_until = Time::PAST;
        });
    }

    /// Refuses every waiter and every later request with [`Denied::Closed`], and ends the
    /// streams and iterators that use this limiter.
    ///
    /// ```
    /// # use streampace::{Denied, Rate, RateLimiter};
    /// let limiter = RateLimiter::new(Rate::per_second(1));
    /// limiter.close();
    /// assert_eq!(limiter.try_acquire(1), Err(Denied::Closed));
    /// ```
    pub fn close(&self) {
        self.0.change(|state, _| state.office.closed = true);
    }

    /// Whether [`close`](Self::close) was called.
    ///
    /// ```
    /// # use streampace::{Rate, RateLimiter};
    /// assert!(!RateLimiter::new(Rate::per_second(1)).is_closed());
    /// ```
    #[must_use]
    #[inline]
    pub fn is_closed(&self) -> bool {
        self.0.closed.load(Ordering::Acquire)
    }
}

impl fmt::Debug for RateLimiter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RateLimiter").field(&self.stats()).finish()
    }
}

/// The future made by [`RateLimiter::acquire`].
#[must_use = "futures do nothing unless polled"]
pub struct Acquire(Wait<RateLimiter>);

impl Future for Acquire {
    type Output = Result<(), Denied>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.0.poll(cx).map_ok(drop)
    }
}

impl fmt::Debug for Acquire {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Acquire").field("cost", &self.0.request.cost).finish_non_exhaustive()
    }
}
