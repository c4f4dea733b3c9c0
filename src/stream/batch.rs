//! The adapters made by `batch` and its `try_` and `_by_key` forms.

use super::driver::Driver;
use crate::clock::{Clock, DefaultClock};
use crate::cost::{Cost, Unweighted};
use crate::machine::rule::{BatchRule, Keyed, WithKey};
use crate::options::Options;
use crate::policy::{Batch, checked_weight};
use futures_core::{Stream, TryStream};
use pin_project::pin_project;
use std::hash::Hash;
use std::pin::Pin;
use std::task::{Context, Poll};

type Batches<K, T> = Keyed<K, BatchRule<T>, WithKey>;

fn with_error<T, E>((items, error): (Vec<T>, Option<E>)) -> Vec<Result<T, E>> {
    items.into_iter().map(Ok).chain(error.map(Err)).collect()
}

/// The stream made by [`batch`](crate::prelude::PaceStreamExt::batch).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct Batched<S: Stream, W = Unweighted, C: Clock = DefaultClock, O = ()> {
    #[pin]
    source: S,
    cost: W,
    options: O,
    driver: Driver<BatchRule<S::Item>, C>,
}

impl<S: Stream> Batched<S> {
    pub(super) fn new(source: S, policy: Batch) -> Self {
        Self { source, cost: Unweighted, options: (), driver: Driver::new(policy) }
    }
}

impl<S: Stream, C: Clock, O> Batched<S, Unweighted, C, O> {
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
    pub fn weighted<W: FnMut(&S::Item) -> u64>(mut self, max: u64, cost: W) -> Batched<S, W, C, O> {
        let max = checked_weight(max);
        self.driver.configure(|rule| rule.max_weight = max);
        Batched { source: self.source, cost, options: self.options, driver: self.driver }
    }
}

