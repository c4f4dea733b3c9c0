//! Connections that close, stall, or lead to the wrong server, and limiters that own theirs.

use crate::common::ms;
use crate::proxy::Proxy;
use crate::server::{Server, connect};
use crate::{PATIENT, ask, eventually, limiter, policies, send};
use futures::FutureExt;
use streampace::Rate;
use streampace::redis::{Error, Outage, RedisLimiter};
use tokio::time::sleep;

const RATE: Rate = Rate::per_hour(100);

fn owning(url: &str) -> RedisLimiter {
    RedisLimiter::from_url(url, "a", RATE).unwrap().timeout(PATIENT)
}

async fn spent(server: &Server) -> u64 {
    100 - limiter(&server.connect().await, "a", RATE).remaining().await.unwrap()
}

#[tokio::test]
async fn a_url_is_checked_at_once_and_connected_to_on_first_use() {
    assert!(matches!(RedisLimiter::from_url("no url", "a", RATE), Err(Error::Redis(_))));
    let server = Server::start();
    let proxy = Proxy::to(&server).await;
    let quota = owning(&proxy.url());
    sleep(ms(20)).await;
    assert_eq!(proxy.rules().connections, 0);
    let keys: Vec<_> = (0..20).map(|key| quota.for_key(key.to_string())).collect();
    futures::future::try_join_all(keys.iter().map(|key| key.acquire(1))).await.unwrap();
    assert_eq!(proxy.rules().connections, 1);
}

#[tokio::test]
async fn a_server_that_starts_late_is_found() {
    let mut server = Server::start();
    server.kill();
    let quota = owning(&server.url());
    assert!(matches!(quota.try_acquire(1).await, Err(Error::Redis(_))));
    server.restart();
    eventually("it connects", async || quota.try_acquire(1).await.is_ok()).await;
    assert_eq!(spent(&server).await, 1);
}

#[tokio::test]
async fn after_an_idle_connection_is_closed_the_next_request_passes_charged_once() {
    for is_owned in [true, false] {
        let server = Server::start();
        let direct = server.connect().await;
        let quota = if is_owned {
            owning(&server.url())
        } else {
            limiter(&server.connect().await, "a", RATE)
        };
        for round in 1..=4 {
            let answer = quota.try_acquire(1).await;
            assert!(answer.is_ok(), "round {round}, owned: {is_owned}: {answer:?}");
            assert!(send::<u32>(&direct, &["CLIENT", "KILL", "TYPE", "normal"]).await > 0);
            sleep(ms(50)).await;
        }
        assert_eq!(spent(&server).await, 4);
    }
}

#[tokio::test]
async fn a_reply_lost_with_its_connection_is_never_charged_twice() {
    for is_owned in [true, false] {
        let server = Server::start();
        let proxy = Proxy::to(&server).await;
        let quota = if is_owned {
            owning(&proxy.url())
        } else {
            limiter(&connect(&proxy.url()).await, "a", RATE)
        };
        // With and without the silence after which a connection is probed.
        for (round, idle) in [(1, 0), (2, 20)] {
            eventually("it connects", async || quota.remaining().await.is_ok()).await;
            if idle > 0 {
                sleep(ms(idle)).await;
            }
            proxy.rules().cuts_a_reply = true;
            assert!(matches!(quota.try_acquire(7).await, Err(Error::Redis(_))));
            assert_eq!(spent(&server).await, 7 * round, "owned: {is_owned}");
        }
    }
}

#[tokio::test]
async fn a_late_poll_is_no_timeout_while_the_script_is_not_cached() {
    for is_owned in [true, false] {
        let server = Server::start();
        let direct = server.connect().await;
        let quota = if is_owned { owning(&server.url()) } else { limiter(&direct, "a", RATE) };
        quota.acquire(1).await.unwrap();
        send::<()>(&direct, &["SCRIPT", "FLUSH"]).await;
        let quota = quota.timeout(ms(1000));
        let mut late = Box::pin(quota.acquire(1));
        assert!((&mut late).now_or_never().is_none());
        sleep(ms(1200)).await;
        late.await.unwrap();
        assert_eq!(spent(&server).await, 2);
    }
}

