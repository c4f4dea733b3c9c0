//! Requests on one key that travel together.

use crate::common::ms;
use crate::server::Server;
use crate::spy::Spy;
use crate::strategies::config;
use crate::{ask, kinds, limiter, limiter_of, tomorrow};
use futures::FutureExt;
use futures::future::join_all;
use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use std::cell::Cell;
use streampace::Rate;
use streampace::redis::{Error, RedisLimiter};

/// What remains, if the operation tells.
async fn run(quota: &RedisLimiter, (roll, cost): (u8, u64)) -> Result<Option<u64>, String> {
    match roll {
        0..8 => quota.try_acquire(cost).await.map(|()| None),
        8..11 => quota.try_reserve(cost).await.map(|permit| Some(permit.remaining())),
        11 => quota.charge(cost).await.map(|()| None),
        12 => quota.pause_for(ms(cost)).await.map(|()| None),
        13 => quota.resume().await.map(|()| None),
        _ => quota.remaining().await.map(Some),
    }
    .map_err(|error| format!("{error:?}"))
}

#[test]
fn they_get_the_answers_they_would_get_one_by_one() {
    let server = Server::start();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let (spy, cases) = (Spy::new(runtime.block_on(server.connect())), Cell::new(0));
    let check = async |rates: Vec<Rate>, rounds: Vec<(u64, Vec<(u8, u64)>)>| {
        let (case, mut now) = (cases.replace(cases.get() + 1), tomorrow());
        let [single, joint] =
            ["a", "b"].map(|name| limiter_of(&spy, &format!("{name}{case}"), &rates));
        for (gap, requests) in rounds {
            now += gap * 1000;
            spy.notes().time = Some(now);
            let mut expected = Vec::new();
            for request in &requests {
                expected.push(run(&single, *request).await);
            }
            let answers = join_all(requests.iter().map(|request| run(&joint, *request))).await;
            prop_assert_eq!(answers, expected);
        }
        Ok(())
    };
    let rates = proptest::sample::subsequence(kinds(20, ms(70)).to_vec(), 1..=3);
    let requests = proptest::collection::vec((0..15_u8, 1..6_u64), 1..16);
    let rounds = proptest::collection::vec((0..60_u64, requests), 1..8);
    TestRunner::new(config(100))
        .run(&(rates, rounds), |(rates, rounds)| runtime.block_on(check(rates, rounds)))
        .unwrap_or_else(|error| panic!("{error:?}"));
}

#[tokio::test]
async fn many_tasks_on_one_key_make_few_round_trips() {
    let server = Server::start();
    let spy = Spy::new(server.connect().await);
    let users = limiter(&spy, "a", Rate::per_hour(100));
    let tasks = (0..256).map(|_| {
        let quota = users.for_key("one");
        tokio::spawn(async move { ask(&quota, 1).await.is_ok() })
    });
    let granted = join_all(tasks).await.into_iter().filter(|task| *task.as_ref().unwrap()).count();
    assert_eq!((granted, spy.notes().grants.len()), (100, 100));
    assert!(spy.notes().requests <= 16, "{}", spy.notes().requests);
}

#[tokio::test]
async fn a_request_that_is_dropped_or_never_polled_again_holds_up_no_other() {
    let server = Server::start();
    let direct = server.connect().await;
    for (name, is_dropped) in [("a", true), ("b", false)] {
        let quota = limiter(&direct, name, Rate::per_hour(100));
        quota.acquire(1).await.unwrap();
        let mut calls: Vec<_> = (0..6).map(|_| Box::pin(quota.try_acquire(1))).collect();
        for call in &mut calls {
            assert!(call.now_or_never().is_none());
        }
        let rest = calls.split_off(2);
        if is_dropped {
            calls.clear();
        }
        assert!(join_all(rest).await.iter().all(Result::is_ok), "dropped: {is_dropped}");
        assert!(join_all(calls).await.iter().all(Result::is_ok));
        let remaining = quota.remaining().await.unwrap();
        assert!((93..=if is_dropped { 95 } else { 93 }).contains(&remaining), "{remaining}");
    }
}

#[tokio::test]
async fn lost_replies_fail_every_request_and_charge_none_twice() {
    let server = Server::start();
    let spy = Spy::new(server.connect().await);
    let quota = limiter(&spy, "a", Rate::per_hour(100));
    quota.acquire(1).await.unwrap();
    spy.notes().replies_to_lose = usize::MAX;
    let hasty = quota.clone().timeout(ms(200));
    let answers = join_all((0..10).map(|_| hasty.try_acquire(1))).await;
    assert!(answers.iter().all(|answer| matches!(answer, Err(Error::Timeout(_)))), "{answers:?}");
    spy.notes().replies_to_lose = 0;
    assert!((89..99).contains(&quota.remaining().await.unwrap()));
}
