//! Limiters: plain, keyed, with permits, and on bytes.

use crate::support::{HOUR, assert_waited, ms};
use futures_util::future::{join, poll_fn};
use futures_util::{FutureExt, StreamExt, stream::FuturesUnordered};
use std::pin::Pin;
use streampace::{Denied, KeyedRateLimiter, Rate, RateLimiter, io::limit_writes};
use tokio::io::AsyncWrite;
use wasm_bindgen_test::wasm_bindgen_test;
use web_time::Instant;

#[wasm_bindgen_test]
async fn waiters_are_served_in_order() {
    let (start, limiter) = (Instant::now(), &RateLimiter::new(Rate::new(1, ms(30))));
    let waiter = async |place: u64| {
        limiter.acquire(1).await.unwrap();
        assert_waited(start, 30 * place);
        place
    };
    let waiters: FuturesUnordered<_> = (0..4).map(waiter).collect();
    assert_eq!(waiters.collect::<Vec<_>>().await, [0, 1, 2, 3]);
}

#[wasm_bindgen_test]
async fn a_limiter_refuses_pauses_and_closes() {
    let limiter = RateLimiter::new(Rate::new(1, HOUR));
    let start = Instant::now();
    limiter.pause_for(ms(30));
    assert_eq!(limiter.acquire(1).await, Ok(()));
    assert_waited(start, 30);
    assert!(matches!(limiter.try_acquire(1), Err(Denied::RetryAfter(wait)) if wait <= HOUR));
    assert_eq!(join(limiter.acquire(1), async { limiter.close() }).await.0, Err(Denied::Closed));
}

#[wasm_bindgen_test]
async fn each_key_has_its_own_budget() {
    let limiter = KeyedRateLimiter::<u32>::new(Rate::new(1, HOUR)).overall(Rate::new(1, ms(30)));
    let start = Instant::now();
    assert_eq!(join(limiter.acquire(&1, 1), limiter.acquire(&2, 1)).await, (Ok(()), Ok(())));
    assert_waited(start, 30);
    assert_eq!(limiter.for_key(&1).acquire(1).now_or_never(), None);
    assert_eq!(limiter.live_keys(), 2);
}

#[wasm_bindgen_test]
fn many_keys_are_kept_apart() {
    let limiter = KeyedRateLimiter::<u32>::new(Rate::new(1, HOUR));
    let passed = || (0..5000).filter(|key| limiter.try_acquire(key, 1).is_ok()).count();
    assert_eq!([passed(), passed()], [5000, 0]);
}

#[wasm_bindgen_test]
async fn a_refund_lets_a_waiter_pass() {
    let limiter = RateLimiter::new(Rate::new(100, HOUR));
    let permit = limiter.reserve(80).await.unwrap();
    assert!(limiter.try_reserve(70).is_err());
    assert_eq!(join(limiter.acquire(70), async { permit.settle(30) }).await.0, Ok(()));
    assert!(limiter.try_acquire(1).is_err());
}

#[wasm_bindgen_test]
async fn bytes_wait_for_room() {
    let (start, mut writer) = (Instant::now(), limit_writes(Vec::new(), Rate::new(10, ms(30))));
    for due in [0, 30, 60] {
        let written = poll_fn(|cx| Pin::new(&mut writer).poll_write(cx, &[7; 25])).await;
        assert_eq!(written.unwrap(), 10);
        assert_waited(start, due);
    }
    assert_eq!(writer.into_inner(), [7; 30]);
}
