//! The adapters made by `batch` and its `try_` and `_by_key` forms.

use super::driver::Driver;
use crate::clock::{Clock, DefaultClock};
use crate::cost::{Cost, Unweighted};
use crate::machine::rule::{BatchRule, Keyed, WithKey};
use crate::policy::{Batch, checked_weight};
use futures_core::{Stream, TryStream};
use pin_project::pin_project;
use std::hash::Hash;
use std::pin::Pin;
use std::task::{Context, Poll};

type Batches<K, T> = Keyed<K, BatchRule<T>, WithKey>;

/// The stream made by [`batch`](crate::prelude::PaceStreamExt::batch).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct Batched<S: Stream, W = Unweighted, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    cost: W,
    driver: Driver<BatchRule<S::Item>, C>,
}

impl<S: Stream> Batched<S> {
    pub(super) fn new(source: S, policy: Batch) -> Self {
        Self { source, cost: Unweighted, driver: Driver::new(policy) }
    }
}

impl<S: Stream, C: Clock> Batched<S, Unweighted, C> {
    /// Also closes a batch before the item that would take its total `cost` over `max`. A
    /// heavier item goes alone.
    ///
    /// # Panics
    ///
    /// If `max` is zero.
    ///
    /// ```
    /// # use {futures::{StreamExt, executor::block_on, stream}, std::time::Duration};
    /// # use streampace::prelude::*;
    /// let packets = stream::iter(["ab", "cd", "efghijk", "l"])
    ///     .batch(100, Duration::MAX)
    ///     .weighted(5, |text| text.len() as u64);
    /// let packets: Vec<_> = block_on(packets.collect());
    /// assert_eq!(packets, [vec!["ab", "cd"], vec!["efghijk"], vec!["l"]]);
    /// ```
    #[track_caller]
    pub fn weighted<W: FnMut(&S::Item) -> u64>(mut self, max: u64, cost: W) -> Batched<S, W, C> {
        let max = checked_weight(max);
        self.driver.configure(|rule| rule.max_weight = max);
        Batched { source: self.source, cost, driver: self.driver }
    }
}

