use super::counter::{Counter, Request};
use super::shards::{Account, Intent, Shards};
use super::wait::{Desk, Wait};
use super::{Denied, LimiterStats};
use crate::clock::{AnyClock, SharedClock, Timeline};
use crate::machine::budget::{Budget, Limit};
use crate::machine::table::MOST_KEYS;
use crate::machine::time::Time;
use crate::policy::{Fault, Rate, checked_bound};
use crate::sync::atomic::Ordering;
use std::borrow::Borrow;
use std::fmt;
use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

/// A [`RateLimiter`](crate::RateLimiter) for each key, such as a user or a host. Clones share it.
///
/// Keys are looked up by reference, `&str` for `String`, and hashed with a random key. One whose
/// budget is whole again is forgotten. There is no background task: requests for any key give
/// that memory back, a little each, from about a second later.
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

struct KeyDesk<'a, K, Q: ?Sized>(&'a Shards<K>, &'a Q);

impl<K: Borrow<Q>, Q: Hash + Eq + ToOwned<Owned = K> + ?Sized> Desk for KeyDesk<'_, K, Q> {
    #[inline]
    fn visit<R>(
        &self,
        at_least: Time,
        serve: impl FnOnce(&mut Counter<'_>) -> R,
    ) -> Result<R, Denied> {
        self.0.visit(self.1, Intent::Charge, at_least, |common, account, errands| {
            common.serve(account, errands, serve)
        })
    }

    fn clock(&self) -> AnyClock {
        self.0.peek(|common| common.time.clock.clone())
    }
}

/// A doc example with a limiter of two per hour for each user.
macro_rules! per_user {
    ($builder:literal, $($line:literal),+) => {
        concat!(
            "```\n",
            "# use {std::time::Duration, streampace::*};\n",
            "let users = KeyedRateLimiter::<String>::new(Rate::per_hour(2))", $builder, ";\n",
            $($line, "\n",)+
            "# Ok::<(), Denied>(())\n```"
        )
    };
}

impl<K> KeyedRateLimiter<K> {
    /// Gives every key `rate`.
    ///
    #[doc = per_user!("", "assert_eq!(users.live_keys(), 0);")]
    #[must_use]
    pub fn new(rate: Rate) -> Self {
        Self(Arc::new(Shards::new(rate.into())))
    }

    /// Bounds the live keys, by default at four million. Past it, a new key is refused with
    /// [`Denied::TooManyKeys`].
    ///
    /// # Panics
    ///
    /// If `max` is zero.
    ///
    #[doc = per_user!(".max_keys(1)", "users.try_acquire(\"u1\", 1)?;", "assert_eq!(users.try_acquire(\"u2\", 1), Err(Denied::TooManyKeys));")]
    #[must_use]
    #[track_caller]
    pub fn max_keys(self, max: usize) -> Self {
        self.0.max_keys.store(checked_bound(max, Fault::MaxKeys).min(MOST_KEYS), Ordering::Relaxed);
        self
    }

    /// Bounds each key's queue, which by default holds a million.
    ///
    #[doc = per_user!(".max_waiters(0)", "users.try_acquire(\"u1\", 2)?;", "assert_eq!(users.acquire_blocking(\"u1\", 1), Err(Denied::QueueFull));")]
    #[must_use]
    pub fn max_waiters(self, max: usize) -> Self {
        self.0.configure(|common| common.office.max_waiters = max);
        self
    }

    /// Replaces the clock, for every clone. Call it before the first request.
    ///
    #[doc = per_user!(".with_clock(ManualClock::new())", "(0..9).try_for_each(|_| users.acquire_blocking(\"u1\", 1))?;")]
    #[must_use]
    pub fn with_clock(self, clock: impl SharedClock) -> Self {
        let clock = AnyClock::custom(clock);
        self.0.configure(|common| common.time = Timeline::new(clock.clone()));
        self
    }

    /// How many keys have something charged, a waiter, or a rate of their own. It first frees
    /// all the others.
    ///
    #[doc = per_user!("", "users.try_acquire(\"u1\", 1)?;", "assert_eq!(users.live_keys(), 1);")]
    #[must_use]
    pub fn live_keys(&self) -> usize {
        self.0.live_keys()
    }

    /// [`RateLimiter::set_rate`](crate::RateLimiter::set_rate) for every key that has no rate of
    /// its own.
    ///
    #[doc = per_user!("", "users.set_rate(Rate::per_hour(5));", "assert_eq!(users.stats(\"u1\").remaining(), 5);")]
    pub fn set_rate(&self, rate: Rate) {
        self.0.change(
            |common| common.limit = rate.into(),
            |account, [from, to], now| {
                if account.limit.is_none() {
                    account.budget.convert(from, to, now);
                }
            },
        );
    }

    /// [`RateLimiter::pause_for`](crate::RateLimiter::pause_for) for every key.
    ///
    #[doc = per_user!("", "users.pause_for(Duration::from_secs(30));", "assert!(users.try_acquire(\"u1\", 1).is_err());")]
    pub fn pause_for(&self, duration: Duration) {
        self.0.change(|common| common.office.pause(common.time.last(), duration), |_, _, _| ());
    }

    /// Forgets what every key was charged, and ends a pause.
    ///
    #[doc = per_user!("", "users.try_acquire(\"u1\", 2)?;", "users.reset();", "assert_eq!(users.live_keys(), 0);")]
    pub fn reset(&self) {
        self.0.change(
            |common| common.office.paused_until = Time::PAST,
            |account, _, _| account.budget = Budget::default(),
        );
    }

