//! Waits that `setTimeout` cannot express, and timers that fire late or early.

use crate::page::{Timers, sleep};
use crate::support::{HOUR, assert_waited, ms, never_early};
use futures_util::future::{Either, join, join_all, join5, select};
use futures_util::{FutureExt, StreamExt, stream};
use std::pin::pin;
use std::time::Duration;
use streampace::{Debounce, Pace, Rate, RateLimiter, prelude::*};
use wasm_bindgen_test::wasm_bindgen_test;
use web_time::Instant;

/// Whether any kind of wait of this length ends within 100 ms.
async fn ends_soon(wait: Duration) -> bool {
    let limiter = RateLimiter::new(Rate::new(1, wait));
    limiter.try_acquire(1).unwrap();
    let function = Debounce::new(wait).wrap_async(async |()| ());
    let waits = stream::FuturesUnordered::from_iter([
        stream::iter([1, 2]).throttle(wait).for_each(async |_| ()).boxed_local(),
        Pace::every(wait).ticks().into_stream().take(2).for_each(async |_| ()).boxed_local(),
        limiter.acquire(1).map(drop).boxed_local(),
        function.call(()).map(drop).boxed_local(),
    ]);
    let ended = matches!(select(waits.into_future(), pin!(sleep(100))).await, Either::Left(_));
    function.abort().await.unwrap();
    ended
}

#[wasm_bindgen_test]
async fn a_wait_beyond_32_bits_neither_ends_nor_spins() {
    for wait in [ms((1 << 31) + 50), ms((1 << 32) + 5), HOUR * 24 * 365 * 100] {
        let timers = Timers::new(0.0, f64::INFINITY);
        let ended = ends_soon(wait).await;
        timers.restore();
        assert!(!ended, "{wait:?}");
        let delays = timers.delays();
        assert_eq!(delays.len(), 4, "one timer for each wait: {delays:?}");
        assert!(delays.iter().all(|delay| (1e9..=i32::MAX.into()).contains(delay)), "{delays:?}");
    }
}

#[wasm_bindgen_test]
async fn an_endless_wait_sets_no_timer() {
    let timers = Timers::new(0.0, f64::INFINITY);
    let ended = ends_soon(Duration::MAX).await;
    timers.restore();
    assert_eq!((ended, timers.delays()), (false, vec![]));
}

/// As the longest timer does, in a wait that is longer still.
#[wasm_bindgen_test]
async fn a_timer_that_fires_early_is_set_again() {
    let timers = Timers::new(0.0, 5.0);
    assert!(!ends_soon(ms(1 << 33)).await);
    assert_eq!(never_early(stream::iter([1, 2]).throttle(ms(80)), &[0, 80]).await, [1, 2]);
    timers.restore();
}

#[wasm_bindgen_test]
async fn timers_slowed_to_a_second_lose_nothing() {
    let (start, timers) = (Instant::now(), Timers::new(1000.0, f64::INFINITY));
    let (rate, open) = (Rate::new(1, ms(50)), || stream::iter([1]).chain(stream::pending()));
    let limiter = RateLimiter::new(rate);
    let function = Debounce::new(ms(50)).wrap_async(async |n: u32| n);
    let ticks = Pace::every(ms(50)).ticks().for_duration(ms(200)).into_stream();
    let streams = join5(
        never_early(stream::iter([1, 2]).throttle(ms(50)), &[0, 50]),
        never_early(open().debounce(ms(50)).take(1), &[50]),
        never_early(open().batch(9, ms(50)).take(1), &[50]),
        never_early(stream::iter(1..=3).rate_limit(rate), &[0, 50, 100]),
        never_early(ticks.map(|tick| tick.index()), &[0, 50, 100, 150]),
    );
    let others = join(
        join_all([1, 1, 1].map(|cost| limiter.acquire(cost)))
            .inspect(|_| assert_waited(start, 100)),
        function.call(7).inspect(|_| assert_waited(start, 50)),
    );
    let ((throttled, debounced, batched, limited, ticks), (granted, answer)) =
        join(streams, others).await;
    timers.restore();
    assert!(!timers.delays().is_empty(), "the slow timers were not used");
    assert_eq!((throttled, debounced, batched), (vec![1, 2], vec![1], vec![vec![1]]));
    assert_eq!((limited, ticks), (vec![1, 2, 3], vec![0, 1, 2, 3]));
    assert_eq!((granted, answer), (vec![Ok(()); 3], Ok(7)));
}
