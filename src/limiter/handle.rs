use super::account::{Origin, limits_of};
use super::request::Request;
use super::target::{Intent, Shared, Target};
use super::visit::Visit;
use super::wait::Wait;
use super::whole::Whole;
use super::{Denied, LimiterStats};
use crate::clock::{AnyClock, SharedClock};
use crate::machine::budget::Demand;
use crate::machine::time::Time;
use crate::policy::Rate;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

/// One budget for any number of tasks, threads and streams. Clones share it.
///
/// Waiters of every kind are served by [priority](Self::with_priority), and then first come, first
/// served. One that is dropped costs nothing and delays nobody. Those that are alive but not polled
/// when their turn comes are stepped past, so that the next usually waits 100 to 200 ms beyond its
/// turn. Each gets its place back when it is polled.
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
pub struct RateLimiter {
    pub(super) shared: Shared,
    pub(super) priority: u8,
}

// All that changes is behind a lock or an atomic.
impl UnwindSafe for RateLimiter {}
impl RefUnwindSafe for RateLimiter {}

impl From<Rate> for RateLimiter {
    fn from(rate: Rate) -> Self {
        Self::new(rate)
    }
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
        Self { shared: Shared::Whole(Arc::new(Whole::new(limits_of(rates)))), priority: 0 }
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
        self.shared.settings().set_max_waiters(max);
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
        self.shared.settings().set_clock(AnyClock::custom(clock));
        self
    }

    /// A handle on the same budget whose requests go before those of a lower priority. The
    /// default is 0, and equals keep their order. A lower priority can starve: it gets nothing
    /// for as long as a higher one keeps the budget spent.
    ///
    /// ```
    /// use futures::future::{Either, select};
    /// use streampace::{Rate, RateLimiter};
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let background = RateLimiter::new(Rate::per_second(1));
    /// let urgent = background.with_priority(1);
    /// background.try_acquire(1).unwrap();
    /// let first = select(background.acquire(1), urgent.acquire(1)).await;
    /// assert!(matches!(first, Either::Right(_)));
    /// # }
    /// ```
    #[must_use]
    pub fn with_priority(&self, priority: u8) -> Self {
        Self { shared: self.shared.clone(), priority }
    }

    #[inline]
    pub(super) fn request(&self, cost: u64) -> Request {
        Request { priority: self.priority, ..Request::call(cost) }
    }

    /// Charges `cost` if it can pass now without delaying any waiter of its priority or above. A
    /// cost of zero is free, unless a limit is [unweighted](Rate::unweighted).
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
        self.try_request(self.request(cost))
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.shared.is_same(&other.shared) && self.priority == other.priority
    }

    /// Charges `cost` if that takes no visit. Otherwise the caller goes on to wait.
    #[inline]
    pub(crate) fn pass(&self, cost: u64) -> bool {
        self.try_quickly(cost, Demand::Patient { backlogged: true }).is_some()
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
    #[cfg(not(target_os = "unknown"))]
    pub fn acquire_blocking(&self, cost: u64) -> Result<(), Denied> {
        self.wait(cost).block().map(drop)
    }

    pub(crate) fn wait(&self, cost: u64) -> Wait<Self> {
        Wait::new(self.clone(), self.request(cost))
    }

    pub(crate) fn wait_for_item(&self, cost: u64) -> Wait<Self> {
        Wait::new(self.clone(), Request { is_item: true, ..self.request(cost) })
    }

    /// Charges `cost` for something that has already happened. It never waits or fails: what
    /// does not fit is a debt, which later requests wait for. It does not count as a grant.
    ///
    /// ```
    /// # use streampace::{ManualClock, Rate, RateLimiter};
    /// let bytes = RateLimiter::new(Rate::per_second(100)).with_clock(ManualClock::new());
    /// bytes.charge(300);
    /// assert_eq!(bytes.stats().next_permit().as_secs(), 3);
    /// ```
    pub fn charge(&self, cost: u64) {
        self.overdraw(cost, Demand::Instant);
    }

    pub(crate) fn overdraw(&self, cost: u64, demand: Demand) {
        let charge = |visit: &mut Visit<'_>| visit.overdraw(cost, demand);
        if self.visit(Intent::Insist, Time::PAST, charge).is_err() {
            // There is no room for the key, but the overall limit can be charged.
            let _ = self.visit(Intent::Inspect, Time::PAST, charge);
        }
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
        let stats = self.visit(Intent::Inspect, Time::PAST, |visit| visit.stats(self.priority));
        let stats = stats.expect("inspecting adds no key");
        LimiterStats { counts: self.shared.settings().counts(stats.counts), ..stats }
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
        let _ = self
            .change(Intent::Insist, |visit| visit.own.set_limits(limits, Origin::Own, visit.now));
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
        let _ = self.change(Intent::Insist, |visit| {
            visit.own.paused_until = visit.own.paused_until.max(visit.now + duration.into())
        });
    }

    /// Ends a [pause](Self::pause_for) now. What was charged stays charged.
    pub fn resume(&self) {
        let _ = self.change(Intent::Inspect, |visit| {
            visit.own.paused_until = visit.own.paused_until.min(visit.now)
        });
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
        let _ = self.change(Intent::Inspect, |visit| visit.own.reset());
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
        let _ = self.change(Intent::Insist, |visit| visit.own.is_closed = true);
        self.shared.closings().announce();
    }

    /// Whether [`close`](Self::close) was called.
    #[must_use]
    #[inline]
    pub fn is_closed(&self) -> bool {
        self.shared.closings().count() > 0
            && self.visit(Intent::Inspect, Time::PAST, |visit| visit.is_closed()) == Ok(true)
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
