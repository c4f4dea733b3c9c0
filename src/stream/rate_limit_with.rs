use super::driver::Driver;
use super::turnstile::{Gate, Ruling, Turnstile};
use crate::clock::AnyClock;
use crate::cost::{Cost, Unweighted};
use crate::limiter::{CloseWatch, Denied, Desk, RateLimiter, Request, Wait};
use crate::machine::flow::Flow;
use futures_core::Stream;
use pin_project::pin_project;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

/// The stream made by [`rate_limit_with`](crate::prelude::PaceStreamExt::rate_limit_with).
///
/// It keeps time by its limiter's clock.
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct RateLimitedWith<S: Stream, W = Unweighted> {
    #[pin]
    source: S,
    cost: W,
    driver: Driver<Turnstile<CloseWatch, S::Item>, AnyClock>,
}

impl Gate for CloseWatch {
    type Limiter = RateLimiter;
    type Wait = Wait<RateLimiter>;
    /// For an item, only ever `Closed`.
    type Error = Denied;

    #[inline]
    fn rule_now(&mut self, cost: u64, drop_excess: bool) -> Option<Ruling> {
        if !drop_excess {
            return self.limiter.pass(cost).then_some(Ruling::Pass);
        }
        match self.limiter.try_acquire(cost) {
            Ok(()) => Some(Ruling::Pass),
            Err(Denied::Closed) => None,
            Err(_) => Some(Ruling::Drop),
        }
    }

    fn wait(&mut self, cost: u64, _: bool) -> Self::Wait {
        Wait::new(self.limiter.clone(), Request::item(cost))
    }

    fn poll_wait(
        &mut self,
        wait: &mut Self::Wait,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Ruling, Denied>> {
        wait.poll(cx).map_ok(|_| Ruling::Pass)
    }
}

impl<S: Stream> RateLimitedWith<S> {
    pub(super) fn new(source: S, limiter: RateLimiter) -> Self {
        let clock = limiter.clock();
        Self {
            source,
            cost: Unweighted,
            driver: Driver::new(Turnstile::new(limiter)).with_clock(clock),
        }
    }

    /// See [`RateLimited::weighted`](super::RateLimited::weighted).
    ///
    /// ```
    /// # use {futures::{StreamExt, executor::block_on, stream}, streampace::{Rate, RateLimiter, prelude::*}};
    /// let bytes = RateLimiter::new(Rate::per_minute(100));
    /// let lines = stream::iter(["abc", "de"]).rate_limit_with(bytes.clone());
    /// block_on(lines.weighted(|line| line.len() as u64).count());
    /// assert_eq!(bytes.stats().remaining(), 95);
    /// ```
    pub fn weighted<W: FnMut(&S::Item) -> u64>(self, cost: W) -> RateLimitedWith<S, W> {
        RateLimitedWith { source: self.source, cost, driver: self.driver }
    }
}

impl<S: Stream, W> RateLimitedWith<S, W> {
    /// Discards an item that [`RateLimiter::try_acquire`] refuses.
    ///
    #[doc = example!("stream::iter(1..=9).rate_limit_with(RateLimiter::new(Rate::per_hour(2)))", "assert_eq!(adapter.drop_excess().count().now_or_never(), Some(2));")]
    pub fn drop_excess(mut self) -> Self {
        self.driver.with(|flow| flow.op.drop_excess = true);
        self
    }
}

/// A limiter that a control has just replaced no longer counts.
#[inline]
fn has_closed<T>(flow: &mut Flow<Turnstile<CloseWatch, T>>) -> bool {
    flow.tell(flow.told);
    flow.op.gate.limiter.is_closed()
}

impl<S: Stream, W: Cost<S::Item>> Stream for RateLimitedWith<S, W> {
    type Item = S::Item;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let mut this = self.project();
        while !this.driver.with(has_closed) {
            let polled =
                this.driver.poll(this.source.as_mut(), cx, |item| ((), this.cost.cost(item)));
            if polled.is_ready() {
                return polled;
            }
            let is_closed = this.driver.with(|flow| flow.op.gate.poll(cx.waker()));
            if is_closed || ready!(this.driver.with(|flow| flow.poll_gate(cx))).is_err() {
                break;
            }
        }
        this.driver.abandon();
        Poll::Ready(None)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint())
    }
}

surface! {
    @common [S, W] RateLimitedWith<S, W> where [S: Stream];
    held: Option<S::Item> = one;
    control: RateLimiter, (), S::Item;
    example: "stream::iter([1_u64, 2]).rate_limit_with(RateLimiter::new(Rate::per_second(1)))";
}
