use super::driver::Driver;
use crate::clock::{Clock, DefaultClock};
use crate::cost::{Cost, Unweighted};
use crate::machine::batch::BatchRule;
use crate::machine::single::Single;
use crate::policy::Batch;
use crate::policy::checked_weight;
use futures_core::Stream;
use pin_project::pin_project;
use std::pin::Pin;
use std::task::{Context, Poll};

/// The stream made by [`batch`](crate::prelude::PaceStreamExt::batch).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct Batched<S: Stream, W = Unweighted, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    cost: W,
    driver: Driver<Single<BatchRule, S::Item>, C>,
}

impl<S: Stream> Batched<S> {
    pub(super) fn new(source: S, policy: Batch) -> Self {
        Self { source, cost: Unweighted, driver: Driver::new(Single::new(policy.into())) }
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
        self.driver.with(|flow| flow.op.rule.max_weight = max);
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
    example: "stream::iter([1_u64, 2]).batch(10, second)";
}
