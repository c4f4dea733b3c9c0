//! Timelines in `docs/semantics.md` and `docs/coming-from.md` about consumers and timers.

use crate::common::ms;
use futures::{FutureExt, StreamExt, channel::mpsc, stream};
use streampace::{Rate, RateLimiter, Throttle, prelude::*};
use tokio::time::{Instant, sleep};

#[tokio::test(start_paused = true)]
async fn after_a_dropped_next_the_consumer_counts_as_waiting() {
    let ((sender, receiver), start) = (mpsc::unbounded(), Instant::now());
    let mut kept = receiver.throttle(ms(100));
    sender.unbounded_send(0).unwrap();
    assert_eq!((kept.next().await, kept.next().now_or_never()), (Some(0), None));
    (1..=5000).for_each(|n| sender.unbounded_send(n).unwrap());
    sleep(ms(500)).await;
    assert_eq!(
        (kept.next().await, kept.next().await, start.elapsed()),
        (Some(1), Some(5000), ms(600))
    );
}

#[tokio::test(start_paused = true)]
async fn short_absences_add_up_over_keys() {
    let items = stream::iter("abcde".chars()).cycle().zip(stream::iter(0..50));
    let kept = items
        .throttle_by_key(ms(100), |(key, _)| *key)
        .then(|item| sleep(ms(30)).map(move |()| item));
    let numbers: Vec<_> = kept.map(|(_, n)| n).take(5).collect().await;
    assert!(numbers[..4] == [0, 1, 2, 3] && numbers[4] >= 45, "{numbers:?}");
}

#[tokio::test(start_paused = true)]
async fn a_cooldown_after_completion_starts_at_the_next_poll() {
    let (start, policy) = (Instant::now(), Throttle::new(ms(100)).after_completion());
    let mut kept = stream::iter("ab".chars()).throttle(policy);
    assert_eq!(kept.next().await, Some('a'));
    sleep(ms(40)).await;
    assert_eq!((kept.next().await, start.elapsed()), (Some('b'), ms(140)));
}

#[tokio::test(start_paused = true)]
async fn a_pause_outlasts_its_controls() {
    let mut kept = stream::iter([1]).throttle(ms(100));
    kept.control().pause();
    assert!(tokio::time::timeout(ms(60_000), kept.next()).await.is_err());
    kept.control().resume();
    assert_eq!(kept.next().await, Some(1));
}

#[tokio::test(start_paused = true)]
async fn only_a_smooth_rate_is_finer_than_the_timer() {
    let rate = Rate::new(1, ms(1) / 10);
    for (rate, took) in [(rate, 100), (rate.smooth(1), 10)] {
        let start = Instant::now();
        stream::iter(0..=100).rate_limit(rate).count().await;
        assert_eq!(start.elapsed(), ms(took));
    }
}

#[tokio::test(start_paused = true)]
async fn a_window_leaves_unused_what_the_next_item_does_not_fit_into() {
    let chunks = stream::repeat(16_384).rate_limit(Rate::per_second(40_000)).weighted(|n| *n);
    assert_eq!(chunks.take_until(sleep(ms(999))).fold(0, async |sum, n| sum + n).await, 32_768);
}

#[tokio::test(start_paused = true)]
async fn a_waiter_that_is_not_polled_is_passed() {
    let (limiter, start) = (RateLimiter::new(Rate::per_second(1)), Instant::now());
    limiter.try_acquire(1).unwrap();
    let mut absent = limiter.acquire(1);
    assert_eq!((&mut absent).now_or_never(), None);
    limiter.acquire(1).await.unwrap();
    assert_eq!(start.elapsed(), ms(2100));
}
