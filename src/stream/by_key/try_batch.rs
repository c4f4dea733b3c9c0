use super::Batches;
use crate::clock::{Clock, DefaultClock};
use crate::cost::{Cost, Unweighted};
use crate::machine::batch::BatchRule;
use crate::machine::keyed::Keyed;
use crate::policy::Batch;
use crate::policy::checked_weight;
use crate::stream::driver::Driver;
use futures_core::{Stream, TryStream};
use pin_project::pin_project;
use std::hash::Hash;
use std::pin::Pin;
use std::task::{Context, Poll};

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
    pub(in crate::stream) fn new(source: S, policy: Batch, key: F) -> Self {
        Self {
            source,
            key,
            cost: Unweighted,
            driver: Driver::new(Keyed::new(BatchRule::from(policy).for_keys())),
        }
    }
}

impl<S: TryStream, K: Hash + Eq + Clone, F, C: Clock> TryBatchedByKey<S, K, F, Unweighted, C> {
    /// See [`Batched::weighted`](crate::stream::Batched::weighted).
    ///
    /// # Panics
    ///
    /// If `max` is zero.
    ///
    #[doc = example!("stream::iter([Ok(3_u64), Ok(3), Err(())]).try_batch_by_key(Batch::new(10, second), |n| n % 2)", "let mut light = adapter.weighted(5, |n| *n);", "assert_eq!(light.next().now_or_never(), Some(Some(Ok((1, vec![3])))));")]
    #[track_caller]
    pub fn weighted<W: FnMut(&S::Ok) -> u64>(
        mut self,
        max: u64,
        cost: W,
    ) -> TryBatchedByKey<S, K, F, W, C> {
        let max = checked_weight(max);
        self.driver.with(|flow| flow.op.rule.max_weight = max);
        TryBatchedByKey { source: self.source, key: self.key, cost, driver: self.driver }
    }
}

key_bound! {
    TryBatchedByKey<S, K, F, W> where S: TryStream;
    example: "stream::iter([Ok(1_u64), Err(())]).try_batch_by_key(Batch::new(10, second), |n| n % 2)";
}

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
    example: "stream::iter([Ok(1_u64), Err(())]).try_batch_by_key(Batch::new(10, second), |n| n % 2)";
}
