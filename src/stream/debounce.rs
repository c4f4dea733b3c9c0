use super::driver::Driver;
use crate::clock::{Clock, DefaultClock};
use crate::machine::debounce::DebounceRule;
use crate::machine::single::Single;
use crate::policy::Debounce;
use futures_core::Stream;
use pin_project::pin_project;
use std::pin::Pin;
use std::task::{Context, Poll};

/// The stream made by [`debounce`](crate::prelude::PaceStreamExt::debounce).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct Debounced<S: Stream, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    driver: Driver<Single<DebounceRule, S::Item>, C>,
}

impl<S: Stream> Debounced<S> {
    pub(super) fn new(source: S, policy: Debounce) -> Self {
        Self { source, driver: Driver::new(Single::new(policy.into())) }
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
    example: "stream::iter([1_u64, 2]).debounce(second)";
}
