//! The script against the local state machine, on the same timelines.

use crate::common::case::{Kind, Limit, Op, Output, Quota, recorded};
use crate::common::ms;
use crate::server::Server;
use crate::spy::{STRICT, Spy};
use crate::strategies::config;
use crate::{ask, every_operation, limiter, limiter_of, send, tomorrow};
use futures::{FutureExt, StreamExt, stream};
use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use std::cell::Cell;
use std::time::Duration;
use streampace::redis::Error;
use streampace::{Denied, ManualClock, Rate, RateLimiter, prelude::*};

fn in_micros(denied: Denied) -> Denied {
    match denied {
        Denied::RetryAfter(wait) => {
            Denied::RetryAfter(Duration::from_micros(wait.as_nanos().div_ceil(1000) as u64))
        }
        denied => denied,
    }
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Acquire(u64),
    Reserve(u64),
    Settle { permit: usize, actual: u64 },
    Charge(u64),
    Pause(u64),
    Resume,
}

/// Each step comes after a gap in microseconds.
fn steps() -> impl Strategy<Value = Vec<(u64, Step)>> {
    let cost = || prop_oneof![3 => 0..4_u64, 1 => 0..14_u64];
    let step = prop_oneof![
        4 => cost().prop_map(Step::Acquire),
        6 => cost().prop_map(Step::Reserve),
        5 => (0..4_usize, cost()).prop_map(|(permit, actual)| Step::Settle { permit, actual }),
        1 => (0..30_u64).prop_map(Step::Charge),
        1 => (0..30_u64).prop_map(Step::Pause),
        1 => Just(Step::Resume),
    ];
    let gap = prop_oneof![Just(0), 0..3000_u64, (0..20_u64).prop_map(|n| n * 1000)];
    proptest::collection::vec((gap, step), 0..60)
}

/// A smooth rate's spacing is whole milliseconds, so that a refund needs no rounding.
fn limits() -> impl Strategy<Value = Vec<Limit>> {
    let kind =
        prop_oneof![Just(Kind::Sliding), Just(Kind::Fixed), (1..9_u64).prop_map(Kind::Smooth)];
    let limit = (1..12_u64, 1..40_u64, kind, prop::bool::weighted(0.25)).prop_map(
        |(limit, window, kind, is_unweighted)| {
            let is_smooth = matches!(kind, Kind::Smooth(_));
            let window = if is_smooth { window.next_multiple_of(limit) } else { window };
            Limit { quota: Quota { limit, window, kind }, is_unweighted }
        },
    );
    proptest::collection::vec(limit, 1..4)
}

#[test]
fn quotas_get_the_local_answers() {
    let (server, runtime) = (Server::start(), tokio::runtime::Runtime::new().unwrap());
    let (spy, cases) = (Spy::new(runtime.block_on(server.connect())), Cell::new(0));
    let check = async |limits: Vec<Limit>, steps: Vec<(u64, Step)>| {
        let rates: Vec<_> = limits.iter().map(|limit| limit.rate()).collect();
        let is_smooth = limits.iter().any(|limit| matches!(limit.quota.kind, Kind::Smooth(_)));
        let (clock, start, mut permits) = (ManualClock::new(), tomorrow(), Vec::new());
        let local = RateLimiter::all(rates.clone()).with_clock(clock.clone());
        let remote = limiter_of(&spy, &cases.replace(cases.get() + 1).to_string(), &rates);
        for (gap, step) in steps {
            clock.advance(Duration::from_micros(gap));
            spy.notes().time = Some(start + clock.elapsed().as_micros() as u64);
            let requests = spy.notes().requests;
            match step {
                Step::Acquire(cost) => {
                    let expected = local.try_acquire(cost).map_err(in_micros);
                    prop_assert_eq!(ask(&remote, cost).await, expected);
                }
                Step::Reserve(cost) => {
                    match (local.try_reserve(cost), remote.try_reserve(cost).await) {
                        (Ok(ours), Ok(theirs)) => {
                            prop_assert_eq!(theirs.remaining(), ours.remaining());
                            permits.push((ours, theirs));
                        }
                        (Err(ours), Err(Error::Denied(theirs))) => {
                            prop_assert_eq!(theirs, in_micros(ours));
                        }
                        answers => prop_assert!(false, "{answers:?}"),
                    }
                }
                Step::Settle { .. } if permits.is_empty() => {}
                Step::Settle { permit, actual } => {
                    // Only in the order of their grants are smooth refunds exact.
                    let (ours, theirs) =
                        permits.remove(if is_smooth { 0 } else { permit % permits.len() });
                    ours.settle(actual);
                    theirs.settle(actual).await.unwrap();
                }
                Step::Charge(cost) => {
                    local.charge(cost);
                    remote.charge(cost).await.unwrap();
                }
                Step::Pause(millis) => {
                    local.pause_for(ms(millis));
                    remote.pause_for(ms(millis)).await.unwrap();
                }
                Step::Resume => {
                    local.resume();
                    remote.resume().await.unwrap();
                }
            }
            prop_assert!(spy.notes().requests <= requests + 1, "{step:?} is not one round trip");
            let remaining = remote.remaining().await.unwrap();
            prop_assert_eq!(remaining, local.stats().remaining(), "after {:?}", step);
        }
        Ok(())
    };
    TestRunner::new(config(300))
        .run(&(limits(), steps()), |(limits, steps)| runtime.block_on(check(limits, steps)))
        .unwrap_or_else(|error| panic!("{error:?}"));
}

