//! How the client waits, on paused time, with a connection whose replies are given.

use crate::common::ms;
use crate::limiter;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use redis::aio::ConnectionLike;
use redis::{Arg, Cmd, Pipeline, RedisFuture, Value};
use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex};
use streampace::redis::{Outage, RedisLimiter};
use streampace::{Rate, prelude::*};
use tokio::time::Instant;

const GRANTED: i64 = -1;

/// Gives the script's replies in turn, and then is down.
#[derive(Clone, Default)]
struct Replies(Arc<Mutex<VecDeque<i64>>>);

impl ConnectionLike for Replies {
    fn req_packed_command<'a>(&'a mut self, command: &'a Cmd) -> RedisFuture<'a, Value> {
        // The verb follows the 25 bytes of one rate. A reservation is also told the key's state.
        let reserves =
            matches!(command.args_iter().last(), Some(Arg::Simple(it)) if it[25] == b'R');
        let with_state = |reply| Value::Array([reply, 0, 0, 0].map(Value::Int).into());
        let reply = self.0.lock().unwrap().pop_front();
        let reply = reply.map(if reserves { with_state } else { Value::Int });
        Box::pin(async { reply.ok_or(io::Error::from(ErrorKind::ConnectionRefused).into()) })
    }

    fn req_packed_commands<'a>(
        &'a mut self,
        _: &'a Pipeline,
        _: usize,
        _: usize,
    ) -> RedisFuture<'a, Vec<Value>> {
        panic!("a decision is one command")
    }

    fn get_db(&self) -> i64 {
        0
    }
}

fn falling_back_to(rate: Rate) -> RedisLimiter {
    limiter(&Replies::default(), "a", Rate::per_second(100)).outage(Outage::FallBack(rate))
}

#[tokio::test(start_paused = true)]
async fn the_fallback_treats_a_dear_item_as_a_local_limit_does() {
    for (drop_excess, expected) in
        [(false, &[(1, 0), (60, 1000), (1, 3000)][..]), (true, &[(1, 0), (1, 0)])]
    {
        let limited = stream::iter([1, 60, 1])
            .rate_limit_redis(falling_back_to(Rate::per_second(25)))
            .weighted(|n| *n);
        let (limited, start) =
            (if drop_excess { limited.drop_excess() } else { limited }, Instant::now());
        let timed = limited.map_ok(|cost| (cost, start.elapsed().as_millis()));
        assert_eq!(timed.try_collect::<Vec<_>>().await.unwrap(), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn a_call_too_dear_for_the_fallback_waits_for_redis() {
    let replies = Replies::default();
    let quota = limiter(&replies, "a", Rate::per_second(100))
        .outage(Outage::FallBack(Rate::per_second(25)));
    let mut call = std::pin::pin!(quota.acquire(30));
    assert!(tokio::time::timeout(ms(60_000), &mut call).await.is_err());
    replies.0.lock().unwrap().push_back(GRANTED);
    call.await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_smooth_fallback_is_not_capped_by_the_timer() {
    let (quota, start) = (falling_back_to(Rate::per_second(5000).smooth(1)), Instant::now());
    stream::iter(0..=10_000).rate_limit_redis(quota).try_collect::<Vec<_>>().await.unwrap();
    assert_eq!(start.elapsed(), ms(2000));
}

#[tokio::test(start_paused = true)]
async fn a_dear_item_that_is_refused_again_has_run_up_no_debt() {
    // Each wait is 1 µs, which tokio rounds up. The first retry needs no turn, and a turn is good
    // for two.
    let replies = Replies(Arc::new(Mutex::new([1, 1, 1, 1, GRANTED].into())));
    let (quota, start) = (limiter(&replies, "a", Rate::new(10, ms(400))), Instant::now());
    stream::iter([200]).rate_limit_redis(quota).weighted(|n| *n).try_next().await.unwrap();
    assert_eq!(start.elapsed(), ms(402));
}

/// When each of three requests is granted, if each is refused `refusals` times for 1 µs.
async fn granted_after(refusals: usize, request: impl AsyncFn(&RedisLimiter)) -> Vec<u128> {
    let replies = Replies::default();
    let (quota, start) = (limiter(&replies, "a", Rate::per_minute(10)), Instant::now());
    let mut times = Vec::new();
    for _ in 0..3 {
        replies.0.lock().unwrap().extend(std::iter::repeat_n(1, refusals).chain([GRANTED]));
        request(&quota).await;
        times.push(start.elapsed().as_millis());
    }
    times
}

#[tokio::test(start_paused = true)]
async fn a_waiter_asks_again_when_it_was_told_to_and_never_waits_long_for_a_turn() {
    let acquire = async |quota: &RedisLimiter| quota.acquire(9).await.unwrap();
    assert_eq!(granted_after(1, acquire).await, [1, 2, 3]);
    assert_eq!(granted_after(2, acquire).await, [2, 2003, 4004]);
}

#[tokio::test(start_paused = true)]
async fn estimates_do_not_use_up_the_turns_of_those_who_wait() {
    let reserve = async |quota: &RedisLimiter| drop(quota.reserve(9).await.unwrap());
    assert_eq!(granted_after(2, reserve).await, [2, 4, 6]);
}

#[tokio::test(start_paused = true)]
async fn a_stream_that_needs_no_round_trip_still_gives_way() {
    let mut free =
        stream::iter(0..).rate_limit_redis(falling_back_to(Rate::per_hour(1))).weighted(|_| 0);
    let mut run = || std::iter::from_fn(|| free.next().now_or_never()).take(70_000).count();
    assert_eq!([run(), run()], [65_536; 2]);
}
