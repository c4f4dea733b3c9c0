use super::account::{Origin, limits_of};
use super::counts::Counts;
use super::request::Request;
use super::shards::Shards;
use super::target::{BorrowedKey, Intent, Settings, Shared, Target};
use super::wait::Wait;
use super::{Denied, LimiterStats, RateLimiter};
use crate::clock::{AnyClock, SharedClock};
use crate::key::ToKey;
use crate::machine::table::MOST_KEYS;
use crate::machine::time::Time;
use crate::policy::{Fault, Rate, checked_bound};
use crate::sync::atomic::Ordering;
use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

/// A [`RateLimiter`] for each key, such as a user or a host. Clones share it.
///
/// Keys are looked up by reference, `&str` for `String`, `Arc<str>` or `Box<str>`, and hashed with
/// a random key. One whose charges have all expired is forgotten. There is no background task:
/// requests for any key give that memory back, a little each, from about a second later.
///
/// ```
/// use streampace::{KeyedRateLimiter, Rate};
///
/// let logins = KeyedRateLimiter::<String>::new(Rate::per_minute(1));
/// assert!(logins.try_acquire("user-7", 1).is_ok());
/// assert!(logins.try_acquire("user-7", 1).is_err());
/// assert!(logins.try_acquire("user-8", 1).is_ok());
/// ```
pub struct KeyedRateLimiter<K>(Arc<Shards<K>>);

impl<K> KeyedRateLimiter<K> {
    /// Gives every key `rate`.
    #[must_use]
    pub fn new(rate: Rate) -> Self {
        Self::all([rate])
    }

    /// Gives every key several limits at once, as [`RateLimiter::all`] does.
    ///
    /// # Panics
    ///
    /// If `rates` is empty.
    #[must_use]
    #[track_caller]
    pub fn all(rates: impl IntoIterator<Item = Rate>) -> Self {
        Self(Arc::new(Shards::new(limits_of(rates))))
    }

    /// Adds a limit on all keys together. A grant is charged to its key and to this, or to
    /// neither. A key that waits for its own budget holds up no other key. Priorities hold at this
    /// limit too: use `for_key(&key).with_priority(n)`.
    ///
    /// Call it before the first request, once for each such limit.
    ///
    /// ```
    /// use streampace::{KeyedRateLimiter, Rate};
    ///
    /// let chats = KeyedRateLimiter::new(Rate::per_minute(1)).overall(Rate::per_minute(2));
    /// let sent = [1, 1, 2, 3].map(|chat| chats.try_acquire(&chat, 1).is_ok());
    /// assert_eq!(sent, [true, false, true, false]);
    /// ```
    #[must_use]
    pub fn overall(self, rate: Rate) -> Self {
        self.0.add_overall(rate);
        self
    }

    /// Gives each key the rate that `rate_for` returns, in place of the common limits. It may
    /// also return an `Option`, with `None` for the common limits.
    ///
    /// It is asked whenever a key is new or was forgotten, so keep it quick. Such keys are
    /// forgotten like any others.
    ///
    /// ```
    /// use streampace::{KeyedRateLimiter, Rate};
    ///
    /// let users = KeyedRateLimiter::new(Rate::per_minute(10))
    ///     .rate_for(|user: &String| user.starts_with("pro-").then(|| Rate::per_minute(500)));
    /// assert_eq!(users.stats("pro-7").remaining(), 500);
    /// assert_eq!(users.stats("free-8").remaining(), 10);
    /// ```
    #[must_use]
    pub fn rate_for<R: Into<Option<Rate>>>(
        self,
        rate_for: impl Fn(&K) -> R + Send + Sync + 'static,
    ) -> Self {
        let rate_for = Arc::new(move |key: &K| rate_for(key).into());
        self.0.configure(|shard| shard.rate_for = Some(rate_for.clone()));
        self
    }

