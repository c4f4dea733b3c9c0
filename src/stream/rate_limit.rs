//! The adapters made by `rate_limit` and its `_by_key` form.

use super::driver::Driver;
use crate::clock::{Clock, DefaultClock};
use crate::cost::{Cost, OnTurn, Unweighted};
use crate::machine::rule::{Overall, RateRule};
use crate::options::Options;
use crate::policy::{Fault, Rate, checked_bound};
use futures_core::Stream;
use pin_project::pin_project;
use std::hash::Hash;
use std::pin::Pin;
use std::task::{Context, Poll};

/// The stream made by [`rate_limit`](crate::prelude::PaceStreamExt::rate_limit).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct RateLimited<S: Stream, W = Unweighted, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    cost: W,
    driver: Driver<RateRule<S::Item>, C>,
}

impl<S: Stream> RateLimited<S> {
    pub(super) fn new(source: S, policy: Rate) -> Self {
        Self { source, cost: Unweighted, driver: Driver::new(policy) }
    }
}

impl<S: Stream, C: Clock> RateLimited<S, Unweighted, C> {
    /// Charges each item its `cost` instead of 1. Zero is free.
    ///
    /// An item dearer than the limit (for `smooth`, the burst) waits until nothing is charged,
    /// passes alone, and leaves a debt that later items wait out.
    ///
    /// ```
    /// # use {futures::{StreamExt, stream}, streampace::{Rate, prelude::*}, tokio::time::Instant};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let start = Instant::now();
    /// let chunks = stream::iter([[0_u8; 600]; 3]);
    /// let upload = chunks.rate_limit(Rate::per_second(1200)).weighted(|chunk| chunk.len() as u64);
    /// assert_eq!(upload.count().await, 3);
    /// assert_eq!(start.elapsed().as_secs(), 1);
    /// # }
    /// ```
    pub fn weighted<W: FnMut(&S::Item) -> u64>(self, cost: W) -> RateLimited<S, W, C> {
        RateLimited { source: self.source, cost, driver: self.driver }
    }

    /// Waits for the budget first and then reads the source, so each item is as fresh as it can
    /// be. Otherwise an item is read at once and waits for its turn. An idle source still spends
    /// nothing.
    ///
    /// The end of the source is seen only at the next turn, unless its `size_hint` shows it.
    ///
    /// ```
    /// # use {futures::{StreamExt, stream}, streampace::{Rate, prelude::*}, tokio::time::Instant};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let readings = stream::repeat_with(Instant::now).rate_limit(Rate::per_second(1)).pull_on_turn();
    /// let ages: Vec<_> = readings.map(|taken| taken.elapsed().as_secs()).take(3).collect().await;
    /// assert_eq!(ages, [0, 0, 0]);
    /// # }
    /// ```
    pub fn pull_on_turn(mut self) -> RateLimited<S, OnTurn, C> {
        self.driver.configure(|rule| (rule.pulls_on_turn, rule.drop_excess) = (true, false));
        self.driver.check_first();
        RateLimited { source: self.source, cost: OnTurn, driver: self.driver }
    }
}

impl<S: Stream, W, C: Clock> RateLimited<S, W, C> {
    /// Discards an item that would have to wait, or that is dearer than the limit.
    ///
    /// ```
    /// # use {futures::{StreamExt, executor::block_on, stream}, streampace::{Rate, prelude::*}};
    /// let alerts = stream::iter(1..=100).rate_limit(Rate::per_hour(3)).drop_excess();
    /// assert_eq!(block_on(alerts.collect::<Vec<_>>()), [1, 2, 3]);
    /// ```
    pub fn drop_excess(mut self) -> Self {
        self.driver.configure(|rule| rule.drop_excess = !rule.pulls_on_turn);
        self
    }
}

