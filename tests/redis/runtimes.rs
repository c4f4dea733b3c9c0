//! One limiter on several runtimes, some of which end or go idle.

use crate::PATIENT;
use crate::common::ms;
use crate::proxy::Proxy;
use crate::server::Server;
use futures::poll;
use redis::aio::ConnectionLike;
use redis::{Cmd, Pipeline, RedisFuture, Value};
use std::pin::pin;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;
use streampace::Rate;
use streampace::redis::{Error, Outage, RedisLimiter};
use tokio::runtime::{Builder, Runtime};
use tokio::time::{sleep, timeout};

const RATE: Rate = Rate::per_hour(100);

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

/// Its connector first awaits `before`, which is told how many came earlier.
fn connecting<F>(url: &str, before: fn(u32) -> F) -> RedisLimiter
where
    F: Future<Output = ()> + Send + 'static,
{
    let (client, count) = (redis::Client::open(url).unwrap(), AtomicU32::new(0));
    let connect = move || {
        let (client, nth) = (client.clone(), count.fetch_add(1, Ordering::Relaxed));
        async move {
            before(nth).await;
            client.get_multiplexed_async_connection().await
        }
    };
    RedisLimiter::from_connector(connect, "a", RATE).unwrap().timeout(PATIENT)
}

/// What a request gets if another runtime sends its batch, and is then handed to `leave`. The
/// replies take `delay`.
fn sent_by_another<T>(
    make: impl FnOnce(&str) -> RedisLimiter,
    delay: Duration,
    leave: impl FnOnce(Runtime) -> T,
) -> Result<(), Error> {
    let (server, home) = (Server::start(), Runtime::new().unwrap());
    let proxy = home.block_on(Proxy::to(&server));
    let quota = make(&proxy.url());
    home.block_on(quota.clone().timeout(PATIENT).acquire(1)).unwrap();
    proxy.rules().delay = delay;
    let (sender, own) = (runtime(), runtime());
    let (mut first, mut request) = (pin!(quota.acquire(1)), pin!(quota.acquire(1)));
    own.block_on(async {
        assert!(poll!(&mut first).is_pending() && poll!(&mut request).is_pending());
    });
    sender.block_on(async {
        let mut sent = pin!(quota.acquire(1));
        assert!(poll!(&mut sent).is_pending() && poll!(&mut sent).is_pending());
    });
    let _left = leave(sender);
    own.block_on(async { timeout(PATIENT, request).await.expect("it has a timeout of its own") })
}

#[test]
fn a_batch_outlives_the_runtime_that_sent_it() {
    let make = |url: &str| RedisLimiter::from_url(url, "a", RATE).unwrap().timeout(PATIENT);
    sent_by_another(make, ms(200), drop).unwrap();
}

#[test]
fn a_connections_own_timer_that_ends_with_its_runtime_is_an_outage() {
    let make = |url: &str| connecting(url, |_| async {}).outage(Outage::Wait);
    sent_by_another(make, ms(200), drop).unwrap();
}

#[test]
fn a_batch_times_out_though_the_runtime_that_sent_it_is_idle() {
    let make = |url: &str| RedisLimiter::from_url(url, "a", RATE).unwrap().timeout(ms(50));
    let answer = sent_by_another(make, 2 * PATIENT, |idle| idle);
    assert!(matches!(answer, Err(Error::Timeout(_))), "{answer:?}");
}

#[test]
fn a_connector_that_panics_is_called_again() {
    let server = Server::start();
    let quota = connecting(&server.url(), |nth| async move { assert!(nth > 0, "not yet") });
    runtime().block_on(async {
        let error = quota.try_acquire(1).await.unwrap_err().to_string();
        assert!(error.contains("panicked") && error.contains("not yet"), "{error}");
        quota.try_acquire(1).await.unwrap();
    });
}

#[tokio::test]
async fn a_connection_that_panics_is_an_outage_and_is_replaced() {
    #[derive(Clone)]
    struct Broken;
    impl ConnectionLike for Broken {
        fn req_packed_command<'a>(&'a mut self, _: &'a Cmd) -> RedisFuture<'a, Value> {
            panic!("broken")
        }
        fn req_packed_commands<'a>(
            &'a mut self,
            _: &'a Pipeline,
            _: usize,
            _: usize,
        ) -> RedisFuture<'a, Vec<Value>> {
            panic!("broken")
        }
        fn get_db(&self) -> i64 {
            0
        }
    }
    let quota = RedisLimiter::new(Broken, "a", RATE).unwrap();
    let error = quota.try_acquire(1).await.unwrap_err().to_string();
    assert!(error.contains("panicked") && error.contains("broken"), "{error}");
    quota.outage(Outage::FallBack(RATE)).try_acquire(1).await.unwrap();

    static MADE: AtomicU32 = AtomicU32::new(0);
    let connect = async || {
        MADE.fetch_add(1, Ordering::Relaxed);
        Ok(Broken)
    };
    let quota = RedisLimiter::from_connector(connect, "a", RATE).unwrap();
    for made in 1..=3 {
        assert!(quota.try_acquire(1).await.is_err());
        assert_eq!(MADE.load(Ordering::Relaxed), made);
    }
}

#[test]
fn a_connector_that_was_asleep_when_its_runtime_ended_is_called_again() {
    let server = Server::start();
    let quota = connecting(&server.url(), |nth| sleep(if nth == 0 { PATIENT } else { ms(0) }));
    let quota = quota.outage(Outage::Wait);
    runtime().block_on(async { assert!(poll!(pin!(quota.acquire(1))).is_pending()) });
    runtime().block_on(quota.acquire(1)).unwrap();
}
