use super::{
    Batched, BatchedByKey, Debounced, DebouncedByKey, RateLimited, RateLimitedByKey,
    RateLimitedWith, Sampled, Throttled, ThrottledByKey,
};
use crate::limiter::RateLimiter;
use crate::policy::{Batch, Debounce, Pace, Rate, Throttle};
use futures_core::Stream;
use std::hash::Hash;
use std::time::Duration;

/// Timing adapters for any [`Stream`].
///
/// Building one reads no clock and needs no runtime. An idle one never wakes its task, and one
/// poll does bounded work even if the source is always ready.
///
/// # Cancel safety
///
/// Every adapter is cancel safe: dropping a `next()` future loses nothing.
pub trait PaceStreamExt: Stream + Sized {
    /// Passes at most one item per period: the first at once, then the newest after each
    /// cooldown. The last item is never lost. See [`Throttle`] for the options.
    ///
    /// A consumer that comes back after the cooldown gets the newest item that is ready, so a
    /// slow one never falls behind.
    ///
    /// `tokio_stream::StreamExt` has a `throttle` that delays items and drops none. Where both
    /// traits are imported, write [`throttled`](Self::throttled).
    ///
    /// ```
    /// use futures::{StreamExt, stream};
    /// use std::time::Duration;
    /// use streampace::prelude::*;
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let progress = stream::iter(1..=100).throttle(Duration::from_millis(100));
    /// assert_eq!(progress.collect::<Vec<_>>().await, [1, 100]);
    /// # }
    /// ```
    fn throttle(self, period: impl Into<Throttle>) -> Throttled<Self> {
        Throttled::new(self, period.into())
    }

    /// [`throttle`](Self::throttle), under a name that `tokio_stream::StreamExt` does not use.
    ///
    /// ```
    /// use std::time::Duration;
    /// use streampace::prelude::*;
    /// use tokio_stream::StreamExt;
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let progress = tokio_stream::iter(1..=9).throttled(Duration::from_millis(100));
    /// assert_eq!(progress.collect::<Vec<_>>().await, [1, 9]);
    /// # }
    /// ```
    fn throttled(self, period: impl Into<Throttle>) -> Throttled<Self> {
        Throttled::new(self, period.into())
    }

    /// Passes the last item of each burst, once the source has been quiet for a while or has
    /// ended. See [`Debounce`] for the options.
    ///
    /// ```
    /// use futures::{StreamExt, stream};
    /// use std::time::Duration;
    /// use streampace::prelude::*;
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let queries = stream::iter(["r", "ru", "rust"]).debounce(Duration::from_millis(300));
    /// assert_eq!(queries.collect::<Vec<_>>().await, ["rust"]);
    /// # }
    /// ```
    fn debounce(self, quiet: impl Into<Debounce>) -> Debounced<Self> {
        Debounced::new(self, quiet.into())
    }

    /// Passes the newest item at each tick of `pace`, and nothing at a tick if none is new.
    ///
    /// The ticks do not drift. The first is one period after the first poll, and a last item waits
    /// for its tick. Only the period of `pace` counts.
    ///
    /// ```
    /// use futures::{StreamExt, stream};
    /// use streampace::{Pace, prelude::*};
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let start = tokio::time::Instant::now();
    /// let mut shown = stream::iter(1..=100).sample_every(Pace::hz(10.0));
    /// assert_eq!((shown.next().await, start.elapsed().as_millis()), (Some(100), 100));
    /// # }
    /// ```
    fn sample_every(self, pace: impl Into<Pace>) -> Sampled<Self> {
        Sampled::new(self, pace.into())
    }

