use super::driver::Driver;
use crate::clock::{Clock, DefaultClock};
use crate::machine::single::Single;
use crate::machine::throttle::ThrottleRule;
use crate::policy::Throttle;
use futures_core::{Stream, TryStream};
use pin_project::pin_project;
use std::pin::Pin;
use std::task::{Context, Poll};

/// The stream made by [`try_throttle`](crate::prelude::PaceTryStreamExt::try_throttle).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct TryThrottled<S: TryStream, C: Clock = DefaultClock> {
    #[pin]
    source: S,
    driver: Driver<Single<ThrottleRule, S::Ok>, C, S::Error>,
}

impl<S: TryStream> TryThrottled<S> {
    pub(super) fn new(source: S, policy: Throttle) -> Self {
        Self { source, driver: Driver::new(Single::new(policy.into())) }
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
    example: "stream::iter([Ok(1_u64), Err(())]).try_throttle(second)";
}