#[tokio::test]
async fn a_late_poll_is_no_timeout_while_connecting() {
    let server = Server::start();
    let quota = owning(&server.url()).timeout(ms(1000));
    let mut late = Box::pin(quota.acquire(1));
    assert!((&mut late).now_or_never().is_none());
    sleep(ms(1200)).await;
    late.await.unwrap();
    assert_eq!(spent(&server).await, 1);
}

#[tokio::test]
async fn a_demoted_primary_is_left_for_the_new_one() {
    let (first, second) = (Server::start(), Server::start());
    let proxy = Proxy::to(&first).await;
    let quota = owning(&proxy.url());
    quota.acquire(1).await.unwrap();
    let port = second.port.to_string();
    send::<()>(&first.connect().await, &["REPLICAOF", "127.0.0.1", &port]).await;
    proxy.rules().target = second.port;
    eventually("it moves", async || quota.try_acquire(5).await.is_ok()).await;
    assert_eq!(spent(&second).await, 5);
}

#[tokio::test]
async fn a_silent_connection_is_replaced() {
    let server = Server::start();
    let proxy = Proxy::to(&server).await;
    let quota = owning(&proxy.url());
    quota.acquire(1).await.unwrap();
    // The second one falls silent in its handshake.
    proxy.rules().silent = 2;
    let hasty = quota.clone().timeout(ms(200));
    assert!(matches!(hasty.try_acquire(1).await, Err(Error::Timeout(_))));
    eventually("it reconnects", async || hasty.remaining().await.is_ok()).await;
    assert_eq!(ask(&quota, 1).await, Ok(()));
    assert_eq!(spent(&server).await, 2);
}

#[tokio::test]
async fn the_users_timeout_holds() {
    let server = Server::start();
    let proxy = Proxy::to(&server).await;
    let quota = owning(&proxy.url());
    // Beyond the 500 ms that a connection allows by default.
    proxy.rules().delay = ms(700);
    quota.try_acquire(1).await.unwrap();
    assert_eq!(spent(&server).await, 1);
    proxy.rules().delay = PATIENT;
    let start = std::time::Instant::now();
    let answer = quota.timeout(ms(800)).try_acquire(1).await;
    assert!(matches!(answer, Err(Error::Timeout(limit)) if limit == ms(800)), "{answer:?}");
    assert!(start.elapsed() >= ms(800));
}

#[tokio::test]
async fn a_changed_password_is_refused_with_no_fallback_grant() {
    for outage in policies() {
        let server = Server::start_with(&["--requirepass", "old"]);
        let url = server.url().replace("//", "//:old@");
        let (direct, quota) = (connect(&url).await, owning(&url).outage(outage));
        quota.acquire(1).await.unwrap();
        send::<()>(&direct, &["CONFIG", "SET", "requirepass", "new"]).await;
        send::<()>(&direct, &["CLIENT", "KILL", "TYPE", "normal"]).await;
        sleep(ms(50)).await;
        for _ in 0..3 {
            let answer = quota.try_acquire(1).await;
            let Err(error @ Error::Redis(_)) = answer else { panic!("{outage:?}: {answer:?}") };
            assert!(error.to_string().contains("credentials"), "{error}");
        }
        send::<()>(&direct, &["CONFIG", "SET", "requirepass", "old"]).await;
        eventually("it is let in again", async || quota.remaining().await.is_ok()).await;
    }
}

#[tokio::test]
async fn a_password_is_not_printed() {
    let server = Server::start_with(&["--requirepass", "right"]);
    let quota = owning(&server.url().replace("//", "//:hunter2@")).outage(Outage::Wait);
    let error = quota.try_acquire(1).await.unwrap_err();
    assert!(matches!(error, Error::Redis(_)));
    assert!(!format!("{quota:?} {error} {error:?}").contains("hunter2"));
}