    /// Passes every item, in order, no faster than `rate`.
    ///
    /// It holds one item at most, so back-pressure reaches the source. See also
    /// [`weighted`](RateLimited::weighted), [`drop_excess`](RateLimited::drop_excess) and
    /// [`pull_on_turn`](RateLimited::pull_on_turn).
    ///
    /// It paces only what is **received**. On a socket, `socket.rate_limit(rate).send(..)` compiles
    /// and is not paced at all: use
    /// [`rate_limit_sends`](crate::sink::PaceSinkExt::rate_limit_sends).
    ///
    /// ```
    /// use futures::{StreamExt, stream};
    /// use streampace::{Rate, prelude::*};
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let start = tokio::time::Instant::now();
    /// let requests = stream::iter(0..5).rate_limit(Rate::per_second(2));
    /// let seconds: Vec<_> = requests.map(|_| start.elapsed().as_secs()).collect().await;
    /// assert_eq!(seconds, [0, 0, 1, 1, 2]);
    /// # }
    /// ```
    fn rate_limit(self, rate: Rate) -> RateLimited<Self> {
        RateLimited::new(self, rate)
    }

    /// [`rate_limit`](Self::rate_limit) on a budget that other streams and callers share.
    ///
    /// Each item waits its turn in the limiter's queue. When the limiter is closed the stream
    /// ends, and an item that was waiting can be [taken back](RateLimitedWith::take_held).
    ///
    /// ```
    /// use futures::{StreamExt, stream};
    /// use streampace::{Rate, RateLimiter, prelude::*};
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let account = RateLimiter::new(Rate::per_second(2));
    /// let orders = stream::iter(0..3).rate_limit_with(account.clone());
    /// let cancels = stream::iter(0..3).rate_limit_with(account);
    ///
    /// let start = tokio::time::Instant::now();
    /// assert_eq!(stream::select(orders, cancels).count().await, 6);
    /// assert_eq!(start.elapsed().as_secs(), 2);
    /// # }
    /// ```
    fn rate_limit_with(self, limiter: RateLimiter) -> RateLimitedWith<Self> {
        RateLimitedWith::new(self, limiter)
    }

    /// [`rate_limit`](Self::rate_limit) on a budget that other machines share. Needs the `redis`
    /// feature.
    ///
    /// An `Err` reports a failure and loses nothing: the item stays held, and is tried again
    /// 50 ms after the next poll.
    ///
    /// ```
    /// # mod server { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/redis/server.rs")); }
    /// # use {futures::{prelude::*, stream}, std::time::Duration};
    /// # use streampace::{Denied, Rate, prelude::*, redis::*};
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = server::Server::start();
    /// # let url = server.url();
    /// let quota = RedisLimiter::from_url(&url, "upstream", Rate::per_second(100))?;
    /// let requests = stream::iter(1..=3).rate_limit_redis(quota);
    /// assert_eq!(requests.try_collect::<Vec<_>>().await?, [1, 2, 3]);
    /// # Ok(()) }
    /// ```
    #[cfg(feature = "redis")]
    fn rate_limit_redis(
        self,
        limiter: crate::redis::RedisLimiter,
    ) -> super::RateLimitedRedis<Self> {
        super::RateLimitedRedis::new(self, limiter)
    }

    /// Groups items. A batch closes at `max_items`, or `max_wait` after its first item, or at
    /// the end of the source. See also [`weighted`](Batched::weighted).
    ///
    /// # Panics
    ///
    /// If `max_items` is zero.
    ///
    /// ```
    /// use futures::{StreamExt, stream};
    /// use std::time::Duration;
    /// use streampace::prelude::*;
    ///
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let rows = stream::iter(1..=5).batch(2, Duration::from_secs(1));
    /// assert_eq!(rows.collect::<Vec<_>>().await, [vec![1, 2], vec![3, 4], vec![5]]);
    /// # }
    /// ```
    #[track_caller]
    fn batch(self, max_items: usize, max_wait: Duration) -> Batched<Self> {
        Batched::new(self, Batch::new(max_items, max_wait))
    }

    /// [`batch`](Self::batch) with all the options of [`Batch`].
    ///
    /// ```
    /// # use {futures::{StreamExt, stream}, std::time::Duration, streampace::{Batch, prelude::*}};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let bursts = Batch::new(100, Duration::MAX).idle(Duration::from_millis(20));
    /// let mut rows = stream::iter(1..=3).chain(stream::pending()).batch_with(bursts);
    /// assert_eq!(rows.next().await, Some(vec![1, 2, 3]));
    /// # }
    /// ```
    fn batch_with(self, batch: Batch) -> Batched<Self> {
        Batched::new(self, batch)
    }