    /// Bounds the live keys, by default at four million. Past it, a new key is refused with
    /// [`Denied::TooManyKeys`].
    ///
    /// An expired key counts until it is found. So that no request visits every key, each new key
    /// that finds the table full looks through a few thousand. If very few of many keys have
    /// expired, some requests are refused first, and a stream looks again every 100 ms.
    /// [`live_keys`](Self::live_keys) finds them all at once.
    ///
    /// # Panics
    ///
    /// If `max` is zero.
    #[must_use]
    #[track_caller]
    pub fn max_keys(self, max: usize) -> Self {
        self.0.max_keys.store(checked_bound(max, Fault::MaxKeys).min(MOST_KEYS), Ordering::Relaxed);
        self
    }

    /// Bounds each key's queue, which by default holds a million.
    #[must_use]
    pub fn max_waiters(self, max: usize) -> Self {
        self.0.set_max_waiters(max);
        self
    }

    /// Replaces the clock, for every clone. Call it before the first request.
    #[must_use]
    pub fn with_clock(self, clock: impl SharedClock) -> Self {
        self.0.set_clock(AnyClock::custom(clock));
        self
    }

    /// The limiter of one key, for permits, priorities, streams, wrappers and commands.
    ///
    /// Its commands act on that key alone and outlive the handle. `set_rate` is
    /// [`set_key_rate`](Self::set_key_rate), and a key that is closed stays so until
    /// [`reset_key`](Self::reset_key). Only `with_clock` and `max_waiters` apply to every key.
    ///
    /// At [`max_keys`](Self::max_keys), a request for a new key is refused and a stream's item
    /// waits for room. A command adds its key until there are twice as many, and then does nothing
    /// to it.
    ///
    /// ```
    /// use std::time::Duration;
    /// use streampace::{KeyedRateLimiter, Rate};
    ///
    /// let hosts = KeyedRateLimiter::<String>::new(Rate::per_second(10));
    /// hosts.for_key("a.example").pause_for(Duration::from_secs(30));
    /// assert!(hosts.try_acquire("a.example", 1).is_err());
    /// assert!(hosts.try_acquire("b.example", 1).is_ok());
    /// ```
    #[must_use]
    pub fn for_key<Q>(&self, key: &Q) -> RateLimiter
    where
        K: Borrow<Q> + Hash + Eq + Clone + Send + Sync + 'static,
        Q: ToKey<K> + ?Sized,
    {
        RateLimiter { shared: Shared::Key(Arc::new((self.0.clone(), key.to_key()))), priority: 0 }
    }

    /// How many keys have something charged, a waiter, a pause or a rate that was set for them.
    /// It first frees all the others, so it takes time in proportion to their number.
    #[must_use]
    pub fn live_keys(&self) -> usize {
        self.0.live_keys()
    }

    /// [`RateLimiter::set_rate`] for every key that is on the common limits.
    pub fn set_rate(&self, rate: Rate) {
        let limits = limits_of([rate]);
        self.0.change(
            |shard, _| shard.common.limits = limits.clone(),
            |account, now| {
                if account.origin == Origin::Common {
                    account.set_limits(limits.clone(), Origin::Common, now);
                }
            },
        );
    }

    /// [`RateLimiter::pause_for`] for every key.
    pub fn pause_for(&self, duration: Duration) {
        self.0.change(
            |shard, now| {
                shard.common.paused_until = shard.common.paused_until.max(now + duration.into())
            },
            |_, _| (),
        );
    }

    /// Ends [`pause_for`](Self::pause_for). A key that was paused by itself stays paused.
    pub fn resume(&self) {
        self.0.change(
            |shard, now| shard.common.paused_until = shard.common.paused_until.min(now),
            |_, _| (),
        );
    }

    /// Forgets all that was charged, ends every pause, and does what
    /// [`reset_key`](Self::reset_key) does to every key.
    pub fn reset(&self) {
        self.0.reset_overall();
        self.0.change(
            |shard, _| shard.common.paused_until = Time::PAST,
            |account, _| account.reopen(),
        );
    }

    /// Refuses every waiter and every later request with [`Denied::Closed`].
    pub fn close(&self) {
        self.0.change(|shard, _| shard.common.is_closed = true, |_, _| ());
        self.0.closings().announce();
    }