impl<S: Stream, W: Cost<S::Item>, C: Clock, O: Options<S::Item, S::Item, (), Batch>> Stream
    for Batched<S, W, C, O>
{
    type Item = Vec<S::Item>;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.poll(this.source, cx, this.options, |item| ((), this.cost.weight(item)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

options! {
    Batched[S, W, C] {cost} where [S: Stream, C: Clock];
    batch(S::Item)
}

surface! {
    Batched<S, W: cost; O: options> where [S: Stream];
    held: Vec<S::Item> = |driver| driver.take().0;
    control: Batch, (), S::Item;
}

/// The stream made by [`try_batch`](crate::prelude::PaceTryStreamExt::try_batch).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct TryBatched<S: TryStream, W = Unweighted, C: Clock = DefaultClock, O = ()> {
    #[pin]
    source: S,
    cost: W,
    options: O,
    driver: Driver<BatchRule<S::Ok>, C, S::Error>,
}

impl<S: TryStream> TryBatched<S> {
    pub(super) fn new(source: S, policy: Batch) -> Self {
        Self { source, cost: Unweighted, options: (), driver: Driver::new(policy) }
    }
}

impl<S: TryStream, C: Clock, O> TryBatched<S, Unweighted, C, O> {
    /// See [`Batched::weighted`](super::Batched::weighted).
    ///
    /// # Panics
    ///
    /// If `max` is zero.
    #[track_caller]
    pub fn weighted<W: FnMut(&S::Ok) -> u64>(
        mut self,
        max: u64,
        cost: W,
    ) -> TryBatched<S, W, C, O> {
        let max = checked_weight(max);
        self.driver.configure(|rule| rule.max_weight = max);
        TryBatched { source: self.source, cost, options: self.options, driver: self.driver }
    }
}

impl<S: TryStream, W: Cost<S::Ok>, C: Clock, O: Options<Result<S::Ok, S::Error>, S::Ok, (), Batch>>
    Stream for TryBatched<S, W, C, O>
{
    type Item = Result<Vec<S::Ok>, S::Error>;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.try_poll(this.source, cx, this.options, |item| ((), this.cost.weight(item)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

options! {
    TryBatched[S, W, C] {cost} where [S: TryStream, C: Clock];
    batch(Result<S::Ok, S::Error>)
}

surface! {
    TryBatched<S, W: cost; O: options> where [S: TryStream];
    held: Vec<Result<S::Ok, S::Error>> = |driver| with_error(driver.take());
    control: Batch, (), S::Ok;
}

/// The stream made by [`batch_by_key`](crate::prelude::PaceStreamExt::batch_by_key).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct BatchedByKey<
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
    driver: Driver<Batches<K, S::Item>, C>,
}

impl<S: Stream, K: Hash + Eq + Clone, F> BatchedByKey<S, K, F> {
    pub(super) fn new(source: S, policy: Batch, key: F) -> Self {
        Self { source, key, cost: Unweighted, options: (), driver: Driver::new(policy) }
    }
}

impl<S: Stream, K: Hash + Eq + Clone, F, C: Clock, O> BatchedByKey<S, K, F, Unweighted, C, O> {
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
    ) -> BatchedByKey<S, K, F, W, C, O> {
        let max = checked_weight(max);
        self.driver.configure(|keyed| keyed.rule.max_weight = max);
        BatchedByKey {
            source: self.source,
            key: self.key,
            cost,
            options: self.options,
            driver: self.driver,
        }
    }
}

impl<
    S: Stream,
    K: Hash + Eq + Clone,
    F: FnMut(&S::Item) -> K,
    W: Cost<S::Item>,
    C: Clock,
    O: Options<S::Item, S::Item, K, Batch>,
> Stream for BatchedByKey<S, K, F, W, C, O>
{
    type Item = (K, Vec<S::Item>);

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver
            .poll(this.source, cx, this.options, |item| ((this.key)(item), this.cost.weight(item)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

options! {
    BatchedByKey[S, K, F, W, C] {key, cost} where [S: Stream, K: Hash + Eq + Clone, C: Clock];
    batch(S::Item), keyed(Batch)
}

surface! {
    BatchedByKey<S, K, F: key, W: cost; O: options> where [S: Stream, K: Hash + Eq + Clone];
    held: Vec<S::Item> = |driver| driver.take().0;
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
    O = (),
> {
    #[pin]
    source: S,
    key: F,
    cost: W,
    options: O,
    driver: Driver<Batches<K, S::Ok>, C, S::Error>,
}

impl<S: TryStream, K: Hash + Eq + Clone, F> TryBatchedByKey<S, K, F> {
    pub(super) fn new(source: S, policy: Batch, key: F) -> Self {
        Self { source, key, cost: Unweighted, options: (), driver: Driver::new(policy) }
    }
}

impl<S: TryStream, K: Hash + Eq + Clone, F, C: Clock, O>
    TryBatchedByKey<S, K, F, Unweighted, C, O>
{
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
    ) -> TryBatchedByKey<S, K, F, W, C, O> {
        let max = checked_weight(max);
        self.driver.configure(|keyed| keyed.rule.max_weight = max);
        TryBatchedByKey {
            source: self.source,
            key: self.key,
            cost,
            options: self.options,
            driver: self.driver,
        }
    }
}

impl<
    S: TryStream,
    K: Hash + Eq + Clone,
    F: FnMut(&S::Ok) -> K,
    W: Cost<S::Ok>,
    C: Clock,
    O: Options<Result<S::Ok, S::Error>, S::Ok, K, Batch>,
> Stream for TryBatchedByKey<S, K, F, W, C, O>
{
    type Item = Result<(K, Vec<S::Ok>), S::Error>;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.try_poll(this.source, cx, this.options, |item| {
            ((this.key)(item), this.cost.weight(item))
        })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

options! {
    TryBatchedByKey[S, K, F, W, C] {key, cost} where [S: TryStream, K: Hash + Eq + Clone, C: Clock];
    batch(Result<S::Ok, S::Error>), keyed(Batch)
}

surface! {
    TryBatchedByKey<S, K, F: key, W: cost; O: options> where [S: TryStream, K: Hash + Eq + Clone];
    held: Vec<Result<S::Ok, S::Error>> = |driver| with_error(driver.take());
    control: Batch, K, S::Ok;
}