    /// Refuses every waiter and every later request with [`Denied::Closed`].
    ///
    #[doc = per_user!("", "users.close();", "assert_eq!(users.try_acquire(\"u1\", 1), Err(Denied::Closed));")]
    pub fn close(&self) {
        self.0.change(|common| common.office.closed = true, |_, _, _| ());
    }

    /// Whether [`close`](Self::close) was called.
    ///
    #[doc = per_user!("", "assert!(!users.is_closed());")]
    #[must_use]
    pub fn is_closed(&self) -> bool {
        self.0.peek(|common| common.office.closed)
    }

    /// [`RateLimiter::try_acquire`](crate::RateLimiter::try_acquire) for `key`.
    ///
    /// # Errors
    ///
    /// As there, or [`Denied::TooManyKeys`].
    ///
    #[doc = per_user!("", "assert_eq!(users.try_acquire(\"u1\", 3), Err(Denied::TooCostly));")]
    #[inline]
    pub fn try_acquire<Q>(&self, key: &Q, cost: u64) -> Result<(), Denied>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        KeyDesk(&self.0, key).visit(Time::PAST, |counter| counter.try_acquire(cost))?
    }

    /// [`RateLimiter::acquire`](crate::RateLimiter::acquire) for `key`, which has its own queue.
    ///
    /// # Errors
    ///
    /// As there, or [`Denied::TooManyKeys`].
    ///
    /// # Cancel safety
    ///
    /// Dropping the future charges nothing, and gives up its place in the queue.
    ///
    #[doc = per_user!("", "futures::executor::block_on(users.acquire(\"u1\", 1))?;")]
    pub async fn acquire<Q>(&self, key: &Q, cost: u64) -> Result<(), Denied>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.wait(key, Request::call(cost)).await
    }

    pub(crate) async fn wait<Q>(&self, key: &Q, request: Request) -> Result<(), Denied>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let mut wait = Wait::new(KeyDesk(&self.0, key), request);
        std::future::poll_fn(|cx| wait.poll(cx)).await.map(drop)
    }

    /// [`acquire`](Self::acquire) for a thread. Do not call it from async code.
    ///
    /// # Errors
    ///
    /// As `acquire`.
    ///
    #[doc = per_user!("", "users.acquire_blocking(\"u1\", 1)?;")]
    pub fn acquire_blocking<Q>(&self, key: &Q, cost: u64) -> Result<(), Denied>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        Wait::new(KeyDesk(&self.0, key), Request::call(cost)).block().map(drop)
    }

    /// The budget and queue of `key`. The counts of requests are for all keys together.
    ///
    #[doc = per_user!("", "users.try_acquire(\"u1\", 1)?;", "assert_eq!((users.stats(\"u1\").remaining(), users.stats(\"u2\").remaining()), (1, 2));")]
    #[must_use]
    pub fn stats<Q>(&self, key: &Q) -> LimiterStats
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let stats = self.0.visit(key, Intent::Inspect, Time::PAST, |common, account, errands| {
            common.serve(account, errands, |counter| counter.stats())
        });
        LimiterStats { counts: self.0.counts(), ..stats.expect("inspecting adds no key") }
    }

    /// Gives `key` a rate of its own, without a fresh burst. The key stays live until
    /// [`clear_key_rate`](Self::clear_key_rate).
    ///
    /// # Errors
    ///
    /// [`Denied::TooManyKeys`].
    ///
    #[doc = per_user!("", "users.set_key_rate(\"partner\", Rate::per_hour(1000))?;", "users.try_acquire(\"partner\", 500)?;")]
    pub fn set_key_rate<Q>(&self, key: &Q, rate: Rate) -> Result<(), Denied>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.change_key(key, Intent::Change, |account, common, now| {
            account.set_limit(Some(rate.into()), common, now)
        })
    }

    /// Puts `key` back on the common rate.
    ///
    #[doc = per_user!("", "users.set_key_rate(\"partner\", Rate::per_hour(1000))?;", "users.clear_key_rate(\"partner\");", "assert_eq!(users.stats(\"partner\").remaining(), 2);")]
    pub fn clear_key_rate<Q>(&self, key: &Q)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let _ = self.change_key(key, Intent::Inspect, |account, common, now| {
            account.set_limit(None, common, now)
        });
    }

    /// Forgets what `key` was charged.
    ///
    #[doc = per_user!("", "users.try_acquire(\"u1\", 2)?;", "users.reset_key(\"u1\");", "users.try_acquire(\"u1\", 2)?;")]
    pub fn reset_key<Q>(&self, key: &Q)
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        let _ = self
            .change_key(key, Intent::Inspect, |account, _, _| account.budget = Budget::default());
    }

    fn change_key<Q>(
        &self,
        key: &Q,
        intent: Intent,
        change: impl FnOnce(&mut Account, &Limit, Time),
    ) -> Result<(), Denied>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
    {
        self.0.visit(key, intent, Time::PAST, |common, account, errands| {
            change(account, &common.limit, common.time.last());
            common.serve(account, errands, |counter| counter.review());
        })
    }
}

impl<K> Clone for KeyedRateLimiter<K> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K> fmt::Debug for KeyedRateLimiter<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyedRateLimiter").field("counts", &self.0.counts()).finish_non_exhaustive()
    }
}
