//! The adapters made by `throttle` and its `try_` and `_by_key` forms.

use super::driver::{Driver, TryDriver};
use crate::clock::{Clock, DefaultClock};
use crate::machine::rule::{Keyed, ThrottleRule};
use crate::options::Options;
use crate::policy::Throttle;
use futures_core::{Stream, TryStream};
use pin_project::pin_project;
use std::hash::Hash;
use std::pin::Pin;
use std::task::{Context, Poll};

/// The stream made by [`throttle`](crate::prelude::PaceStreamExt::throttle).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct Throttled<S: Stream, C: Clock = DefaultClock, O = ()> {
    #[pin]
    source: S,
    options: O,
    driver: Driver<ThrottleRule<S::Item>, C, S::Item>,
}

impl<S: Stream> Throttled<S> {
    pub(super) fn new(source: S, policy: Throttle) -> Self {
        Self { source, options: (), driver: Driver::new(policy) }
    }
}

impl<S: Stream, C: Clock, O: Options<S::Item, S::Item, (), Throttle>> Stream
    for Throttled<S, C, O>
{
    type Item = S::Item;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.poll_lossy(this.source, cx, this.options, |_| ((), 1))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

options! {
    Throttled[S, C] {} where [S: Stream, C: Clock];
    lossy(S::Item, S::Item)
}

surface! {
    Throttled<S; O: options> where [S: Stream];
    held: Option<S::Item> = |driver| driver.take_with(Ok).pop();
    control: Throttle, (), S::Item;
}

/// The stream made by [`try_throttle`](crate::prelude::PaceTryStreamExt::try_throttle).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct TryThrottled<S: TryStream, C: Clock = DefaultClock, O = ()> {
    #[pin]
    source: S,
    options: O,
    driver: TryDriver<ThrottleRule<S::Ok>, C, S>,
}

impl<S: TryStream> TryThrottled<S> {
    pub(super) fn new(source: S, policy: Throttle) -> Self {
        Self { source, options: (), driver: Driver::new(policy) }
    }
}

impl<S: TryStream, C: Clock, O: Options<Result<S::Ok, S::Error>, S::Ok, (), Throttle>> Stream
    for TryThrottled<S, C, O>
{
    type Item = Result<S::Ok, S::Error>;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.try_poll_lossy(this.source, cx, this.options, |_| ((), 1))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

options! {
    TryThrottled[S, C] {} where [S: TryStream, C: Clock];
    lossy(Result<S::Ok, S::Error>, S::Ok)
}

surface! {
    TryThrottled<S; O: options> where [S: TryStream];
    held: Option<S::Ok> = |driver| driver.take_values().pop();
    control: Throttle, (), S::Ok;
}

/// The stream made by [`throttle_by_key`](crate::prelude::PaceStreamExt::throttle_by_key).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct ThrottledByKey<S: Stream, K: Hash + Eq + Clone, F, C: Clock = DefaultClock, O = ()> {
    #[pin]
    source: S,
    key: F,
    options: O,
    driver: Driver<Keyed<K, ThrottleRule<S::Item>>, C, S::Item>,
}

impl<S: Stream, K: Hash + Eq + Clone, F> ThrottledByKey<S, K, F> {
    pub(super) fn new(source: S, policy: Throttle, key: F) -> Self {
        Self { source, key, options: (), driver: Driver::new(policy) }
    }
}

impl<
    S: Stream,
    K: Hash + Eq + Clone,
    F: FnMut(&S::Item) -> K,
    C: Clock,
    O: Options<S::Item, S::Item, K, Throttle>,
> Stream for ThrottledByKey<S, K, F, C, O>
{
    type Item = S::Item;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.poll_lossy(this.source, cx, this.options, |item| ((this.key)(item), 1))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

options! {
    ThrottledByKey[S, K, F, C] {key} where [S: Stream, K: Hash + Eq + Clone, C: Clock];
    lossy(S::Item, S::Item), keyed(Throttle)
}

surface! {
    ThrottledByKey<S, K, F: key; O: options> where [S: Stream, K: Hash + Eq + Clone];
    held: Vec<S::Item> = |driver| driver.take_with(Ok);
    control: Throttle, K, S::Item;
}

/// The stream made by [`try_throttle_by_key`](crate::prelude::PaceTryStreamExt::try_throttle_by_key).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct TryThrottledByKey<S: TryStream, K: Hash + Eq + Clone, F, C: Clock = DefaultClock, O = ()>
{
    #[pin]
    source: S,
    key: F,
    options: O,
    driver: TryDriver<Keyed<K, ThrottleRule<S::Ok>>, C, S>,
}

impl<S: TryStream, K: Hash + Eq + Clone, F> TryThrottledByKey<S, K, F> {
    pub(super) fn new(source: S, policy: Throttle, key: F) -> Self {
        Self { source, key, options: (), driver: Driver::new(policy) }
    }
}

impl<
    S: TryStream,
    K: Hash + Eq + Clone,
    F: FnMut(&S::Ok) -> K,
    C: Clock,
    O: Options<Result<S::Ok, S::Error>, S::Ok, K, Throttle>,
> Stream for TryThrottledByKey<S, K, F, C, O>
{
    type Item = Result<S::Ok, S::Error>;

    #[inline]
    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.try_poll_lossy(this.source, cx, this.options, |item| ((this.key)(item), 1))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

options! {
    TryThrottledByKey[S, K, F, C] {key} where [S: TryStream, K: Hash + Eq + Clone, C: Clock];
    lossy(Result<S::Ok, S::Error>, S::Ok), keyed(Throttle)
}

surface! {
    TryThrottledByKey<S, K, F: key; O: options> where [S: TryStream, K: Hash + Eq + Clone];
    held: Vec<S::Ok> = |driver| driver.take_values();
    control: Throttle, K, S::Ok;
}
