//! The adapters made by `throttle` and its `try_` and `_by_key` forms.

use super::driver::Driver;
use crate::clock::{Clock, DefaultClock};
use crate::machine::rule::{Keyed, ThrottleRule};
use crate::policy::Throttle;
use futures_core::{Stream, TryStream};
use pin_project::pin_project;
use std::hash::Hash;
use std::pin::Pin;
use std::task::{Context, Poll};

/// The stream made by [`throttle`](crate::prelude::PaceStreamExt::throttle).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct Throttled<S: Stream, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    driver: Driver<ThrottleRule<S::Item>, C>,
}

impl<S: Stream> Throttled<S> {
    pub(super) fn new(source: S, policy: Throttle) -> Self {
        Self { source, driver: Driver::new(policy) }
    }
}

impl<S: Stream, C: Clock> Stream for Throttled<S, C> {
    type Item = S::Item;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.poll(this.source, cx, |_| ((), 1))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

surface! {
    Throttled<S> where [S: Stream];
    held: Option<S::Item> = one;
    control: Throttle, (), S::Item;
}

/// The stream made by [`try_throttle`](crate::prelude::PaceTryStreamExt::try_throttle).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct TryThrottled<S: TryStream, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    driver: Driver<ThrottleRule<S::Ok>, C, S::Error>,
}

impl<S: TryStream> TryThrottled<S> {
    pub(super) fn new(source: S, policy: Throttle) -> Self {
        Self { source, driver: Driver::new(policy) }
    }
}

impl<S: TryStream, C: Clock> Stream for TryThrottled<S, C> {
    type Item = Result<S::Ok, S::Error>;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.try_poll(this.source, cx, |_| ((), 1))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

surface! {
    TryThrottled<S> where [S: TryStream];
    held: Option<S::Ok> = one;
    control: Throttle, (), S::Ok;
}

/// The stream made by [`throttle_by_key`](crate::prelude::PaceStreamExt::throttle_by_key).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct ThrottledByKey<S: Stream, K: Hash + Eq + Clone, F, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    key: F,
    driver: Driver<Keyed<K, ThrottleRule<S::Item>>, C>,
}

impl<S: Stream, K: Hash + Eq + Clone, F> ThrottledByKey<S, K, F> {
    pub(super) fn new(source: S, policy: Throttle, key: F) -> Self {
        Self { source, key, driver: Driver::new(policy) }
    }
}

key_bound!(ThrottledByKey<S, K, F> where S: Stream);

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
}

/// The stream made by [`try_throttle_by_key`](crate::prelude::PaceTryStreamExt::try_throttle_by_key).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct TryThrottledByKey<S: TryStream, K: Hash + Eq + Clone, F, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    key: F,
    driver: Driver<Keyed<K, ThrottleRule<S::Ok>>, C, S::Error>,
}

impl<S: TryStream, K: Hash + Eq + Clone, F> TryThrottledByKey<S, K, F> {
    pub(super) fn new(source: S, policy: Throttle, key: F) -> Self {
        Self { source, key, driver: Driver::new(policy) }
    }
}

key_bound!(TryThrottledByKey<S, K, F> where S: TryStream);

impl<S: TryStream, K: Hash + Eq + Clone, F: FnMut(&S::Ok) -> K, C: Clock> Stream
    for TryThrottledByKey<S, K, F, C>
{
    type Item = Result<S::Ok, S::Error>;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.try_poll(this.source, cx, |item| ((this.key)(item), 1))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

surface! {
    TryThrottledByKey<S, K, F: key> where [S: TryStream, K: Hash + Eq + Clone];
    held: Vec<S::Ok> = all;
    control: Throttle, K, S::Ok;
}
