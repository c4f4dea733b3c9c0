use super::driver::Driver;
use super::pump::{Streak, give_way};
use super::turnstile::{Gate, Ruling, Turnstile};
use crate::clock::DefaultClock;
use crate::cost::{Cost, Unweighted};
use crate::redis::{Error, RedisLimiter, connected};
use futures_core::Stream;
use futures_util::future::BoxFuture;
use pin_project::pin_project;
use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll, ready};

/// The stream made by [`rate_limit_redis`](crate::prelude::PaceStreamExt::rate_limit_redis).
#[pin_project]
#[must_use = "streams do nothing unless polled"]
pub struct RateLimitedRedis<S: Stream, W = Unweighted> {
    #[pin]
    source: S,
    cost: W,
    driver: Driver<Turnstile<RedisGate, S::Item>, DefaultClock>,
}

struct RedisGate {
    limiter: RedisLimiter,
    has_failed: bool,
    /// Free items and the fallback need no round trip, so they may never be `Pending`.
    streak: Streak,
}

impl From<RedisLimiter> for RedisGate {
    fn from(limiter: RedisLimiter) -> Self {
        Self { limiter, has_failed: false, streak: Streak::default() }
    }
}

impl Gate for RedisGate {
    type Limiter = RedisLimiter;
    /// Never locked. The mutex keeps the stream `Sync`.
    type Wait = Mutex<BoxFuture<'static, Result<(), Error>>>;
    type Error = Error;

    fn rule_now(&mut self, _: u64, _: bool) -> Option<Ruling> {
        None
    }

    fn wait(&mut self, cost: u64, drop_excess: bool) -> Self::Wait {
        let (limiter, has_failed) = (self.limiter.clone(), self.has_failed);
        Mutex::new(Box::pin(limiter.admit(cost, drop_excess, has_failed)))
    }

    fn poll_wait(
        &mut self,
        wait: &mut Self::Wait,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Ruling, Error>> {
        let wait = wait.get_mut().unwrap_or_else(PoisonError::into_inner);
        let ruling = match ready!(self.streak.poll(cx, |cx| wait.as_mut().poll(cx))) {
            Ok(()) => Ok(Ruling::Pass),
            Err(Error::Denied(_)) => Ok(Ruling::Drop),
            Err(error) => Err(error),
        };
        self.has_failed = ruling.is_err();
        Poll::Ready(ruling)
    }
}

impl<S: Stream> RateLimitedRedis<S> {
    pub(super) fn new(source: S, limiter: RedisLimiter) -> Self {
        Self { source, cost: Unweighted, driver: Driver::new(Turnstile::new(limiter)) }
    }

    /// See [`RateLimited::weighted`](super::RateLimited::weighted).
    ///
    #[doc = connected!(
        "let bytes = RedisLimiter::new(connection, \"upload\", Rate::per_minute(5))?;",
        "let lines = stream::iter([\"abc\", \"de\"]).rate_limit_redis(bytes.clone());",
        "lines.weighted(|line| line.len() as u64).try_collect::<Vec<_>>().await?;",
        "assert!(bytes.try_acquire(1).await.is_err());"
    )]
    pub fn weighted<W: FnMut(&S::Item) -> u64>(self, cost: W) -> RateLimitedRedis<S, W> {
        RateLimitedRedis { source: self.source, cost, driver: self.driver }
    }
}

impl<S: Stream, W> RateLimitedRedis<S, W> {
    /// Discards an item that the limit, or the fallback, refuses. An outage alone drops nothing.
    ///
    #[doc = connected!(
        "let alerts = RedisLimiter::new(connection, \"alerts\", Rate::per_hour(2))?;",
        "let sent = stream::iter(1..=9).rate_limit_redis(alerts).drop_excess();",
        "assert_eq!(sent.try_collect::<Vec<_>>().await?, [1, 2]);"
    )]
    pub fn drop_excess(mut self) -> Self {
        self.driver.with(|flow| flow.op.drop_excess = true);
        self
    }
}

impl<S: Stream, W: Cost<S::Item>> Stream for RateLimitedRedis<S, W> {
    type Item = Result<S::Item, Error>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let mut this = self.project();
        loop {
            if let Poll::Ready(item) =
                this.driver.poll(this.source.as_mut(), cx, |item| ((), this.cost.cost(item)))
            {
                return Poll::Ready(item.map(Ok));
            }
            if ready!(this.driver.with(|flow| flow.poll_gate(cx))?).is_some() {
                // Some refusals need no round trip, and an endless source must not hog the task.
                give_way(cx.waker());
                return Poll::Pending;
            }
        }
    }

    /// There can be any number of errors.
    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, self.driver.is_terminated().then_some(0))
    }
}

macro_rules! redis_example {
    ($build:literal, $($line:literal),+) => {
        connected!(
            "let limiter = RedisLimiter::new(connection, \"api\", Rate::per_second(1))?;",
            "# #[allow(unused_mut)]",
            $build,
            $($line),+
        )
    };
}

surface! {
    @common [S, W] RateLimitedRedis<S, W> where [S: Stream];
    held: Option<S::Item> = one;
    control: RedisLimiter, (), S::Item;
    redis_example: "let mut adapter = stream::iter([1_u64, 2]).rate_limit_redis(limiter);";
}
