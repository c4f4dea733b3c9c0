//! Work that is always ready leaves the page its turn.

use crate::page::{Messages, Timers, event, frame, sleep};
use crate::support::{HOUR, ms};
use futures_util::future::{self, Either, join, select};
use futures_util::{Stream, StreamExt, sink, stream};
use std::cell::Cell;
use std::pin::pin;
use std::time::Duration;
use streampace::{Batch, Pace, Rate, RateLimiter, prelude::*};
use wasm_bindgen_test::wasm_bindgen_test;
use web_time::Instant;

fn ample() -> Rate {
    Rate::per_second(1_000_000_000)
}

/// Ends `source` after a long time, so that a frozen page fails its test and not the whole run.
fn guarded<S: Stream>(source: S) -> impl Stream<Item = S::Item> {
    let start = Instant::now();
    source.take_while(move |_| future::ready(start.elapsed() < Duration::from_secs(15)))
}

fn flood() -> impl Stream<Item = u8> {
    guarded(stream::repeat(0))
}

async fn assert_page_lives(work: impl Future) {
    let page = async {
        for _ in 0..2 {
            frame().await;
            event().await;
        }
    };
    let is_alive = matches!(select(pin!(work), pin!(page)).await, Either::Right(_));
    assert!(is_alive, "the page got no frame or event while the work lasted");
}

#[wasm_bindgen_test]
async fn adapters_that_emit_nothing_give_way() {
    assert_page_lives(flood().debounce(HOUR).count()).await;
    assert_page_lives(flood().throttle(ms(10_000)).count()).await;
    assert_page_lives(flood().sample_every(ms(10_000)).count()).await;
    assert_page_lives(flood().debounce_by_key(HOUR, |n| *n).count()).await;
    assert_page_lives(flood().rate_limit(Rate::new(1, HOUR)).drop_excess().count()).await;
}

#[wasm_bindgen_test]
async fn adapters_that_emit_everything_give_way() {
    assert_page_lives(flood().throttle(Duration::ZERO).count()).await;
    assert_page_lives(flood().batch(10, HOUR).count()).await;
    assert_page_lives(flood().rate_limit(ample()).count()).await;
    assert_page_lives(flood().rate_limit_with(RateLimiter::new(ample())).count()).await;
}

#[wasm_bindgen_test]
async fn a_ticker_that_is_behind_gives_way() {
    assert_page_lives(guarded(Pace::hz(1e9).ticks().into_stream()).count()).await;
}

#[wasm_bindgen_test]
async fn a_sink_that_is_always_ready_gives_way() {
    assert_page_lives(flood().map(Ok).forward(sink::drain().rate_limit_sends(ample()))).await;
}

#[wasm_bindgen_test]
async fn a_wrapper_with_a_backlog_gives_way() {
    let echo = Batch::new(1, HOUR).wrap_each_async(async |ns: Vec<u32>| ns);
    let calls: Vec<_> = (0..1000).map(|n| echo.call(n)).collect();
    let messages = Messages::new();
    let answers = future::join_all(calls).await;
    messages.restore();
    assert!(answers.into_iter().eq((0..1000).map(Ok)));
    assert!(messages.posted() > 0);
}

/// In a background tab each would take a second.
#[wasm_bindgen_test]
async fn giving_way_takes_no_timer() {
    let timers = Timers::new(0.0, f64::INFINITY);
    let count = stream::iter(0..10_000).throttle(Duration::ZERO).count().await;
    timers.restore();
    assert_eq!((count, timers.delays()), (10_000, vec![]));
}

/// If each posted its own message, each message would lead to two more.
#[wasm_bindgen_test]
async fn two_busy_adapters_in_one_task_build_no_backlog_of_messages() {
    sleep(0).await;
    let (messages, polls) = (Messages::new(), Cell::new(0));
    let busy = || stream::iter(0..50_000).throttle(Duration::ZERO).count();
    let mut both = pin!(join(busy(), busy()));
    let counted = future::poll_fn(|cx| {
        polls.set(polls.get() + 1);
        both.as_mut().poll(cx)
    });
    assert_eq!(counted.await, (50_000, 50_000));
    messages.restore();
    assert!(messages.posted() <= polls.get(), "{} for {} polls", messages.posted(), polls.get());
}
