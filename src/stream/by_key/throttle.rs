use crate::clock::{Clock, DefaultClock};
use crate::machine::keyed::Keyed;
use crate::machine::throttle::ThrottleRule;
use crate::policy::Throttle;
use crate::stream::driver::Driver;
use futures_core::Stream;
use pin_project::pin_project;
use std::hash::Hash;
use std::pin::Pin;
use std::task::{Context, Poll};

/// The stream made by [`throttle_by_key`](crate::prelude::PaceStreamExt::throttle_by_key).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct ThrottledByKey<S: Stream, K: Hash + Eq + Clone, F, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    key: F,
    driver: Driver<Keyed<K, ThrottleRule, S::Item>, C>,
}

impl<S: Stream, K: Hash + Eq + Clone, F> ThrottledByKey<S, K, F> {
    pub(in crate::stream) fn new(source: S, policy: Throttle, key: F) -> Self {
        Self { source, key, driver: Driver::new(Keyed::new(ThrottleRule::from(policy))) }
    }
}

key_bound! {
    ThrottledByKey<S, K, F> where S: Stream;
    example: "stream::iter([1_u64, 2]).throttle_by_key(second, |n| n % 2)";
}

impl<S: Stream, K: Hash + Eq + Clone, F: FnMut(&S::Item) -> K, C: Clock> Stream
    for ThrottledByKey<S, K, F, C>
{
    type Item = S::Item;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.poll(this.source, cx, |item| ((this.key)(item), 1))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

surface! {
    ThrottledByKey<S, K, F: key> where [S: Stream, K: Hash + Eq + Clone];
    held: Vec<S::Item> = all;
    control: Throttle, K, S::Item;
    example: "stream::iter([1_u64, 2]).throttle_by_key(second, |n| n % 2)";
}
