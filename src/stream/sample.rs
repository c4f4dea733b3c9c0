//! The adapter made by `sample_every`.

use super::driver::Driver;
use crate::clock::{Clock, DefaultClock};
use crate::machine::rule::SampleRule;
use crate::options::Options;
use crate::policy::Pace;
use futures_core::Stream;
use pin_project::pin_project;
use std::pin::Pin;
use std::task::{Context, Poll};

/// The stream made by [`sample_every`](crate::prelude::PaceStreamExt::sample_every).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct Sampled<S: Stream, C: Clock = DefaultClock, O = ()> {
    #[pin]
    source: S,
    options: O,
    driver: Driver<SampleRule<S::Item>, C, S::Item>,
}

impl<S: Stream> Sampled<S> {
    pub(super) fn new(source: S, pace: Pace) -> Self {
        let mut driver = Driver::new(pace);
        // The grid starts at the first poll, whether or not an item is ready.
        driver.check_first();
        Self { source, options: (), driver }
    }
}

impl<S: Stream, C: Clock, O: Options<S::Item, S::Item, (), Pace>> Stream for Sampled<S, C, O> {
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

options!(Sampled[S, C] {} where [S: Stream, C: Clock]; lossy(S::Item, S::Item));

surface! {
    Sampled<S; O: options> where [S: Stream];
    held: Option<S::Item> = |driver| driver.take_with(Ok).pop();
    control: Pace, (), S::Item;
}
