//! A rolling upgrade: the client of commit e90e9c3 and this one, on one key.

use crate::common::ms;
use crate::server::Server;
use crate::spy::{Spy, without_clock};
use crate::strategies::config;
use crate::{ask, kinds, limiter, old, send, store, stored};
use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use redis::aio::ConnectionManager;
use std::time::Duration;
use streampace::Denied::{self, RetryAfter};
use streampace::redis::RedisLimiter;
use streampace::{ManualClock, RateLimiter};

const KEY: &str = "streampace:v1:1:a";
/// In 2096, so that stored bytes can hold it and the server expires nothing.
const START: u64 = 4_000_000_000_000_000;

/// Both clients, at 10 per second.
struct Pair {
    direct: ConnectionManager,
    spy: Spy,
    kind: u8,
    new: RedisLimiter,
}

impl Pair {
    async fn new(direct: &ConnectionManager, kind: usize) -> Self {
        send::<()>(direct, &["DEL", KEY]).await;
        let spy = Spy::new(direct.clone());
        spy.notes().time = Some(START);
        let new = limiter(&spy, "a", kinds(10, ms(1000))[kind]);
        Self { direct: direct.clone(), spy, kind: b"SFG"[kind], new }
    }

    fn at(&self, millis: u64) -> &Self {
        self.spy.notes().time = Some(START + millis * 1000);
        self
    }

    async fn old(&self, cost: u64) -> Result<(), Denied> {
        let now = self.spy.notes().time.unwrap();
        let mut command = redis::cmd("EVAL");
        command.arg(without_clock(old::SCRIPT)).arg(1).arg(KEY);
        command.arg(old::request(self.kind, 10, 1_000_000, cost));
        command.arg(now / 1_000_000).arg(now % 1_000_000);
        match command.query_async::<i64>(&mut self.direct.clone()).await.unwrap() {
            ..0 => Ok(()),
            0 => panic!("the old client cannot read the value"),
            wait => Err(RetryAfter(Duration::from_micros(wait as u64))),
        }
    }
}

#[tokio::test]
async fn bytes_stored_by_the_old_client_are_read_and_written_alike() {
    let server = Server::start();
    let direct = server.connect().await;
    let lines: Vec<_> = include_str!("old.hex").lines().collect();
    for (kind, wait) in [(0, 800), (1, 800), (2, 100)] {
        let bytes: Vec<u8> = (0..lines[kind].len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&lines[kind][at..at + 2], 16).unwrap())
            .collect();
        for is_old in [true, false] {
            let pair = Pair::new(&direct, kind).await;
            for (at, cost) in [(0, 3), (100, 4), (200, 2)] {
                pair.at(at);
                if is_old { pair.old(cost).await } else { ask(&pair.new, cost).await }.unwrap();
            }
            assert_eq!(stored(&direct, KEY).await, bytes, "kind {kind}, old: {is_old}");
        }
        let pair = Pair::new(&direct, kind).await;
        store(&direct, KEY, &bytes).await;
        assert_eq!(ask(&pair.at(200).new, 4).await, Err(RetryAfter(ms(wait))));
        assert_eq!(pair.new.remaining().await.unwrap(), [1, 1, 3][kind]);
    }
}

#[test]
fn old_and_new_clients_in_turn_act_as_one_limiter() {
    let (server, runtime) = (Server::start(), tokio::runtime::Runtime::new().unwrap());
    let direct = runtime.block_on(server.connect());
    let check = async |kind: usize, steps: Vec<(u64, u8, u64)>| {
        let (pair, clock, mut permit) = (Pair::new(&direct, kind).await, ManualClock::new(), None);
        let local = RateLimiter::new(kinds(10, ms(1000))[kind]).with_clock(clock.clone());
        for (gap, roll, cost) in steps {
            clock.advance(ms(gap));
            pair.at(clock.elapsed().as_millis() as u64);
            match roll {
                0..5 => prop_assert_eq!(pair.old(cost).await, local.try_acquire(cost)),
                5..7 => prop_assert_eq!(ask(&pair.new, cost).await, local.try_acquire(cost)),
                7 => {
                    local.charge(cost * 3);
                    pair.new.charge(cost * 3).await.unwrap();
                }
                _ => match permit.take() {
                    None => {
                        let (ours, theirs) =
                            (local.try_reserve(cost), pair.new.try_reserve(cost).await);
                        prop_assert_eq!(ours.is_ok(), theirs.is_ok());
                        permit = ours.ok().zip(theirs.ok());
                    }
                    Some((ours, theirs)) => {
                        ours.settle(cost - 1);
                        theirs.settle(cost - 1).await.unwrap();
                    }
                },
            }
        }
        Ok(())
    };
    let gap = prop_oneof![Just(0), 0..200_u64, (0..12_u64).prop_map(|n| n * 100)];
    let steps = proptest::collection::vec((gap, 0..13_u8, 1..7_u64), 0..60);
    TestRunner::new(config(150))
        .run(&(0..3_usize, steps), |(kind, steps)| runtime.block_on(check(kind, steps)))
        .unwrap_or_else(|error| panic!("{error:?}"));
}

#[tokio::test]
async fn an_old_client_honours_a_sliding_pause() {
    let server = Server::start();
    let pair = Pair::new(&server.connect().await, 0).await;
    pair.new.pause_for(ms(5000)).await.unwrap();
    assert_eq!(pair.at(1000).old(1).await, Err(RetryAfter(ms(4000))));
    pair.new.resume().await.unwrap();
    assert_eq!(pair.old(10).await, Ok(()));
    assert_eq!(ask(&pair.new, 1).await, Err(RetryAfter(ms(1000))));
}

#[tokio::test]
async fn an_old_client_ignores_other_pauses_and_keeps_them() {
    let server = Server::start();
    let direct = server.connect().await;
    for kind in [1, 2] {
        let pair = Pair::new(&direct, kind).await;
        pair.new.pause_for(ms(5000)).await.unwrap();
        assert_eq!(pair.at(1000).old(7).await, Ok(()));
        assert_eq!(ask(&pair.new, 1).await, Err(RetryAfter(ms(4000))));
        assert!(send::<u64>(&direct, &["EXPIRETIME", KEY]).await >= START / 1_000_000 + 5);
        pair.new.resume().await.unwrap();
        assert_eq!(pair.new.remaining().await.unwrap(), 3);
    }
}

#[tokio::test]
async fn an_old_client_goes_on_after_a_pause_has_run_out() {
    let server = Server::start();
    let direct = server.connect().await;
    for kind in 0..3 {
        let pair = Pair::new(&direct, kind).await;
        pair.old(2).await.unwrap();
        pair.new.pause_for(ms(300)).await.unwrap();
        // Enough stamps for the old script to cut off expired ones several times.
        for step in 0..300 {
            pair.at(1000 + step * 200).old(1).await.unwrap();
            if step % 50 == 0 {
                ask(&pair.new, 1).await.unwrap();
            }
        }
        let left = pair.new.remaining().await.unwrap();
        assert!(pair.old(left + 1).await.is_err() && pair.old(left).await.is_ok(), "kind {kind}");
    }
}
