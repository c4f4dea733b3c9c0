use super::Batches;
use crate::clock::{Clock, DefaultClock};
use crate::cost::{Cost, Unweighted};
use crate::machine::batch::BatchRule;
use crate::machine::keyed::Keyed;
use crate::policy::Batch;
use crate::policy::checked_weight;
use crate::stream::driver::Driver;
use futures_core::Stream;
use pin_project::pin_project;
use std::hash::Hash;
use std::pin::Pin;
use std::task::{Context, Poll};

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
    pub(in crate::stream) fn new(source: S, policy: Batch, key: F) -> Self {
        Self {
            source,
            key,
            cost: Unweighted,
            driver: Driver::new(Keyed::new(BatchRule::from(policy).for_keys())),
        }
    }
}

impl<S: Stream, K: Hash + Eq + Clone, F, C: Clock> BatchedByKey<S, K, F, Unweighted, C> {
    /// See [`Batched::weighted`](crate::stream::Batched::weighted).
    ///
    /// # Panics
    ///
    /// If `max` is zero.
    ///
    #[doc = example!("stream::iter([3_u64, 3]).batch_by_key(Batch::new(10, second), |n| n % 2)", "let mut light = adapter.weighted(5, |n| *n);", "assert_eq!(light.next().now_or_never(), Some(Some((1, vec![3]))));")]
    #[track_caller]
    pub fn weighted<W: FnMut(&S::Item) -> u64>(
        mut self,
        max: u64,
        cost: W,
    ) -> BatchedByKey<S, K, F, W, C> {
        let max = checked_weight(max);
        self.driver.with(|flow| flow.op.rule.max_weight = max);
        BatchedByKey { source: self.source, key: self.key, cost, driver: self.driver }
    }
}

key_bound! {
    BatchedByKey<S, K, F, W> where S: Stream;
    example: "stream::iter([1_u64, 2]).batch_by_key(Batch::new(10, second), |n| n % 2)";
}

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
    example: "stream::iter([1_u64, 2]).batch_by_key(Batch::new(10, second), |n| n % 2)";
}
