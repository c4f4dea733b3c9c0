use super::driver::{Client, Decision, LimitedDriver};
use crate::cost::{Cost, OnTurn, Unweighted};
use crate::limiter::{CloseWatch, Denied, RateLimiter, Target, Wait};
use futures_core::Stream;
use pin_project::pin_project;
use std::convert::Infallible;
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
    driver: LimitedDriver<LocalClient, S::Item>,
}

struct LocalClient {
    watch: CloseWatch,
    wait: Option<Wait<RateLimiter>>,
    /// It has had a turn to read, and no item since.
    was_idle: bool,
}

impl From<RateLimiter> for LocalClient {
    fn from(limiter: RateLimiter) -> Self {
        Self { watch: limiter.into(), wait: None, was_idle: false }
    }
}

impl Client for LocalClient {
    type Limiter = RateLimiter;
    type Error = Infallible;

    fn limiter(&self) -> RateLimiter {
        self.watch.limiter.clone()
    }

    fn uses(&self, limiter: &RateLimiter) -> bool {
        self.watch.limiter.is_same(limiter)
    }

    #[inline]
    fn poll_closed(&mut self, cx: &Context<'_>) -> bool {
        self.watch.poll(cx.waker())
    }

    fn poll_ready(&mut self, cx: &Context<'_>) -> Poll<()> {
        let wait = self.wait.get_or_insert_with(|| self.watch.limiter.wait_for_item(1));
        // Closing wakes the task, whose next poll ends the stream.
        let Ok(()) = ready!(wait.poll_ready(self.was_idle, cx)) else { return Poll::Pending };
        self.was_idle = true;
        Poll::Ready(())
    }

    #[inline]
    fn poll_turn(
        &mut self,
        cost: u64,
        drop_excess: bool,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Decision, Infallible>> {
        self.was_idle = false;
        let limiter = &self.watch.limiter;
        let answer = match &mut self.wait {
            _ if drop_excess => limiter.try_acquire(cost),
            None if limiter.pass(cost) => Ok(()),
            wait => {
                let wait = wait.get_or_insert_with(|| limiter.wait_for_item(cost));
                ready!(wait.poll(cx)).map(drop)
            }
        };
        if self.wait.is_some() {
            self.give_up();
        }
        match answer {
            Ok(()) => Poll::Ready(Ok(Decision::Pass)),
            // Closing wakes the task, whose next poll ends the stream with the item still held.
            Err(Denied::Closed) => Poll::Pending,
            Err(_) => Poll::Ready(Ok(Decision::Drop)),
        }
    }

    #[inline]
    fn give_up(&mut self) {
        self.wait = None;
    }
}

impl<S: Stream> RateLimitedWith<S> {
    pub(super) fn new(source: S, limiter: RateLimiter) -> Self {
        let clock = limiter.clock();
        Self { source, cost: Unweighted, driver: LimitedDriver::new(limiter, clock) }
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

    /// See [`RateLimited::pull_on_turn`](super::RateLimited::pull_on_turn). If the source is empty
    /// at its turn, the turn goes to the next waiter.
    ///
    /// The source must not itself wait at a limiter that others use, this one or another. It is
    /// not polled between turns, so it misses its own, and may never get one.
    pub fn pull_on_turn(mut self) -> RateLimitedWith<S, OnTurn> {
        self.driver.set_pulls_on_turn(true);
        RateLimitedWith { source: self.source, cost: OnTurn, driver: self.driver }
    }
}

impl<S: Stream, W> RateLimitedWith<S, W> {
    /// Discards an item that [`RateLimiter::try_acquire`] refuses.
    pub fn drop_excess(mut self) -> Self {
        self.driver.drop_excess();
        self
    }
}

impl<S: Stream, W: Cost<S::Item>> Stream for RateLimitedWith<S, W> {
    type Item = S::Item;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        // No turn is needed to see the end. A paused adapter does not look, and may be given more.
        let is_empty =
            W::PULLS_ON_TURN && this.source.size_hint().1 == Some(0) && this.driver.held() == 0;
        if is_empty {
            this.driver.set_pulls_on_turn(false);
        }
        let polled = this.driver.poll(this.source, cx, |item| this.cost.cost(item));
        if is_empty {
            this.driver.set_pulls_on_turn(true);
        }
        polled.map(|item| item.map(|Ok(item)| item))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.driver.size_hint(self.source.size_hint().1)
    }
}

surface! {
    @common [S, W] RateLimitedWith<S, W> where [S: Stream];
    held: Option<S::Item> = |driver| driver.take();
    control: RateLimiter, (), S::Item;
}
