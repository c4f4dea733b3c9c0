//! The Redis limiter, against real servers that the tests start and stop.

#[path = "../common/mod.rs"]
mod common;
#[path = "../common/strategies.rs"]
mod strategies;

mod cluster;
mod codes;
mod connections;
mod damage;
mod fleet;
mod layout;
mod old;
mod outages;
mod proxy;
mod quotas;
mod rights;
mod runtimes;
mod script;
mod sentinel;
mod server;
mod sharing;
mod spy;
mod together;
mod upgrade;
#[cfg(feature = "tokio")]
mod waits;

use redis::aio::ConnectionLike;
use std::time::{Duration, Instant, SystemTime};
use streampace::redis::{Error, Outage, RedisLimiter};
use streampace::{Denied, Rate};

/// A timeout that a busy machine does not reach.
const PATIENT: Duration = Duration::from_secs(60);

fn limiter(
    connection: &(impl ConnectionLike + Clone + Send + Sync + 'static),
    name: &str,
    rate: Rate,
) -> RedisLimiter {
    RedisLimiter::new(connection.clone(), name, rate).unwrap().timeout(PATIENT)
}

fn limiter_of(
    connection: &(impl ConnectionLike + Clone + Send + Sync + 'static),
    name: &str,
    rates: &[Rate],
) -> RedisLimiter {
    RedisLimiter::all(connection.clone(), name, rates.to_vec()).unwrap().timeout(PATIENT)
}

fn policies() -> [Outage; 3] {
    [Outage::Report, Outage::Wait, Outage::FallBack(Rate::per_hour(1000))]
}

/// Sliding, fixed and smooth, each with room for `limit` at once.
fn kinds(limit: u64, window: Duration) -> [Rate; 3] {
    let rate = Rate::new(limit, window);
    [rate, rate.fixed_window(), rate.smooth(limit)]
}

/// Takes each kind of rate, and all of them together, through every command of the script.
async fn every_operation(make: impl Fn(&str, &[Rate]) -> RedisLimiter) -> Result<(), Error> {
    let all = kinds(100, Duration::from_secs(360_000));
    for (name, rates) in [("s", &all[..1]), ("f", &all[1..2]), ("g", &all[2..]), ("all", &all)] {
        let quota = make(name, rates);
        let permit = quota.try_reserve(50).await?;
        quota.try_acquire(1).await?;
        quota.try_reserve(1).await?.settle(4).await?;
        permit.settle(20).await?;
        quota.charge(5).await?;
        quota.pause_for(PATIENT).await?;
        assert!(matches!(quota.try_acquire(1).await, Err(Error::Denied(_))), "{name}");
        quota.resume().await?;
        assert_eq!(quota.remaining().await?, 70, "{name}");
    }
    Ok(())
}

async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let start = Instant::now();
    while !holds().await {
        assert!(start.elapsed() < PATIENT, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

async fn stored(connection: &(impl ConnectionLike + Clone), key: &str) -> Vec<u8> {
    send(connection, &["GET", key]).await
}

async fn store(connection: &(impl ConnectionLike + Clone), key: &str, value: &[u8]) {
    redis::cmd("SET").arg(key).arg(value).exec_async(&mut connection.clone()).await.unwrap();
}

/// A version 1 value.
fn value(kind: u8, numbers: &[u64]) -> Vec<u8> {
    std::iter::once(kind).chain(numbers.iter().flat_map(|n| (*n as f64).to_le_bytes())).collect()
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