impl<S: Stream, W: Cost<S::Item>, C: Clock> Stream for Batched<S, W, C> {
    type Item = Vec<S::Item>;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.poll(this.source, cx, |item| ((), this.cost.weight(item)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

surface! {
    Batched<S, W: cost> where [S: Stream];
    held: Vec<S::Item> = all;
    control: Batch, (), S::Item;
}

/// The stream made by [`try_batch`](crate::prelude::PaceTryStreamExt::try_batch).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct TryBatched<S: TryStream, W = Unweighted, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    cost: W,
    driver: Driver<BatchRule<S::Ok>, C, S::Error>,
}

impl<S: TryStream> TryBatched<S> {
    pub(super) fn new(source: S, policy: Batch) -> Self {
        Self { source, cost: Unweighted, driver: Driver::new(policy) }
    }
}

impl<S: TryStream, C: Clock> TryBatched<S, Unweighted, C> {
    /// See [`Batched::weighted`](super::Batched::weighted).
    ///
    /// # Panics
    ///
    /// If `max` is zero.
    #[track_caller]
    pub fn weighted<W: FnMut(&S::Ok) -> u64>(mut self, max: u64, cost: W) -> TryBatched<S, W, C> {
        let max = checked_weight(max);
        self.driver.configure(|rule| rule.max_weight = max);
        TryBatched { source: self.source, cost, driver: self.driver }
    }
}

impl<S: TryStream, W: Cost<S::Ok>, C: Clock> Stream for TryBatched<S, W, C> {
    type Item = Result<Vec<S::Ok>, S::Error>;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.try_poll(this.source, cx, |item| ((), this.cost.weight(item)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

surface! {
    TryBatched<S, W: cost> where [S: TryStream];
    held: Vec<Result<S::Ok, S::Error>> = with_error;
    control: Batch, (), S::Ok;
}

/// The stream made by [`batch_by_key`](crate::prelude::PaceStreamExt::batch_by_key).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct BatchedByKey<S: Stream, K: Hash + Eq + Clone, F, W = Unweighted, C: Clock = DefaultClock>
{
    #[pin]
    source: S,
    key: F,
    cost: W,
    driver: Driver<Batches<K, S::Item>, C>,
}

impl<S: Stream, K: Hash + Eq + Clone, F> BatchedByKey<S, K, F> {
    pub(super) fn new(source: S, policy: Batch, key: F) -> Self {
        Self { source, key, cost: Unweighted, driver: Driver::new(policy) }
    }
}

impl<S: Stream, K: Hash + Eq + Clone, F, C: Clock> BatchedByKey<S, K, F, Unweighted, C> {
    /// See [`Batched::weighted`](crate::stream::Batched::weighted).
    ///
    /// # Panics
    ///
    /// If `max` is zero.
    #[track_caller]
    pub fn weighted<W: FnMut(&S::Item) -> u64>(
        mut self,
        max: u64,
        cost: W,
    ) -> BatchedByKey<S, K, F, W, C> {
        let max = checked_weight(max);
        self.driver.configure(|keyed| keyed.rule.max_weight = max);
        BatchedByKey { source: self.source, key: self.key, cost, driver: self.driver }
    }
}

key_bound!(BatchedByKey<S, K, F, W> where S: Stream);

impl<S: Stream, K: Hash + Eq + Clone, F: FnMut(&S::Item) -> K, W: Cost<S::Item>, C: Clock> Stream
    for BatchedByKey<S, K, F, W, C>
{
    type Item = (K, Vec<S::Item>);

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.poll(this.source, cx, |item| ((this.key)(item), this.cost.weight(item)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

surface! {
    BatchedByKey<S, K, F: key, W: cost> where [S: Stream, K: Hash + Eq + Clone];
    held: Vec<S::Item> = all;
    control: Batch, K, S::Item;
}

/// The stream made by [`try_batch_by_key`](crate::prelude::PaceTryStreamExt::try_batch_by_key).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct TryBatchedByKey<
    S: TryStream,
    K: Hash + Eq + Clone,
    F,
    W = Unweighted,
    C: Clock = DefaultClock,
> {
    #[pin]
    source: S,
    key: F,
    cost: W,
    driver: Driver<Batches<K, S::Ok>, C, S::Error>,
}

impl<S: TryStream, K: Hash + Eq + Clone, F> TryBatchedByKey<S, K, F> {
    pub(super) fn new(source: S, policy: Batch, key: F) -> Self {
        Self { source, key, cost: Unweighted, driver: Driver::new(policy) }
    }
}

impl<S: TryStream, K: Hash + Eq + Clone, F, C: Clock> TryBatchedByKey<S, K, F, Unweighted, C> {
    /// See [`Batched::weighted`](crate::stream::Batched::weighted).
    ///
    /// # Panics
    ///
    /// If `max` is zero.
    #[track_caller]
    pub fn weighted<W: FnMut(&S::Ok) -> u64>(
        mut self,
        max: u64,
        cost: W,
    ) -> TryBatchedByKey<S, K, F, W, C> {
        let max = checked_weight(max);
        self.driver.configure(|keyed| keyed.rule.max_weight = max);
        TryBatchedByKey { source: self.source, key: self.key, cost, driver: self.driver }
    }
}

key_bound!(TryBatchedByKey<S, K, F, W> where S: TryStream);

impl<S: TryStream, K: Hash + Eq + Clone, F: FnMut(&S::Ok) -> K, W: Cost<S::Ok>, C: Clock> Stream
    for TryBatchedByKey<S, K, F, W, C>
{
    type Item = Result<(K, Vec<S::Ok>), S::Error>;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.try_poll(this.source, cx, |item| ((this.key)(item), this.cost.weight(item)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

surface! {
    TryBatchedByKey<S, K, F: key, W: cost> where [S: TryStream, K: Hash + Eq + Clone];
    held: Vec<Result<S::Ok, S::Error>> = with_error;
    control: Batch, K, S::Ok;
}
