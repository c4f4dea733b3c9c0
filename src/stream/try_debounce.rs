use super::driver::Driver;
use crate::clock::{Clock, DefaultClock};
use crate::machine::debounce::DebounceRule;
use crate::machine::single::Single;
use crate::policy::Debounce;
use futures_core::{Stream, TryStream};
use pin_project::pin_project;
use std::pin::Pin;
use std::task::{Context, Poll};

/// The stream made by [`try_debounce`](crate::prelude::PaceTryStreamExt::try_debounce).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct TryDebounced<S: TryStream, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    driver: Driver<Single<DebounceRule, S::Ok>, C, S::Error>,
}

impl<S: TryStream> TryDebounced<S> {
    pub(super) fn new(source: S, policy: Debounce) -> Self {
        Self { source, driver: Driver::new(Single::new(policy.into())) }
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
    example: "stream::iter([Ok(1_u64), Err(())]).try_debounce(second)";
}
