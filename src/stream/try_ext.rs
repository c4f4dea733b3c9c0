use super::{
    TryBatched, TryBatchedByKey, TryDebounced, TryDebouncedByKey, TryThrottled, TryThrottledByKey,
};
use crate::policy::{Batch, Debounce, Throttle};
use futures_core::TryStream;
use std::hash::Hash;
use std::time::Duration;

/// Timing adapters for streams of `Result`s, such as a websocket.
///
/// An `Err` passes at once and is never dropped. It leaves the timers and the held item alone.
/// For the `Ok` items each adapter is its namesake in [`PaceStreamExt`](super::PaceStreamExt).
pub trait PaceTryStreamExt: TryStream + Sized {
    /// Throttles the `Ok` items.
    ///
    /// ```
    /// # use {futures::{StreamExt, stream}, std::time::Duration, streampace::prelude::*};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let feed = stream::iter([Ok(1), Ok(2), Err("bad frame"), Ok(3)]);
    /// let kept: Vec<_> = feed.try_throttle(Duration::from_secs(1)).collect().await;
    /// assert_eq!(kept, [Ok(1), Err("bad frame"), Ok(3)]);
    /// # }
    /// ```
    fn try_throttle(self, period: impl Into<Throttle>) -> TryThrottled<Self> {
        TryThrottled::new(self, period.into())
    }

    /// Debounces the `Ok` items.
    ///
    /// ```
    /// # use {futures::{StreamExt, stream}, std::time::Duration, streampace::prelude::*};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let feed = stream::iter([Ok(1), Ok(2), Err("bad frame")]);
    /// let kept: Vec<_> = feed.try_debounce(Duration::from_secs(1)).collect().await;
    /// assert_eq!(kept, [Err("bad frame"), Ok(2)]);
    /// # }
    /// ```
    fn try_debounce(self, quiet: impl Into<Debounce>) -> TryDebounced<Self> {
        TryDebounced::new(self, quiet.into())
    }

    /// Groups the `Ok` items. An `Err` closes the open batch and follows it, so order is kept.
    ///
    /// # Panics
    ///
    /// If `max_items` is zero.
    ///
    /// ```
    /// # use {futures::{StreamExt, stream}, std::time::Duration, streampace::prelude::*};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let feed = stream::iter([Ok(1), Ok(2), Err("bad frame"), Ok(3)]);
    /// let rows: Vec<_> = feed.try_batch(10, Duration::from_secs(1)).collect().await;
    /// assert_eq!(rows, [Ok(vec![1, 2]), Err("bad frame"), Ok(vec![3])]);
    /// # }
    /// ```
    #[track_caller]
    fn try_batch(self, max_items: usize, max_wait: Duration) -> TryBatched<Self> {
        TryBatched::new(self, Batch::new(max_items, max_wait))
    }

    /// [`try_batch`](Self::try_batch) with all the options of [`Batch`].
    ///
    /// ```
    /// # use {futures::{StreamExt, stream}, std::time::Duration, streampace::{Batch, prelude::*}};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let bursts = Batch::new(100, Duration::MAX).idle(Duration::from_millis(20));
    /// let feed = stream::iter([Ok::<_, ()>(1), Ok(2)]).chain(stream::pending());
    /// assert_eq!(feed.try_batch_with(bursts).next().await, Some(Ok(vec![1, 2])));
    /// # }
    /// ```
    fn try_batch_with(self, batch: Batch) -> TryBatched<Self> {
        TryBatched::new(self, batch)
    }

    /// Throttles the `Ok` items of each `key`.
    ///
    /// ```
    /// # use {futures::{StreamExt, stream}, std::time::Duration, streampace::{*, prelude::*}};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let feed = stream::iter([Ok(1), Ok(2), Ok(3), Err("bad frame")]);
    /// let kept = feed.try_throttle_by_key(Duration::from_secs(1), |n| n % 2);
    /// assert_eq!(kept.collect::<Vec<_>>().await, [Ok(1), Ok(2), Err("bad frame"), Ok(3)]);
    /// # }
    /// ```
    fn try_throttle_by_key<K, F>(
        self,
        period: impl Into<Throttle>,
        key: F,
    ) -> TryThrottledByKey<Self, K, F>
    where
        K: Hash + Eq + Clone,
        F: FnMut(&Self::Ok) -> K,
    {
        TryThrottledByKey::new(self, period.into(), key)
    }

    /// Debounces the `Ok` items of each `key`.
    ///
    /// ```
    /// # use {futures::{StreamExt, stream}, std::time::Duration, streampace::{*, prelude::*}};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let feed = stream::iter([Ok(1), Ok(2), Ok(3), Err("bad frame")]);
    /// let kept = feed.try_debounce_by_key(Duration::from_secs(1), |n| n % 2);
    /// assert_eq!(kept.collect::<Vec<_>>().await, [Err("bad frame"), Ok(3), Ok(2)]);
    /// # }
    /// ```
    fn try_debounce_by_key<K, F>(
        self,
        quiet: impl Into<Debounce>,
        key: F,
    ) -> TryDebouncedByKey<Self, K, F>
    where
        K: Hash + Eq + Clone,
        F: FnMut(&Self::Ok) -> K,
    {
        TryDebouncedByKey::new(self, quiet.into(), key)
    }

    /// Groups the `Ok` items of each `key`. An `Err` closes every open batch and follows them.
    ///
    /// ```
    /// # use {futures::{StreamExt, stream}, std::time::Duration, streampace::{*, prelude::*}};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let feed = stream::iter([Ok(1), Ok(2), Ok(3), Err("bad frame")]);
    /// let rows = feed.try_batch_by_key(Batch::new(9, Duration::from_secs(1)), |n| n % 2);
    /// assert_eq!(rows.collect::<Vec<_>>().await, [Ok((1, vec![1, 3])), Ok((0, vec![2])), Err("bad frame")]);
    /// # }
    /// ```
    fn try_batch_by_key<K, F>(self, batch: Batch, key: F) -> TryBatchedByKey<Self, K, F>
    where
        K: Hash + Eq + Clone,
        F: FnMut(&Self::Ok) -> K,
    {
        TryBatchedByKey::new(self, batch, key)
    }
}

impl<S: TryStream> PaceTryStreamExt for S {}
