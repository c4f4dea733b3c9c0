//! What is allocated. One test, because the allocator counts the whole process.
#![cfg(feature = "tokio")]

#[path = "../benches/support/heap.rs"]
mod heap;

use futures::{Stream, StreamExt, stream};
use heap::{allocations, live_bytes};
use std::pin::pin;
use std::time::Duration;
use streampace::{Rate, prelude::*};

const TICK: Duration = Duration::from_millis(1);

/// Ten items every millisecond.
fn steady() -> impl Stream<Item = u64> {
    async_stream::stream! {
        for n in 0.. {
            if n % 10 == 0 {
                tokio::time::sleep(TICK).await;
            }
            yield n;
        }
    }
}

/// Allocations made for 100 outputs, once it has settled.
async fn per_hundred(adapter: impl Stream) -> usize {
    let mut adapter = pin!(adapter);
    adapter.as_mut().take(100).count().await;
    let before = allocations();
    adapter.take(100).count().await;
    allocations() - before
}

async fn none_per_item_and_one_per_batch() {
    assert_eq!(per_hundred(steady().throttle(5 * TICK)).await, 0);
    assert_eq!(per_hundred(steady().debounce(TICK)).await, 0);
    assert_eq!(per_hundred(steady().rate_limit(Rate::new(7, TICK))).await, 0);
    assert_eq!(per_hundred(steady().rate_limit(Rate::new(1, TICK).smooth(2))).await, 0);
    assert_eq!(per_hundred(steady().throttle_by_key(5 * TICK, |n| n % 7)).await, 0);
    assert_eq!(per_hundred(steady().batch(25, 100 * TICK)).await, 100);
    assert_eq!(per_hundred(steady().batch(usize::MAX, 5 * TICK)).await, 100);
}

async fn a_sliding_window_is_small_whatever_its_limit() {
    let before = live_bytes();
    let mut limited = stream::repeat(()).rate_limit(Rate::per_hour(50_000));
    for _ in 0..50_000 {
        limited.next().await;
        tokio::time::advance(TICK).await;
    }
    assert!(live_bytes() - before < 70_000, "{} bytes", live_bytes() - before);
}

async fn a_meter_is_small_at_any_rate() {
    let before = live_bytes();
    let mut meter = streampace::RateMeter::new(1000 * TICK);
    for _ in 0..3000 {
        (0..50).for_each(|_| meter.record(1));
        tokio::time::advance(TICK).await;
    }
    assert!(live_bytes() - before < 7000, "{} bytes", live_bytes() - before);
}

async fn calls_behind_a_slow_run_take_no_memory() {
    let stuck =
        streampace::Throttle::new(TICK).wrap_async(|_: [u8; 64]| std::future::pending::<()>());
    let first = (stuck.call([0; 64]), stuck.call_shared([0; 64]));
    tokio::time::sleep(TICK).await;
    let before = live_bytes();
    for n in 0..20_000 {
        if n % 2 == 0 {
            stuck.call([0; 64]);
        } else {
            assert!(futures::poll!(stuck.call_shared([0; 64])).is_pending());
        }
        tokio::time::advance(TICK).await;
    }
    assert!(live_bytes() <= before + 1000, "{} bytes more", live_bytes() - before);
    drop(first);
}

async fn memory_comes_back_after_a_spike_of_keys() {
    let before = live_bytes();
    let spike = stream::iter(0..50_000_u64).chain(stream::pending());
    let mut kept = spike.throttle_by_key(100 * TICK, |n| *n);
    kept.by_ref().take(50_000).count().await;
    assert!(live_bytes() - before <= 50_000 * 128);
    assert!(tokio::time::timeout(200 * TICK, kept.next()).await.is_err());
    assert!(live_bytes() - before < 8000, "{} bytes", live_bytes() - before);

    let before = live_bytes();
    let limiter = streampace::KeyedRateLimiter::new(Rate::per_second(1));
    (0..50_000_u64).for_each(|key| limiter.try_acquire(&key, 1).unwrap());
    assert!(live_bytes() - before <= 50_000 * 128);
    tokio::time::advance(3000 * TICK).await;
    (0..300).for_each(|_| _ = limiter.try_acquire(&0, 1));
    assert!(live_bytes() - before < 80_000, "{} bytes", live_bytes() - before);
}

async fn memory_comes_back_after_a_spike_of_keys_with_policies() {
    let before = live_bytes();
    let spike = stream::iter(0..50_000_u64).chain(stream::pending());
    let mut kept = spike.throttle_by_key(TICK, |n| *n).policy_for(|_| 100 * TICK);
    kept.by_ref().take(50_000).count().await;
    assert!(tokio::time::timeout(200 * TICK, kept.next()).await.is_err());
    assert!(live_bytes() - before < 8000, "{} bytes", live_bytes() - before);
}

async fn memory_comes_back_after_a_spike_of_calls() {
    let before = live_bytes();
    let save = streampace::Debounce::new(TICK).wrap_async_by_key(|n| *n, async |_: u32| ());
    save.pause();
    (0..20_000).for_each(|n| drop(save.call(n)));
    save.drain().await.unwrap();
    tokio::time::sleep(10 * TICK).await;
    assert!(live_bytes() - before < 20_000, "{} bytes", live_bytes() - before);
}

#[tokio::test(start_paused = true)]
async fn memory() {
    none_per_item_and_one_per_batch().await;
    a_sliding_window_is_small_whatever_its_limit().await;
    a_meter_is_small_at_any_rate().await;
    memory_comes_back_after_a_spike_of_keys().await;
    memory_comes_back_after_a_spike_of_keys_with_policies().await;
    memory_comes_back_after_a_spike_of_calls().await;
    calls_behind_a_slow_run_take_no_memory().await;
}