#[test]
fn smooth_refunds_in_any_order_never_free_more_than_local_ones() {
    let (server, runtime) = (Server::start(), tokio::runtime::Runtime::new().unwrap());
    let (spy, cases) = (Spy::new(runtime.block_on(server.connect())), Cell::new(0));
    let check = async |rate: Rate, steps: Vec<(u64, Step)>| {
        let (clock, start, mut permits) = (ManualClock::new(), tomorrow(), Vec::new());
        let local = RateLimiter::new(rate).with_clock(clock.clone());
        let remote = limiter(&spy, &cases.replace(cases.get() + 1).to_string(), rate);
        for (gap, step) in steps {
            clock.advance(Duration::from_micros(gap));
            spy.notes().time = Some(start + clock.elapsed().as_micros() as u64);
            match step {
                Step::Acquire(cost) | Step::Reserve(cost) => match remote.try_reserve(cost).await {
                    Ok(theirs) => {
                        let ours = local.try_reserve(cost);
                        prop_assert!(ours.is_ok(), "only Redis granted {cost}: {ours:?}");
                        permits.push((ours.unwrap(), theirs));
                    }
                    Err(error) => prop_assert!(matches!(error, Error::Denied(_)), "{error}"),
                },
                Step::Settle { permit, actual } if !permits.is_empty() => {
                    let (ours, theirs) = permits.remove(permit % permits.len());
                    ours.settle(actual);
                    theirs.settle(actual).await.unwrap();
                }
                _ => {}
            }
            prop_assert!(remote.remaining().await.unwrap() <= local.stats().remaining());
        }
        Ok(())
    };
    TestRunner::new(config(150))
        .run(&(1..12_u64, 1..80_u64, 1..20_u64, steps()), |(limit, window, burst, steps)| {
            runtime.block_on(check(Rate::new(limit, ms(window)).smooth(burst), steps))
        })
        .unwrap_or_else(|error| panic!("{error:?}"));
}

#[tokio::test]
async fn redis_is_handed_only_integers_that_the_script_formatted() {
    let server = Server::start();
    let direct = server.connect().await;
    let careless = redis::cmd("EVAL")
        .arg(STRICT.to_owned() + "return redis.call('EXPIREAT', 'a', 1800000000)")
        .arg(0)
        .exec_async(&mut direct.clone())
        .await;
    assert!(careless.unwrap_err().to_string().contains("an unformatted number for EXPIREAT"));

    // Whenever it sets the time, the spy makes the script strict.
    let (spy, round) = (Spy::new(direct.clone()), tomorrow().next_multiple_of(10_u64.pow(14)));
    spy.notes().time = Some(round - 1_000_000);
    limiter(&spy, "a", Rate::per_second(1)).try_acquire(1).await.unwrap();
    let expiry = send::<u64>(&direct, &["EXPIRETIME", "streampace:v1:1:a"]).await;
    assert_eq!(expiry, round / 1_000_000);
    every_operation(|name, rates| limiter_of(&spy, name, rates)).await.unwrap();
}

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
            let expected = local.try_acquire(cost).map_err(in_micros);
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
