//! Stream and sink adapters, and their controls.

use crate::support::{HOUR, assert_waited, ms, never_early};
use futures_channel::mpsc;
use futures_util::{FutureExt, SinkExt, StreamExt, future::join, stream};
use streampace::{
    Batch, Edges, ManualClock, PortableClock, Rate, RateLimiter, Throttle, prelude::*,
};
use wasm_bindgen_test::wasm_bindgen_test;
use web_time::Instant;

#[wasm_bindgen_test]
async fn a_throttle_holds_the_last_item_for_its_period() {
    assert_eq!(never_early(stream::iter([1, 2]).throttle(ms(30)), &[0, 30]).await, [1, 2]);
    let portable = stream::iter([1, 2]).throttle(ms(30)).with_clock(PortableClock::default());
    assert_eq!(never_early(portable, &[0, 30]).await, [1, 2]);
    let leading = stream::iter(1..=9).throttle(Throttle::new(HOUR).edges(Edges::Leading));
    assert_eq!(never_early(leading, &[0]).await, [1]);
}

#[wasm_bindgen_test]
async fn a_debounce_waits_for_quiet() {
    let open = || stream::iter([1]).chain(stream::pending());
    assert_eq!(never_early(open().debounce(ms(30)).take(1), &[30]).await, [1]);
    assert_eq!(never_early(stream::iter(1..=9).debounce(HOUR), &[0]).await, [9]);
}

#[wasm_bindgen_test]
async fn a_sample_waits_for_its_tick() {
    assert_eq!(never_early(stream::iter([1]).sample_every(ms(30)), &[30]).await, [1]);
}

#[wasm_bindgen_test]
async fn a_batch_closes_by_size_and_by_time() {
    assert_eq!(never_early(stream::iter(1..=4).batch(2, HOUR), &[0, 0]).await, [[1, 2], [3, 4]]);
    let open = stream::iter([1]).chain(stream::pending());
    assert_eq!(never_early(open.batch(2, ms(30)).take(1), &[30]).await, [[1]]);
}

#[wasm_bindgen_test]
async fn every_kind_of_rate_keeps_every_item() {
    let rate = Rate::new(2, ms(40));
    for (rate, due) in [
        (rate, [0, 0, 40, 40]),
        (rate.fixed_window(), [0, 0, 40, 40]),
        (rate.smooth(1), [0, 20, 40, 60]),
    ] {
        assert_eq!(never_early(stream::iter(1..=4).rate_limit(rate), &due).await, [1, 2, 3, 4]);
        let shared = stream::iter(1..=4).rate_limit_with(RateLimiter::new(rate));
        assert_eq!(never_early(shared, &due).await, [1, 2, 3, 4]);
    }
}

#[wasm_bindgen_test]
async fn keys_are_paced_apart() {
    let (items, key) = (|| stream::iter([10, 20, 11]), |n: &u32| n / 10);
    assert_eq!(never_early(items().throttle_by_key(ms(30), key), &[0, 0, 30]).await, [10, 20, 11]);
    let limited = items().rate_limit_by_key(Rate::new(1, ms(30)), key);
    assert_eq!(never_early(limited, &[0, 0, 30]).await, [10, 20, 11]);
    assert_eq!(items().debounce_by_key(HOUR, key).count().await, 2);
    assert_eq!(items().batch_by_key(Batch::new(9, HOUR), key).count().await, 2);
}

#[wasm_bindgen_test]
async fn an_error_passes_a_held_item() {
    let results = stream::iter([Ok(1), Err("lost")]).try_debounce(HOUR);
    assert_eq!(results.collect::<Vec<_>>().await, [Err("lost"), Ok(1)]);
}

#[wasm_bindgen_test]
async fn a_sink_sends_each_message_in_its_turn() {
    let (sender, received) = mpsc::unbounded();
    let send =
        stream::iter([1, 2, 3]).map(Ok).forward(sender.rate_limit_sends(Rate::new(1, ms(30))));
    assert_eq!(join(never_early(received, &[0, 30, 60]), send).await, (vec![1, 2, 3], Ok(())));
}

#[wasm_bindgen_test]
async fn a_control_steers_what_is_held() {
    let (mut sender, source) = mpsc::unbounded();
    let mut debounced = source.debounce(HOUR);
    let control = debounced.control();
    let mut hold = async |item, debounced: &mut (dyn stream::Stream<Item = u8> + Unpin)| {
        sender.send(item).await.unwrap();
        assert_eq!(debounced.next().now_or_never(), None);
    };

    hold(1, &mut debounced).await;
    assert!(control.stats().next_deadline().unwrap() > Instant::now() + HOUR / 2);
    control.flush();
    assert_eq!(debounced.next().await, Some(1));

    hold(2, &mut debounced).await;
    control.cancel();
    let start = Instant::now();
    hold(3, &mut debounced).await;
    control.set_period(ms(30));
    assert_eq!(debounced.next().await, Some(3));
    assert_waited(start, 30);

    control.pause();
    hold(4, &mut debounced).await;
    crate::page::sleep(60).await;
    assert_eq!(debounced.next().now_or_never(), None);
    control.resume();
    assert_eq!(debounced.next().await, Some(4));

    control.close();
    assert_eq!(debounced.next().await, None);
    let stats = control.stats();
    assert_eq!((stats.received(), stats.emitted(), stats.dropped()), (4, 3, 1));
}

#[wasm_bindgen_test]
fn a_manual_clock_is_exact() {
    let clock = ManualClock::new();
    let mut throttled = stream::iter(1..=9).throttle(HOUR).with_clock(clock.clone());
    for (step, next) in [(ms(0), Some(1)), (ms(0), None), (HOUR - ms(1), None), (ms(1), Some(9))] {
        clock.advance(step);
        assert_eq!(throttled.next().now_or_never(), next.map(Some));
    }
}
