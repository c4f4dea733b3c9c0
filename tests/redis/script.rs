//! The script against the local state machine, on the same timelines.

use crate::common::case::{Kind, Op, Output, Quota, recorded};
use crate::common::ms;
use crate::server::Server;
use crate::spy::Spy;
use crate::strategies::config;
use crate::{ask, limiter, send, tomorrow};
use futures::{FutureExt, StreamExt, stream};
use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use std::cell::Cell;
use std::time::Duration;
use streampace::{Denied, ManualClock, Rate, RateLimiter, prelude::*};

#[test]
fn random_timelines_get_the_local_answers() {
    let (server, runtime) = (Server::start(), tokio::runtime::Runtime::new().unwrap());
    let (spy, cases) = (Spy::new(runtime.block_on(server.connect())), Cell::new(0));
    let kind =
        prop_oneof![Just(Kind::Sliding), Just(Kind::Fixed), (1..9_u64).prop_map(Kind::Smooth)];
    let gap = prop_oneof![Just(0), 0..3000_u64, (0..20_u64).prop_map(|n| n * 1000)];
    let steps = proptest::collection::vec((gap, prop_oneof![Just(1), 0..14_u64], 0..8_u8), 0..120);
    let check = |(limit, window, kind, steps): (u64, u64, Kind, Vec<(u64, u64, u8)>)| {
        let (rate, clock, start) =
            (Quota { limit, window, kind }.rate(), ManualClock::new(), tomorrow());
        let local = RateLimiter::new(rate).with_clock(clock.clone());
        let remote = limiter(&spy, &cases.replace(cases.get() + 1).to_string(), rate);
        for (gap, cost, roll) in steps {
            clock.advance(Duration::from_micros(gap));
            spy.notes().time = Some(start + clock.elapsed().as_micros() as u64);
            // Only a stream's item may exceed the limit and leave a debt.
            if roll == 0
                && stream::iter([cost])
                    .rate_limit_with(local.clone())
                    .weighted(|n| *n)
                    .next()
                    .now_or_never()
                    .is_some()
            {
                let requests = spy.notes().requests;
                let mut limited =
                    stream::iter([cost]).rate_limit_redis(remote.clone()).weighted(|n| *n);
                runtime.block_on(async {
                    tokio::time::timeout(ms(5000), limited.next()).await.unwrap().unwrap().unwrap()
                });
                prop_assert!(spy.notes().requests <= requests + 1);
                continue;
            }
            let expected = local.try_acquire(cost).map_err(|denied| match denied {
                Denied::RetryAfter(wait) => {
                    Denied::RetryAfter(Duration::from_micros(wait.as_nanos().div_ceil(1000) as u64))
                }
                denied => denied,
            });
            prop_assert_eq!(runtime.block_on(ask(&remote, cost)), expected);
        }
        Ok(())
    };
    TestRunner::new(config(200)).run(&(1..12_u64, 1..40_u64, kind, steps), check).unwrap();
}

#[tokio::test]
async fn recorded_timelines_hold() {
    let server = Server::start();
    let (spy, start, mut checked) = (Spy::new(server.connect().await), tomorrow(), 0);
    for (case, expected) in recorded() {
        let Op::Rate { quota, drop_excess } = case.op else { continue };
        let remote = limiter(&spy, &checked.to_string(), quota.rate());
        let (mut now, mut trace) = (0, Vec::new());
        for input in &case.inputs {
            now = input.at.max(now);
            loop {
                spy.notes().time = Some(start + now * 1000);
                match ask(&remote, 1).await {
                    Ok(()) => break trace.push((now, Output::Items(vec![input.id]))),
                    Err(Denied::RetryAfter(wait)) if !drop_excess => now += wait.as_millis() as u64,
                    Err(_) => break,
                }
            }
        }
        assert_eq!(trace, expected, "{case:?}");
        checked += 1;
    }
    assert_eq!(checked, 80);
}

#[tokio::test]
async fn state_is_bounded_and_a_large_limit_holds() {
    let server = Server::start();
    let (direct, start) = (server.connect().await, tomorrow());
    let spy = Spy::new(direct.clone());
    for (name, limit, cost) in [("a", 3, 1), ("b", 200, 1), ("c", 1 << 50, 1 << 39)] {
        let remote = limiter(&spy, name, Rate::per_second(limit));
        let (per_window, mut longest) = ((limit / cost) as usize, 0);
        spy.notes().grants.clear();
        for step in 0..4 * per_window.max(100) as u64 {
            spy.notes().time = Some(start + step * 800_000 / per_window as u64);
            let _ = ask(&remote, cost).await;
            longest = longest
                .max(send::<usize>(&direct, &["STRLEN", &format!("streampace:v1:1:{name}")]).await);
        }
        assert!(
            longest <= 57 + 16 * (2 * per_window.min(1100) + 66),
            "{longest} bytes for {limit}"
        );
        assert_eq!(crate::fleet::busiest(&spy.notes().grants, 1000), per_window);
        assert!(spy.notes().grants.len() > 3 * per_window);
        assert!(send::<i64>(&direct, &["TTL", &format!("streampace:v1:1:{name}")]).await > 0);
    }
}

#[tokio::test]
async fn the_largest_numbers_are_exact_and_larger_ones_are_refused() {
    let server = Server::start();
    let (spy, years) = (Spy::new(server.connect().await), |n: u64| ms(n * 365 * 86_400_000));
    spy.notes().time = Some(tomorrow());
    let rate = Rate::new(1 << 52, years(49));
    for (name, rate, wait) in [
        ("a", rate, years(49)),
        ("b", rate.fixed_window(), years(49)),
        ("c", rate.smooth(1 << 52), Duration::from_micros(1)),
    ] {
        let remote = limiter(&spy, name, rate);
        assert_eq!((ask(&remote, (1 << 52) - 1).await, ask(&remote, 1).await), (Ok(()), Ok(())));
        assert_eq!(ask(&remote, 1).await, Err(Denied::RetryAfter(wait)));
    }
    let refusal = |rate| {
        streampace::redis::RedisLimiter::new(spy.clone(), "x", rate).unwrap_err().to_string()
    };
    assert_eq!(
        refusal(Rate::per_second((1 << 52) + 1)),
        "in Redis a limit or burst must be at most 2^52, but is 4503599627370497"
    );
    for rate in [
        Rate::new(1, years(51)),
        Rate::new(1, Duration::MAX).smooth(1),
        Rate::new(1, years(1)).smooth(51),
    ] {
        assert!(refusal(rate).contains("within 50 years"));
    }
}

#[tokio::test]
async fn smooth_makes_up_for_a_late_waiter_by_20_ms_at_most() {
    let server = Server::start();
    let (spy, start) = (Spy::new(server.connect().await), tomorrow());
    let remote = limiter(&spy, "a", Rate::per_second(100).smooth(1));
    spy.notes().time = Some(start);
    remote.acquire(1).await.unwrap();
    let mut waiter = Box::pin(remote.acquire(1));
    while spy.notes().requests < 3 {
        assert!(tokio::time::timeout(ms(1), &mut waiter).await.is_err());
    }
    tokio::time::sleep(ms(30)).await;
    spy.notes().time = Some(start + 25_000);
    waiter.await.unwrap();
    remote.acquire(1).await.unwrap();
    assert_eq!(
        ask(&remote, 1).await,
        Err(Denied::RetryAfter(ms(5))),
        "they were charged at 10 and 20"
    );
}
