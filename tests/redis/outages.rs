//! Flushed scripts, lost replies, and a server that is killed and comes back.

use crate::common::ms;
use crate::server::Server;
use crate::spy::Spy;
use crate::{ask, limiter, send};
use futures::{StreamExt, TryStreamExt, stream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Instant;
use streampace::redis::{Error, Outage, RedisLimiter};
use streampace::{Denied, Rate, prelude::*};
use tokio::time::timeout;

/// With a count of the failures it is told of.
fn watched(limiter: RedisLimiter) -> (RedisLimiter, Arc<AtomicUsize>) {
    let failures = Arc::new(AtomicUsize::new(0));
    let count = failures.clone();
    (limiter.on_outage(move |_| _ = count.fetch_add(1, SeqCst)), failures)
}

#[tokio::test]
async fn a_flushed_script_is_loaded_again_and_the_budget_stands() {
    let server = Server::start();
    let direct = server.connect().await;
    let quota = limiter(&direct, "a", Rate::per_hour(2));
    for passes in [true, true, false] {
        assert_eq!(ask(&quota, 1).await.is_ok(), passes);
        send::<()>(&direct, &["SCRIPT", "FLUSH"]).await;
    }
}

#[tokio::test]
async fn a_lost_reply_wastes_its_permit_and_grants_nothing() {
    let server = Server::start();
    let spy = Spy::new(server.connect().await);
    let quota = limiter(&spy, "a", Rate::per_hour(3));
    quota.acquire(1).await.unwrap();
    spy.notes().replies_to_lose = 1;
    assert!(
        matches!(quota.clone().timeout(ms(300)).acquire(1).await, Err(Error::Timeout(limit)) if limit == ms(300))
    );
    spy.notes().replies_to_lose = 0;
    assert_eq!((ask(&quota, 1).await.is_ok(), ask(&quota, 1).await.is_ok()), (true, false));
}

#[tokio::test]
async fn report_gives_errors_and_keeps_the_item() {
    let mut server = Server::start();
    let mut limited = stream::iter(0..4).rate_limit_redis(limiter(
        &server.connect().await,
        "a",
        Rate::per_hour(9),
    ));
    assert_eq!(limited.try_next().await.unwrap(), Some(0));
    server.kill();
    let start = Instant::now();
    for _ in 0..3 {
        assert!(matches!(limited.try_next().await, Err(Error::Redis(_))));
    }
    assert!(start.elapsed() >= ms(100), "it retries with no pause");
    server.restart();
    assert_eq!(
        limited.filter_map(|item| std::future::ready(item.ok())).collect::<Vec<_>>().await,
        [1, 2, 3]
    );
}

#[tokio::test]
async fn wait_grants_nothing_until_the_server_is_back() {
    for drop_excess in [false, true] {
        let mut server = Server::start();
        let (quota, failures) =
            watched(limiter(&server.connect().await, "a", Rate::per_hour(9)).outage(Outage::Wait));
        let limited = stream::iter(0..4).rate_limit_redis(quota.clone());
        let mut limited = if drop_excess { limited.drop_excess() } else { limited };
        assert_eq!(limited.try_next().await.unwrap(), Some(0));
        server.kill();
        let start = Instant::now();
        while failures.load(SeqCst) < 3 {
            assert!(timeout(ms(20), limited.next()).await.is_err());
        }
        assert!(start.elapsed() >= ms(50 + 100), "the pauses do not grow");
        assert!(matches!(ask(&quota, 1).await, Err(Denied::RetryAfter(_))));
        server.restart();
        assert_eq!(limited.try_collect::<Vec<_>>().await.unwrap(), [1, 2, 3]);
    }
}

#[tokio::test]
async fn fall_back_keeps_a_local_limit_and_returns_to_the_server() {
    let mut server = Server::start();
    let fallback = Outage::FallBack(Rate::per_hour(2));
    let (quota, failures) =
        watched(limiter(&server.connect().await, "a", Rate::per_hour(9)).outage(fallback));
    let mut limited = stream::iter(0..6).rate_limit_redis(quota.clone());
    assert_eq!(limited.try_next().await.unwrap(), Some(0));
    server.kill();
    assert_eq!(limited.by_ref().take(2).try_collect::<Vec<_>>().await.unwrap(), [1, 2]);
    assert!(timeout(ms(200), limited.next()).await.is_err() && failures.load(SeqCst) > 0);
    assert_eq!(ask(&quota.for_key("another"), 2).await, Ok(()));
    assert!(matches!(ask(&quota.for_key("too dear here"), 3).await, Err(Denied::RetryAfter(_))));
    server.restart();
    assert_eq!(limited.try_collect::<Vec<_>>().await.unwrap(), [3, 4, 5]);
    assert_eq!((ask(&quota, 6).await.is_ok(), ask(&quota, 1).await.is_ok()), (true, false));
}

#[tokio::test]
async fn a_server_that_persists_keeps_the_budget_over_a_restart() {
    let mut server = Server::start_with(&["--appendonly", "yes", "--appendfsync", "always"]);
    let quota = limiter(&server.connect().await, "a", Rate::per_hour(3)).outage(Outage::Wait);
    quota.acquire(2).await.unwrap();
    server.restart();
    quota.acquire(1).await.unwrap();
    assert!(matches!(ask(&quota, 1).await, Err(Denied::RetryAfter(wait)) if wait > ms(3_000_000)));
}

#[tokio::test]
async fn missing_rights_are_reported_under_any_policy() {
    for command in ["-evalsha", "-time", "-getrange", "-setrange"] {
        let server = Server::start();
        let direct = server.connect().await;
        send::<()>(&direct, &["ACL", "SETUSER", "default", command]).await;
        let quota =
            limiter(&direct, "a", Rate::per_hour(3)).outage(Outage::FallBack(Rate::per_hour(3)));
        assert!(matches!(quota.acquire(1).await, Err(Error::Redis(_))), "{command}");
    }
}

#[tokio::test]
async fn a_costly_waiter_keeps_its_place_at_the_fallback_while_redis_is_retried() {
    let mut server = Server::start();
    let quota = limiter(&server.connect().await, "a", Rate::per_hour(9));
    // The whole burst takes longer to refill than the longest pause between retries.
    let quota = quota.outage(Outage::FallBack(Rate::per_second(1).smooth(3)));
    server.kill();
    let start = Instant::now();
    quota.acquire(3).await.unwrap();
    let cheap = async {
        tokio::time::sleep(ms(200)).await;
        quota.acquire(1).await
    };
    tokio::select! {
        biased;
        costly = quota.acquire(3) => assert!(costly.is_ok() && start.elapsed() >= ms(3000)),
        cheap = cheap => panic!("the later request went first: {cheap:?}"),
    }
}

#[tokio::test]
async fn a_retry_is_seen_through_when_the_fallback_has_room_meanwhile() {
    let server = Server::start();
    let spy = Spy::new(server.connect().await);
    let quota = limiter(&spy, "a", Rate::per_hour(99)).timeout(ms(2000));
    let (quota, failures) = watched(quota.outage(Outage::FallBack(Rate::new(1, ms(3500)))));
    spy.notes().replies_to_lose = 99;
    quota.acquire(1).await.unwrap();
    quota.acquire(1).await.unwrap();
    assert!(failures.load(SeqCst) >= 2);
}

#[tokio::test]
async fn a_waiter_that_was_not_polled_asks_redis_before_it_takes_its_turn_at_the_fallback() {
    let server = Server::start();
    let spy = Spy::new(server.connect().await);
    let quota = limiter(&spy, "a", Rate::per_hour(99)).timeout(ms(300));
    let quota = quota.outage(Outage::FallBack(Rate::new(1, ms(2400))));
    spy.notes().replies_to_lose = 99;
    quota.acquire(1).await.unwrap();
    let mut waiter = Box::pin(quota.acquire(1));
    assert!(timeout(ms(400), &mut waiter).await.is_err());
    spy.notes().replies_to_lose = 0;
    tokio::time::sleep(ms(2100)).await;
    assert!(futures::poll!(&mut waiter).is_pending(), "the fallback would answer at once");
    waiter.await.unwrap();
}
