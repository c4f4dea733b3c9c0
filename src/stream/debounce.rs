//! The adapters made by `debounce` and its `try_` and `_by_key` forms.

use super::driver::{Driver, TryDriver};
use crate::clock::{Clock, DefaultClock};
use crate::machine::rule::{DebounceRule, Keyed};
use crate::options::Options;
use crate::policy::Debounce;
use futures_core::{Stream, TryStream};
use pin_project::pin_project;
use std::hash::Hash;
use std::pin::Pin;
use std::task::{Context, Poll};

/// The stream made by [`debounce`](crate::prelude::PaceStreamExt::debounce).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct Debounced<S: Stream, C: Clock = DefaultClock, O = ()> {
    #[pin]
    source: S,
    options: O,
    driver: Driver<DebounceRule<S::Item>, C, S::Item>,
}

impl<S: Stream> Debounced<S> {
    pub(super) fn new(source: S, policy: Debounce) -> Self {
        Self { source, options: (), driver: Driver::new(policy) }
    }
}

impl<S: Stream, C: Clock, O: Options<S::Item, S::Item, (), Debounce>> Stream
    for Debounced<S, C, O>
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
    Debounced[S, C] {} where [S: Stream, C: Clock];
    lossy(S::Item, S::Item)
}

surface! {
    Debounced<S; O: options> where [S: Stream];
    held: Option<S::Item> = |driver| driver.take_with(Ok).pop();
    control: Debounce, (), S::Item;
}

/// The stream made by [`try_debounce`](crate::prelude::PaceTryStreamExt::try_debounce).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct TryDebounced<S: TryStream, C: Clock = DefaultClock, O = ()> {
    #[pin]
    source: S,
    options: O,
    driver: TryDriver<DebounceRule<S::Ok>, C, S>,
}

impl<S: TryStream> TryDebounced<S> {
    pub(super) fn new(source: S, policy: Debounce) -> Self {
        Self { source, options: (), driver: Driver::new(policy) }
    }
}

impl<S: TryStream, C: Clock, O: Options<Result<S::Ok, S::Error>, S::Ok, (), Debounce>> Stream
    for TryDebounced<S, C, O>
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
    TryDebounced[S, C] {} where [S: TryStream, C: Clock];
    lossy(Result<S::Ok, S::Error>, S::Ok)
}

surface! {
    TryDebounced<S; O: options> where [S: TryStream];
    held: Option<S::Ok> = |driver| driver.take_values().pop();
    control: Debounce, (), S::Ok;
}

/// The stream made by [`debounce_by_key`](crate::prelude::PaceStreamExt::debounce_by_key).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct DebouncedByKey<S: Stream, K: Hash + Eq + Clone, F, C: Clock = DefaultClock, O = ()> {
    #[pin]
    source: S,
    key: F,
    options: O,
    driver: Driver<Keyed<K, DebounceRule<S::Item>>, C, S::Item>,
}

impl<S: Stream, K: Hash + Eq + Clone, F> DebouncedByKey<S, K, F> {
    pub(super) fn new(source: S, policy: Debounce, key: F) -> Self {
        Self { source, key, options: (), driver: Driver::new(policy) }
    }
}

impl<
    S: Stream,
    K: Hash + Eq + Clone,
    F: FnMut(&S::Item) -> K,
    C: Clock,
    O: Options<S::Item, S::Item, K, Debounce>,
> Stream for DebouncedByKey<S, K, F, C, O>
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
    DebouncedByKey[S, K, F, C] {key} where [S: Stream, K: Hash + Eq + Clone, C: Clock];
    lossy(S::Item, S::Item), keyed(Debounce)
}

surface! {
    DebouncedByKey<S, K, F: key; O: options> where [S: Stream, K: Hash + Eq + Clone];
    held: Vec<S::Item> = |driver| driver.take_with(Ok);
    control: Debounce, K, S::Item;
}

/// The stream made by [`try_debounce_by_key`](crate::prelude::PaceTryStreamExt::try_debounce_by_key).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct TryDebouncedByKey<S: TryStream, K: Hash + Eq + Clone, F, C: Clock = DefaultClock, O = ()>
{
    #[pin]
    source: S,
    key: F,
    options: O,
    driver: TryDriver<Keyed<K, DebounceRule<S::Ok>>, C, S>,
}

impl<S: TryStream, K: Hash + Eq + Clone, F> TryDebouncedByKey<S, K, F> {
    pub(super) fn new(source: S, policy: Debounce, key: F) -> Self {
        Self { source, key, options: (), driver: Driver::new(policy) }
    }
}

impl<
    S: TryStream,
    K: Hash + Eq + Clone,
    F: FnMut(&S::Ok) -> K,
    C: Clock,
    O: Options<Result<S::Ok, S::Error>, S::Ok, K, Debounce>,
> Stream for TryDebouncedByKey<S, K, F, C, O>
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
    TryDebouncedByKey[S, K, F, C] {key} where [S: TryStream, K: Hash + Eq + Clone, C: Clock];
    lossy(Result<S::Ok, S::Error>, S::Ok), keyed(Debounce)
}

surface! {
    TryDebouncedByKey<S, K, F: key; O: options> where [S: TryStream, K: Hash + Eq + Clone];
    held: Vec<S::Ok> = |driver| driver.take_values();
    control: Debounce, K, S::Ok;
}
