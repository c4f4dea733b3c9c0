//! Reservations, charges and pauses between clients, in outages, and under eviction.

use crate::common::ms;
use crate::server::Server;
use crate::spy::Spy;
use crate::{ask, kinds, limiter, limiter_of, send, tomorrow};
use futures::{TryStreamExt, stream};
use std::time::Instant;
use streampace::Denied::RetryAfter;
use streampace::redis::{Error, Outage};
use streampace::{Rate, prelude::*};

#[tokio::test]
async fn one_workers_pause_holds_back_the_others() {
    let server = Server::start();
    let (first, second) = (server.connect().await, server.connect().await);
    let all = kinds(10, ms(3_600_000));
    for (name, rates) in [("s", &all[..1]), ("f", &all[1..2]), ("g", &all[2..]), ("all", &all)] {
        let (one, other) = (limiter_of(&first, name, rates), limiter_of(&second, name, rates));
        let start = Instant::now();
        one.pause_for(ms(100)).await.unwrap();
        other.acquire(1).await.unwrap();
        assert!(start.elapsed() >= ms(100), "{name}");
        one.pause_for(ms(86_400_000)).await.unwrap();
        assert!(matches!(ask(&other, 1).await, Err(RetryAfter(wait)) if wait > ms(80_000_000)));
        other.resume().await.unwrap();
        assert_eq!(one.remaining().await.unwrap(), 9, "{name}");
    }
}

#[tokio::test]
async fn a_pause_outlives_the_window_in_the_keys_expiry() {
    let server = Server::start();
    let (direct, start) = (server.connect().await, tomorrow());
    let spy = Spy::new(direct.clone());
    spy.notes().time = Some(start);
    for (name, rate) in ["s", "f", "g"].into_iter().zip(kinds(10, ms(1000))) {
        let quota = limiter(&spy, name, rate);
        quota.pause_for(ms(60_000)).await.unwrap();
        quota.charge(1).await.unwrap();
        let expiry =
            send::<u64>(&direct, &["EXPIRETIME", &format!("streampace:v1:1:{name}")]).await;
        assert!(expiry >= start / 1_000_000 + 60, "{name}");
    }
}

#[tokio::test]
async fn the_largest_charge_and_pause_leave_a_readable_value() {
    let server = Server::start();
    let direct = server.connect().await;
    for (name, rate) in ["s", "f", "g"].into_iter().zip(kinds(10, ms(1000))) {
        let quota = limiter(&direct, name, rate);
        for _ in 0..8 {
            quota.charge(u64::MAX).await.unwrap();
            quota.pause_for(std::time::Duration::MAX).await.unwrap();
        }
        quota.resume().await.unwrap();
        let year = ms(365 * 86_400_000);
        assert!(
            matches!(ask(&quota, 1).await, Err(RetryAfter(wait)) if wait > 49 * year),
            "{name}"
        );
    }
}

#[tokio::test]
async fn a_dear_item_leaves_its_debt_in_a_window_that_a_refund_emptied() {
    let server = Server::start();
    let spy = Spy::new(server.connect().await);
    spy.notes().time = Some(tomorrow());
    for (name, rate) in ["s", "f"].into_iter().zip(kinds(10, ms(100))) {
        let quota = limiter(&spy, name, rate);
        quota.try_reserve(5).await.unwrap().settle(0).await.unwrap();
        let mut items = stream::iter([1005]).rate_limit_redis(quota.clone()).weighted(|n| *n);
        assert_eq!(items.try_next().await.unwrap(), Some(1005));
        assert_eq!(ask(&quota, 5).await, Err(RetryAfter(ms(10_000))), "{name}");
        assert_eq!(ask(&quota, 6).await, Err(RetryAfter(ms(10_100))), "{name}");
    }
}

