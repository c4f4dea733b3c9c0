//! The Redis limiter, against real servers that the tests start and stop.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/strategies.rs"]
mod strategies;

mod fleet;
mod layout;
mod outages;
mod script;
mod server;
mod sharing;
mod spy;
#[cfg(feature = "tokio")]
mod waits;

use redis::aio::ConnectionLike;
use std::time::{Duration, SystemTime};
use streampace::redis::{Error, RedisLimiter};
use streampace::{Denied, Rate};

/// With a timeout that a busy machine does not reach.
fn limiter(
    connection: &(impl ConnectionLike + Clone + Send + Sync + 'static),
    name: &str,
    rate: Rate,
) -> RedisLimiter {
    RedisLimiter::new(connection.clone(), name, rate).unwrap().timeout(Duration::from_secs(60))
}

async fn ask(limiter: &RedisLimiter, cost: u64) -> Result<(), Denied> {
    limiter.try_acquire(cost).await.map_err(|error| match error {
        Error::Denied(denied) => denied,
        error => panic!("{error}"),
    })
}

/// A whole second, in microseconds, far enough ahead that the server expires nothing.
fn tomorrow() -> u64 {
    (SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() + 86_400) * 1_000_000
}

async fn send<T: redis::FromRedisValue>(
    connection: &(impl ConnectionLike + Clone),
    words: &[&str],
) -> T {
    redis::cmd(words[0]).arg(&words[1..]).query_async(&mut connection.clone()).await.unwrap()
}