    /// Whether [`close`](Self::close) was called.
    #[must_use]
    pub fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    /// [`RateLimiter::try_acquire`] for `key`.
    ///
    /// # Errors
    ///
    /// As there, or [`Denied::TooManyKeys`].
    #[inline]
    pub fn try_acquire<Q>(&self, key: &Q, cost: u64) -> Result<(), Denied>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToKey<K> + ?Sized,
    {
        BorrowedKey(&self.0, key).try_request(Request::call(cost))
    }

    /// [`RateLimiter::acquire`] for `key`, which has its own queue.
    ///
    /// # Errors
    ///
    /// As there, or [`Denied::TooManyKeys`].
    ///
    /// # Cancel safety
    ///
    /// Dropping the future charges nothing, and gives up its place in the queue.
    pub async fn acquire<Q>(&self, key: &Q, cost: u64) -> Result<(), Denied>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToKey<K> + ?Sized,
    {
        self.wait(key, Request::call(cost)).await
    }

    pub(crate) async fn wait<Q>(&self, key: &Q, request: Request) -> Result<(), Denied>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToKey<K> + ?Sized,
    {
        let mut wait = Wait::new(BorrowedKey(&self.0, key), request);
        std::future::poll_fn(|cx| wait.poll(cx)).await.map(drop)
    }

    /// [`acquire`](Self::acquire) for a thread. Do not call it from async code.
    ///
    /// # Errors
    ///
    /// As `acquire`.
    #[cfg(not(target_os = "unknown"))]
    pub fn acquire_blocking<Q>(&self, key: &Q, cost: u64) -> Result<(), Denied>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToKey<K> + ?Sized,
    {
        Wait::new(BorrowedKey(&self.0, key), Request::call(cost)).block().map(drop)
    }

    /// The budget and queue of `key`. The counts of requests are for all keys together.
    #[must_use]
    pub fn stats<Q>(&self, key: &Q) -> LimiterStats
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToKey<K> + ?Sized,
    {
        let stats = self.0.visit(key, Intent::Inspect, Time::PAST, |visit| visit.stats(0));
        let stats = stats.expect("inspecting adds no key");
        LimiterStats { counts: self.0.counts(stats.counts), ..stats }
    }

    /// Gives `key` a rate of its own, without a fresh burst. The key stays live until
    /// [`clear_key_rate`](Self::clear_key_rate), so for tiers use [`rate_for`](Self::rate_for).
    ///
    /// # Errors
    ///
    /// [`Denied::TooManyKeys`].
    pub fn set_key_rate<Q>(&self, key: &Q, rate: Rate) -> Result<(), Denied>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToKey<K> + ?Sized,
    {
        BorrowedKey(&self.0, key).change(Intent::Change, |visit| {
            visit.own.set_limits(limits_of([rate]), Origin::Own, visit.now)
        })
    }

    /// Puts `key` back on the common limits, or on its tier.
    pub fn clear_key_rate<Q>(&self, key: &Q)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToKey<K> + ?Sized,
    {
        let tier = self.0.tier(key, 0);
        let _ = BorrowedKey(&self.0, key).change(Intent::Inspect, |visit| {
            let (limits, origin) = tier.map_or_else(
                || (visit.common.limits.clone(), Origin::Common),
                |tier| (tier, Origin::Tier),
            );
            visit.own.set_limits(limits, origin, visit.now);
        });
    }

    /// Forgets what `key` was charged, ends its pause, and opens it if it was closed by itself.
    /// A waiter that has not been polled since that close then goes on waiting.
    pub fn reset_key<Q>(&self, key: &Q)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToKey<K> + ?Sized,
    {
        let _ = BorrowedKey(&self.0, key).change(Intent::Inspect, |visit| visit.own.reopen());
    }
}

impl<K> Clone for KeyedRateLimiter<K> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K> fmt::Debug for KeyedRateLimiter<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyedRateLimiter")
            .field("counts", &self.0.counts(Counts::default()))
            .finish_non_exhaustive()
    }
}
