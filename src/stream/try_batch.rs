use super::driver::Driver;
use crate::clock::{Clock, DefaultClock};
use crate::cost::{Cost, Unweighted};
use crate::machine::batch::BatchRule;
use crate::machine::single::Single;
use crate::policy::Batch;
use crate::policy::checked_weight;
use futures_core::{Stream, TryStream};
use pin_project::pin_project;
use std::pin::Pin;
use std::task::{Context, Poll};

/// The stream made by [`try_batch`](crate::prelude::PaceTryStreamExt::try_batch).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct TryBatched<S: TryStream, W = Unweighted, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    cost: W,
    driver: Driver<Single<BatchRule, S::Ok>, C, S::Error>,
}

impl<S: TryStream> TryBatched<S> {
    pub(super) fn new(source: S, policy: Batch) -> Self {
        Self { source, cost: Unweighted, driver: Driver::new(Single::new(policy.into())) }
    }
}

impl<S: TryStream, C: Clock> TryBatched<S, Unweighted, C> {
    /// See [`Batched::weighted`](super::Batched::weighted).
    ///
    /// # Panics
    ///
    /// If `max` is zero.
    ///
    #[doc = example!("stream::iter([Ok(3_u64), Ok(3), Err(())]).try_batch(10, second)", "let mut light = adapter.weighted(5, |n| *n);", "assert_eq!(light.next().now_or_never(), Some(Some(Ok(vec![3]))));")]
    #[track_caller]
    pub fn weighted<W: FnMut(&S::Ok) -> u64>(mut self, max: u64, cost: W) -> TryBatched<S, W, C> {
        let max = checked_weight(max);
        self.driver.with(|flow| flow.op.rule.max_weight = max);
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
    example: "stream::iter([Ok(1_u64), Err(())]).try_batch(10, second)";
}
