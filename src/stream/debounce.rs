//! The adapters made by `debounce` and its `try_` and `_by_key` forms.

use super::driver::Driver;
use crate::clock::{Clock, DefaultClock};
use crate::machine::rule::{DebounceRule, Keyed};
use crate::policy::Debounce;
use futures_core::{Stream, TryStream};
use pin_project::pin_project;
use std::hash::Hash;
use std::pin::Pin;
use std::task::{Context, Poll};

/// The stream made by [`debounce`](crate::prelude::PaceStreamExt::debounce).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct Debounced<S: Stream, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    driver: Driver<DebounceRule<S::Item>, C>,
}

impl<S: Stream> Debounced<S> {
    pub(super) fn new(source: S, policy: Debounce) -> Self {
        Self { source, driver: Driver::new(policy) }
    }
}

impl<S: Stream, C: Clock> Stream for Debounced<S, C> {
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
    Debounced<S> where [S: Stream];
    held: Option<S::Item> = one;
    control: Debounce, (), S::Item;
}

/// The stream made by [`try_debounce`](crate::prelude::PaceTryStreamExt::try_debounce).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct TryDebounced<S: TryStream, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    driver: Driver<DebounceRule<S::Ok>, C, S::Error>,
}

impl<S: TryStream> TryDebounced<S> {
    pub(super) fn new(source: S, policy: Debounce) -> Self {
        Self { source, driver: Driver::new(policy) }
    }
}

impl<S: TryStream, C: Clock> Stream for TryDebounced<S, C> {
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
    TryDebounced<S> where [S: TryStream];
    held: Option<S::Ok> = one;
    control: Debounce, (), S::Ok;
}

/// The stream made by [`debounce_by_key`](crate::prelude::PaceStreamExt::debounce_by_key).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct DebouncedByKey<S: Stream, K: Hash + Eq + Clone, F, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    key: F,
    driver: Driver<Keyed<K, DebounceRule<S::Item>>, C>,
}

impl<S: Stream, K: Hash + Eq + Clone, F> DebouncedByKey<S, K, F> {
    pub(super) fn new(source: S, policy: Debounce, key: F) -> Self {
        Self { source, key, driver: Driver::new(policy) }
    }
}

key_bound!(DebouncedByKey<S, K, F> where S: Stream);

impl<S: Stream, K: Hash + Eq + Clone, F: FnMut(&S::Item) -> K, C: Clock> Stream
    for DebouncedByKey<S, K, F, C>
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
    DebouncedByKey<S, K, F: key> where [S: Stream, K: Hash + Eq + Clone];
    held: Vec<S::Item> = all;
    control: Debounce, K, S::Item;
}

/// The stream made by [`try_debounce_by_key`](crate::prelude::PaceTryStreamExt::try_debounce_by_key).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct TryDebouncedByKey<S: TryStream, K: Hash + Eq + Clone, F, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    key: F,
    driver: Driver<Keyed<K, DebounceRule<S::Ok>>, C, S::Error>,
}

impl<S: TryStream, K: Hash + Eq + Clone, F> TryDebouncedByKey<S, K, F> {
    pub(super) fn new(source: S, policy: Debounce, key: F) -> Self {
        Self { source, key, driver: Driver::new(policy) }
    }
}

key_bound!(TryDebouncedByKey<S, K, F> where S: TryStream);

impl<S: TryStream, K: Hash + Eq + Clone, F: FnMut(&S::Ok) -> K, C: Clock> Stream
    for TryDebouncedByKey<S, K, F, C>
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
    TryDebouncedByKey<S, K, F: key> where [S: TryStream, K: Hash + Eq + Clone];
    held: Vec<S::Ok> = all;
    control: Debounce, K, S::Ok;
}