    /// [`throttle`](Self::throttle) with a clock for each `key`.
    ///
    /// Each key's items come out as if they had an adapter to themselves; keys that are due at
    /// the same instant go oldest first. A key is forgotten as soon as that cannot change the
    /// output. One timer serves them all, and their number is
    /// [bounded](ThrottledByKey::max_keys).
    ///
    /// ```
    /// # use {futures::{StreamExt, stream}, std::time::Duration, streampace::{*, prelude::*}};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let ticks = stream::iter([("BTC", 1), ("BTC", 2), ("ETH", 7), ("BTC", 3)]);
    /// let prices = ticks.throttle_by_key(Duration::from_millis(100), |(symbol, _)| *symbol);
    /// assert_eq!(prices.collect::<Vec<_>>().await, [("BTC", 1), ("ETH", 7), ("BTC", 3)]);
    /// # }
    /// ```
    fn throttle_by_key<K, F>(
        self,
        period: impl Into<Throttle>,
        key: F,
    ) -> ThrottledByKey<Self, K, F>
    where
        K: Hash + Eq + Clone,
        F: FnMut(&Self::Item) -> K,
    {
        ThrottledByKey::new(self, period.into(), key)
    }

    /// [`debounce`](Self::debounce) with a clock for each `key`, as in
    /// [`throttle_by_key`](Self::throttle_by_key).
    ///
    /// ```
    /// # use {futures::{StreamExt, stream}, std::time::Duration, streampace::{*, prelude::*}};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let edits = stream::iter([("a.rs", 1), ("b.rs", 1), ("a.rs", 2)]);
    /// let saves = edits.debounce_by_key(Duration::from_secs(1), |(file, _)| *file);
    /// assert_eq!(saves.collect::<Vec<_>>().await, [("a.rs", 2), ("b.rs", 1)]);
    /// # }
    /// ```
    fn debounce_by_key<K, F>(self, quiet: impl Into<Debounce>, key: F) -> DebouncedByKey<Self, K, F>
    where
        K: Hash + Eq + Clone,
        F: FnMut(&Self::Item) -> K,
    {
        DebouncedByKey::new(self, quiet.into(), key)
    }

    /// [`rate_limit`](Self::rate_limit) with a budget for each `key`. Order is kept within a key,
    /// and one that waits does not hold up the others, up to a
    /// [bound](RateLimitedByKey::max_buffered).
    ///
    /// ```
    /// # use {futures::{StreamExt, stream}, std::time::Duration, streampace::{*, prelude::*}};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let urls = stream::iter(["a/1", "a/2", "b/1"]);
    /// let polite = urls.rate_limit_by_key(Rate::per_second(1), |url| url.split('/').next());
    /// assert_eq!(polite.collect::<Vec<_>>().await, ["a/1", "b/1", "a/2"]);
    /// # }
    /// ```
    fn rate_limit_by_key<K, F>(self, rate: Rate, key: F) -> RateLimitedByKey<Self, K, F>
    where
        K: Hash + Eq + Clone,
        F: FnMut(&Self::Item) -> K,
    {
        RateLimitedByKey::new(self, rate, key)
    }

    /// [`batch_with`](Self::batch_with) for each `key`. It yields the key with each batch.
    ///
    /// ```
    /// # use {futures::{StreamExt, stream}, std::time::Duration, streampace::{*, prelude::*}};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let shards = stream::iter(1..=4).batch_by_key(Batch::new(9, Duration::from_secs(1)), |n| n % 2);
    /// assert_eq!(shards.collect::<Vec<_>>().await, [(1, vec![1, 3]), (0, vec![2, 4])]);
    /// # }
    /// ```
    fn batch_by_key<K, F>(self, batch: Batch, key: F) -> BatchedByKey<Self, K, F>
    where
        K: Hash + Eq + Clone,
        F: FnMut(&Self::Item) -> K,
    {
        BatchedByKey::new(self, batch, key)
    }
}

impl<S: Stream> PaceStreamExt for S {}