#[tokio::test]
async fn in_an_outage_the_fallback_keeps_the_quota() {
    let mut server = Server::start();
    let quota = limiter(&server.connect().await, "a", Rate::per_hour(1000))
        .outage(Outage::FallBack(Rate::per_hour(100)));
    server.kill();
    let permit = quota.reserve(80).await.unwrap();
    assert_eq!(permit.remaining(), 20);
    permit.settle(30).await.unwrap();
    quota.charge(10).await.unwrap();
    assert_eq!(quota.remaining().await.unwrap(), 60);
    assert!(matches!(quota.pause_for(ms(3_600_000)).await, Err(Error::Redis(_))));
    assert!(matches!(ask(&quota, 1).await, Err(RetryAfter(_))));
    assert!(matches!(quota.resume().await, Err(Error::Redis(_))));
    assert_eq!(ask(&quota, 60).await, Ok(()));
}

#[tokio::test]
async fn settling_in_an_outage_charges_the_fallback_a_cost_but_no_grant() {
    let weighted = Rate::per_hour(100);
    for (fallback, left) in [(weighted, 70), (weighted.unweighted(), 100)] {
        let mut server = Server::start();
        let quota = limiter(&server.connect().await, "a", Rate::per_hour(1000))
            .outage(Outage::FallBack(fallback));
        let (under, over) = (quota.reserve(50).await.unwrap(), quota.reserve(50).await.unwrap());
        server.kill();
        under.settle(20).await.unwrap();
        over.settle(80).await.unwrap();
        assert_eq!(quota.remaining().await.unwrap(), left);
    }
}

#[tokio::test]
async fn in_an_outage_wait_reports_what_it_could_not_record() {
    let mut server = Server::start();
    let quota = limiter(&server.connect().await, "a", Rate::per_hour(100)).outage(Outage::Wait);
    let permit = quota.reserve(80).await.unwrap();
    server.kill();
    for answer in [
        permit.settle(30).await,
        quota.charge(1).await,
        quota.pause_for(ms(1)).await,
        quota.resume().await,
        quota.remaining().await.map(drop),
    ] {
        assert!(matches!(answer, Err(Error::Redis(_))), "{answer:?}");
    }
}

#[tokio::test]
async fn each_eviction_restarts_the_budget() {
    let server = Server::start_with(&["--maxmemory-policy", "volatile-lru"]);
    let direct = server.connect().await;
    for rate in kinds(10, ms(36_000_000)) {
        let quota = limiter(&direct, "a", rate);
        for _ in 0..3 {
            assert_eq!(
                (ask(&quota, 10).await.is_ok(), ask(&quota, 1).await.is_ok()),
                (true, false)
            );
            for bytes in ["1", "0"] {
                send::<()>(&direct, &["CONFIG", "SET", "maxmemory", bytes]).await;
            }
            assert_eq!(send::<usize>(&direct, &["DBSIZE"]).await, 0);
        }
    }
}

/// A bucket does not record whose units it holds, so a smooth rate cannot tell.
#[tokio::test]
async fn a_window_refunds_nothing_of_a_charge_that_was_lost() {
    let server = Server::start();
    let (direct, start) = (server.connect().await, tomorrow());
    let spy = Spy::new(direct.clone());
    for (name, rate) in [("s", Rate::per_hour(10)), ("f", Rate::per_hour(10).fixed_window())] {
        let quota = limiter(&spy, name, rate);
        spy.notes().time = Some(start);
        let lost = quota.try_reserve(10).await.unwrap();
        send::<()>(&direct, &["FLUSHALL"]).await;
        spy.notes().time = Some(start + 10_000_000);
        quota.try_acquire(10).await.unwrap();
        lost.settle(0).await.unwrap();
        assert_eq!(quota.remaining().await.unwrap(), 0, "{name}");
    }
}

#[tokio::test]
async fn a_client_with_a_shorter_window_gets_its_whole_refund() {
    let server = Server::start();
    let spy = Spy::new(server.connect().await);
    spy.notes().time = Some(tomorrow());
    let [short, long] =
        [10_000, 11_000].map(|window| limiter(&spy, "mixed", Rate::new(100, ms(window))));
    long.try_acquire(1).await.unwrap();
    short.reserve(80).await.unwrap().settle(0).await.unwrap();
    assert_eq!(short.try_reserve(1).await.unwrap().remaining(), 98);
}
