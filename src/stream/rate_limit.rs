use super::driver::Driver;
use crate::clock::{Clock, DefaultClock};
use crate::cost::{Cost, Unweighted};
use crate::machine::rate::RateRule;
use crate::machine::single::Single;
use crate::policy::Rate;
use futures_core::Stream;
use pin_project::pin_project;
use std::pin::Pin;
use std::task::{Context, Poll};

/// The stream made by [`rate_limit`](crate::prelude::PaceStreamExt::rate_limit).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct RateLimited<S: Stream, W = Unweighted, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    cost: W,
    driver: Driver<Single<RateRule, S::Item>, C>,
}

impl<S: Stream> RateLimited<S> {
    pub(super) fn new(source: S, policy: Rate) -> Self {
        Self { source, cost: Unweighted, driver: Driver::new(Single::new(policy.into())) }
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
        self.driver.with(|flow| flow.op.rule.drop_excess = true);
        self
    }
}

impl<S: Stream, W: Cost<S::Item>, C: Clock> Stream for RateLimited<S, W, C> {
    type Item = S::Item;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.poll(this.source, cx, |item| ((), this.cost.cost(item)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

surface! {
    RateLimited<S, W: cost> where [S: Stream];
    held: Option<S::Item> = one;
    control: Rate, (), S::Item;
    example: "stream::iter([1_u64, 2]).rate_limit(Rate::per_second(1))";
}
