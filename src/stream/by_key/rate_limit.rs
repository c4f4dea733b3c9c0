use crate::clock::{Clock, DefaultClock};
use crate::cost::{Cost, Unweighted};
use crate::machine::keyed::Keyed;
use crate::machine::rate::RateRule;
use crate::policy::Rate;
use crate::policy::{Fault, checked_bound};
use crate::stream::driver::Driver;
use futures_core::Stream;
use pin_project::pin_project;
use std::hash::Hash;
use std::pin::Pin;
use std::task::{Context, Poll};

/// The stream made by [`rate_limit_by_key`](crate::prelude::PaceStreamExt::rate_limit_by_key).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct RateLimitedByKey<
    S: Stream,
    K: Hash + Eq + Clone,
    F,
    W = Unweighted,
    C: Clock = DefaultClock,
> {
    #[pin]
    source: S,
    key: F,
    cost: W,
    driver: Driver<Keyed<K, RateRule, S::Item>, C>,
}

impl<S: Stream, K: Hash + Eq + Clone, F> RateLimitedByKey<S, K, F> {
    pub(in crate::stream) fn new(source: S, policy: Rate, key: F) -> Self {
        Self {
            source,
            key,
            cost: Unweighted,
            driver: Driver::new(Keyed::new(RateRule::from(policy))),
        }
    }
}

impl<S: Stream, K: Hash + Eq + Clone, F, C: Clock> RateLimitedByKey<S, K, F, Unweighted, C> {
    /// See [`RateLimited::weighted`](crate::stream::RateLimited::weighted).
    ///
    #[doc = example!("stream::iter([2_u64, 2, 2, 1]).rate_limit_by_key(Rate::per_hour(2), |n| *n)", "assert_eq!(adapter.weighted(|n| *n).take(2).collect().now_or_never(), Some(vec![2, 1]));")]
    pub fn weighted<W: FnMut(&S::Item) -> u64>(self, cost: W) -> RateLimitedByKey<S, K, F, W, C> {
        RateLimitedByKey { source: self.source, key: self.key, cost, driver: self.driver }
    }
}

impl<S: Stream, K: Hash + Eq + Clone, F, W, C: Clock> RateLimitedByKey<S, K, F, W, C> {
    /// Discards an item that would have to wait, or that is dearer than the limit.
    ///
    #[doc = example!("stream::iter([2_u64, 2, 2, 1]).rate_limit_by_key(Rate::per_hour(2), |n| *n)", "assert_eq!(adapter.drop_excess().collect().now_or_never(), Some(vec![2, 2, 1]));")]
    pub fn drop_excess(mut self) -> Self {
        self.driver.with(|flow| flow.op.rule.drop_excess = true);
        self
    }

    /// Bounds the items that wait, over all keys, by default at 10,000. Up to it a waiting key
    /// does not hold up the others; at it the source is not read.
    ///
    /// # Panics
    ///
    /// If `max` is zero.
    ///
    #[doc = example!("stream::iter([2_u64, 2, 2, 1]).rate_limit_by_key(Rate::per_hour(2), |n| *n)", "// The third 2 fills the buffer, so 1 is not read.", "assert_eq!(adapter.max_buffered(1).skip(2).next().now_or_never(), None);")]
    #[track_caller]
    pub fn max_buffered(mut self, max: usize) -> Self {
        let max = checked_bound(max, Fault::MaxBuffered);
        self.driver.with(|flow| flow.op.max_buffered = max);
        self
    }
}

key_bound! {
    RateLimitedByKey<S, K, F, W> where S: Stream;
    example: "stream::iter([1_u64, 2]).rate_limit_by_key(Rate::per_second(1), |n| n % 2)";
}

impl<S: Stream, K: Hash + Eq + Clone, F: FnMut(&S::Item) -> K, W: Cost<S::Item>, C: Clock> Stream
    for RateLimitedByKey<S, K, F, W, C>
{
    type Item = S::Item;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.poll(this.source, cx, |item| ((this.key)(item), this.cost.cost(item)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

surface! {
    RateLimitedByKey<S, K, F: key, W: cost> where [S: Stream, K: Hash + Eq + Clone];
    held: Vec<S::Item> = all;
    control: Rate, K, S::Item;
    example: "stream::iter([1_u64, 2]).rate_limit_by_key(Rate::per_second(1), |n| n % 2)";
}