impl<S: Stream, W: Cost<S::Item>, C: Clock> Stream for RateLimited<S, W, C> {
    type Item = S::Item;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        // No turn is needed to see the end. A paused adapter does not look, and may be given more.
        let is_empty = W::PULLS_ON_TURN && this.source.size_hint().1 == Some(0);
        if is_empty {
            this.driver.configure(|rule| rule.pulls_on_turn = false);
        }
        let polled = this.driver.poll(this.source, cx, &mut (), |item| ((), this.cost.cost(item)));
        if is_empty {
            this.driver.configure(|rule| rule.pulls_on_turn = true);
            this.driver.check_first();
        }
        polled
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

surface! {
    RateLimited<S, W: cost> where [S: Stream];
    held: Option<S::Item> = |driver| driver.take().0.pop();
    control: Rate, (), S::Item;
}

/// The stream made by [`rate_limit_by_key`](crate::prelude::PaceStreamExt::rate_limit_by_key).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct RateLimitedByKey<
    S: Stream,
    K: Hash + Eq + Clone,
    F,
    W = Unweighted,
    C: Clock = DefaultClock,
    O = (),
> {
    #[pin]
    source: S,
    key: F,
    cost: W,
    options: O,
    driver: Driver<Overall<K, S::Item>, C>,
}

impl<S: Stream, K: Hash + Eq + Clone, F> RateLimitedByKey<S, K, F> {
    pub(super) fn new(source: S, policy: Rate, key: F) -> Self {
        Self { source, key, cost: Unweighted, options: (), driver: Driver::new(policy) }
    }
}

impl<S: Stream, K: Hash + Eq + Clone, F, C: Clock, O> RateLimitedByKey<S, K, F, Unweighted, C, O> {
    /// See [`RateLimited::weighted`](crate::stream::RateLimited::weighted).
    pub fn weighted<W: FnMut(&S::Item) -> u64>(
        self,
        cost: W,
    ) -> RateLimitedByKey<S, K, F, W, C, O> {
        RateLimitedByKey {
            source: self.source,
            key: self.key,
            cost,
            options: self.options,
            driver: self.driver,
        }
    }
}

impl<S: Stream, K: Hash + Eq + Clone, F, W, C: Clock, O> RateLimitedByKey<S, K, F, W, C, O> {
    /// Discards an item that would have to wait, or that is dearer than the limit.
    pub fn drop_excess(mut self) -> Self {
        self.driver.configure(|rule| rule.keyed.rule.drop_excess = true);
        self
    }

    /// Adds a limit on all keys together. An item is charged to its key and to this, or to
    /// neither, and a key that waits for its own budget holds up no other.
    ///
    /// ```
    /// # use {futures::{StreamExt, stream}, streampace::{Rate, prelude::*}, tokio::time::Instant};
    /// # #[tokio::main(flavor = "current_thread", start_paused = true)] async fn main() {
    /// let start = Instant::now();
    /// let hosts = stream::iter(["a", "a", "b", "c"]);
    /// let polite = hosts.rate_limit_by_key(Rate::per_minute(1), |host| *host).overall(Rate::per_second(2));
    /// let seconds: Vec<_> = polite.map(|host| (host, start.elapsed().as_secs())).collect().await;
    /// assert_eq!(seconds, [("a", 0), ("b", 0), ("c", 1), ("a", 60)]);
    /// # }
    /// ```
    pub fn overall(mut self, rate: Rate) -> Self {
        self.driver.configure(|rule| rule.limit = Some(rate.into()));
        self
    }

    /// Bounds the items that wait, over all keys, by default at 10,000. Up to it a waiting key
    /// does not hold up the others; at it the source is not read.
    ///
    /// # Panics
    ///
    /// If `max` is zero.
    #[track_caller]
    pub fn max_buffered(mut self, max: usize) -> Self {
        let max = checked_bound(max, Fault::MaxBuffered);
        self.driver.configure(|rule| rule.keyed.max_buffered = max);
        self
    }
}

impl<
    S: Stream,
    K: Hash + Eq + Clone,
    F: FnMut(&S::Item) -> K,
    W: Cost<S::Item>,
    C: Clock,
    O: Options<S::Item, S::Item, K, Rate>,
> Stream for RateLimitedByKey<S, K, F, W, C, O>
{
    type Item = S::Item;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver
            .poll(this.source, cx, this.options, |item| ((this.key)(item), this.cost.cost(item)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

options! {
    RateLimitedByKey[S, K, F, W, C] {key, cost} where [S: Stream, K: Hash + Eq + Clone, C: Clock];
    keyed(Rate, keyed)
}

surface! {
    RateLimitedByKey<S, K, F: key, W: cost; O: options> where [S: Stream, K: Hash + Eq + Clone];
    held: Vec<S::Item> = |driver| driver.take().0;
    control: Rate, K, S::Item;
}
