use super::driver::{Client, Decision, LimitedDriver};
use crate::clock::AnyClock;
use crate::cost::{Cost, Unweighted};
use crate::redis::{Error, RedisLimiter};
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
    driver: LimitedDriver<RedisClient, S::Item>,
}

struct RedisClient {
    limiter: RedisLimiter,
    /// Never locked. The mutex keeps the stream `Sync`.
    wait: Option<Mutex<BoxFuture<'static, Result<(), Error>>>>,
    has_failed: bool,
}

impl From<RedisLimiter> for RedisClient {
    fn from(limiter: RedisLimiter) -> Self {
        Self { limiter, wait: None, has_failed: false }
    }
}

impl Client for RedisClient {
    type Limiter = RedisLimiter;
    type Error = Error;

    fn limiter(&self) -> RedisLimiter {
        self.limiter.clone()
    }

    fn uses(&self, limiter: &RedisLimiter) -> bool {
        self.limiter.is_same(limiter)
    }

    fn poll_closed(&mut self, _: &Context<'_>) -> bool {
        false
    }

    fn poll_turn(
        &mut self,
        cost: u64,
        drop_excess: bool,
        cx: &mut Context<'_>,
    ) -> Poll<Result<Decision, Error>> {
        let admit = || self.limiter.clone().admit(cost, drop_excess, self.has_failed);
        let wait = self.wait.get_or_insert_with(|| Mutex::new(Box::pin(admit())));
        let wait = wait.get_mut().unwrap_or_else(PoisonError::into_inner);
        let decision = match ready!(wait.as_mut().poll(cx)) {
            Ok(()) => Ok(Decision::Pass),
            Err(Error::Denied(_)) => Ok(Decision::Drop),
            Err(error) => Err(error),
        };
        (self.wait, self.has_failed) = (None, decision.is_err());
        Poll::Ready(decision)
    }

    fn give_up(&mut self) {
        self.wait = None;
    }
}

impl<S: Stream> RateLimitedRedis<S> {
    pub(super) fn new(source: S, limiter: RedisLimiter) -> Self {
        Self { source, cost: Unweighted, driver: LimitedDriver::new(limiter, AnyClock::Default) }
    }

    /// See [`RateLimited::weighted`](super::RateLimited::weighted).
    ///
    /// ```
    /// # mod server { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/redis/server.rs")); }
    /// # use {futures::{prelude::*, stream}, std::time::Duration};
    /// # use streampace::{Denied, Rate, prelude::*, redis::*};
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = server::Server::start();
    /// # let url = server.url();
    /// let bytes = RedisLimiter::from_url(&url, "upload", Rate::per_minute(5))?;
    /// let lines = stream::iter(["abc", "de"]).rate_limit_redis(bytes.clone());
    /// lines.weighted(|line| line.len() as u64).try_collect::<Vec<_>>().await?;
    /// assert!(bytes.try_acquire(1).await.is_err());
    /// # Ok(()) }
    /// ```
    pub fn weighted<W: FnMut(&S::Item) -> u64>(self, cost: W) -> RateLimitedRedis<S, W> {
        RateLimitedRedis { source: self.source, cost, driver: self.driver }
    }
}

impl<S: Stream, W> RateLimitedRedis<S, W> {
    /// Discards an item that the limit, or the fallback, refuses. An outage alone drops nothing.
    ///
    /// ```
    /// # mod server { include!(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/redis/server.rs")); }
    /// # use {futures::{prelude::*, stream}, std::time::Duration};
    /// # use streampace::{Denied, Rate, prelude::*, redis::*};
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = server::Server::start();
    /// # let url = server.url();
    /// let alerts = RedisLimiter::from_url(&url, "alerts", Rate::per_hour(2))?;
    /// let sent = stream::iter(1..=9).rate_limit_redis(alerts).drop_excess();
    /// assert_eq!(sent.try_collect::<Vec<_>>().await?, [1, 2]);
    /// # Ok(()) }
    /// ```
    pub fn drop_excess(mut self) -> Self {
        self.driver.drop_excess();
        self
    }
}

impl<S: Stream, W: Cost<S::Item>> Stream for RateLimitedRedis<S, W> {
    type Item = Result<S::Item, Error>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.project();
        this.driver.poll(this.source, cx, |item| this.cost.cost(item))
    }

    /// There can be any number of errors.
    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, self.driver.is_terminated().then_some(0))
    }
}

surface! {
    @common [S, W] RateLimitedRedis<S, W> where [S: Stream];
    held: Option<S::Item> = |driver| driver.take();
    control: RedisLimiter, (), S::Item;
}
