//! Overall limits, tiers, and the limiter of one key.

use crate::common::ms;
use crate::grants::granted_at;
use futures::{FutureExt, StreamExt, stream};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use streampace::{Denied, KeyedRateLimiter, ManualClock, Rate, prelude::*};

fn keyed(rate: Rate) -> (KeyedRateLimiter<char>, ManualClock) {
    let clock = ManualClock::new();
    (KeyedRateLimiter::new(rate).with_clock(clock.clone()), clock)
}

#[test]
fn shared_and_boxed_strings_are_looked_up_by_str() {
    let rate = Rate::per_hour(1);
    let (shared, boxed) =
        (KeyedRateLimiter::<Arc<str>>::new(rate), KeyedRateLimiter::<Box<str>>::new(rate));
    assert_eq!((shared.try_acquire("a", 1), boxed.try_acquire("a", 1)), (Ok(()), Ok(())));
    assert!(
        shared.try_acquire(&Arc::from("a"), 1).is_err()
            && boxed.for_key("a").try_acquire(1).is_err()
    );
}

#[test]
fn a_key_type_that_is_left_open_is_the_owned_form() {
    let limiter = KeyedRateLimiter::new(Rate::per_hour(1));
    assert_eq!(limiter.try_acquire("a", 1), Ok(()));
    assert!(std::any::type_name_of_val(&limiter).ends_with("String>"));
}

#[tokio::test(start_paused = true)]
async fn a_grant_needs_its_key_and_the_overall_limit() {
    let (each, all) = (Rate::new(1, ms(500)), Rate::new(2, ms(1000)));
    let limiter = KeyedRateLimiter::new(each).overall(all);
    let keys = ['b', 'c', 'a', 'a'].map(|key| limiter.for_key(&key));
    assert_eq!(granted_at(keys.each_ref().map(|key| (key, 0, 1))).await, [0, 0, 1000, 1500]);

    let start = tokio::time::Instant::now();
    let items = stream::iter("bcaa".chars()).rate_limit_by_key(each, |key| *key).overall(all);
    let came: Vec<_> = items.map(|key| (key, start.elapsed().as_millis())).collect().await;
    assert_eq!(came, [('b', 0), ('c', 0), ('a', 1000), ('a', 1500)]);
}

#[tokio::test(start_paused = true)]
async fn a_key_that_waits_for_itself_holds_up_no_other() {
    let limiter = KeyedRateLimiter::new(Rate::per_second(1)).overall(Rate::new(1, ms(100)));
    let [a, b, c] = ['a', 'b', 'c'].map(|key| limiter.for_key(&key));
    let requests = [(&a, 0, 1), (&a, 0, 1), (&b, 10, 1), (&c.with_priority(1), 20, 1)];
    assert_eq!(granted_at(requests).await, [0, 1000, 200, 100]);
}

#[test]
fn a_refusal_charges_neither_limit() {
    let (limiter, clock) = keyed(Rate::per_hour(1));
    let limiter = limiter.overall(Rate::per_second(2));
    assert_eq!(
        ['a', 'a', 'b', 'c'].map(|key| limiter.try_acquire(&key, 1).is_ok()),
        [true, false, true, false]
    );
    clock.advance(ms(1000));
    assert_eq!(limiter.try_acquire(&'c', 1), Ok(()));
}

#[test]
fn keys_with_a_tier_are_forgotten_and_asked_again() {
    static LIMIT: AtomicU64 = AtomicU64::new(3);
    let (limiter, clock) = keyed(Rate::per_second(1));
    let limiter = limiter.max_keys(2).rate_for(|_| Rate::per_second(LIMIT.load(Ordering::Relaxed)));
    for key in 'a'..='z' {
        assert_eq!(limiter.try_acquire(&key, 3), Ok(()));
        clock.advance(ms(500));
    }
    LIMIT.store(9, Ordering::Relaxed);
    assert_eq!(['y', 'z'].map(|key| limiter.stats(&key).remaining()), [9, 0]);
    assert_eq!(limiter.live_keys(), 1);
}

#[test]
fn what_a_key_spent_stays_spent_through_a_rate_of_its_own() {
    let (limiter, _clock) = keyed(Rate::per_second(50).smooth(50));
    limiter.try_acquire(&'a', 45).unwrap();
    limiter.set_key_rate(&'a', Rate::per_second(5).smooth(5)).unwrap();
    limiter.clear_key_rate(&'a');
    assert_eq!(limiter.stats(&'a').remaining(), 5);
}

#[test]
fn a_new_common_rate_of_another_kind_reaches_every_key() {
    let (limiter, _clock) = keyed(Rate::per_second(10));
    limiter.try_acquire(&'a', 4).unwrap();
    limiter.set_rate(Rate::per_second(10).smooth(10));
    assert_eq!(
        [6, 1].map(|cost| limiter.try_acquire(&'a', cost)),
        [Ok(()), Err(Denied::RetryAfter(ms(100)))]
    );
}

#[test]
fn the_pause_of_one_key_outlives_its_handle() {
    let (limiter, clock) = keyed(Rate::per_second(1));
    limiter.for_key(&'a').pause_for(ms(30_000));
    clock.advance(ms(10_000));
    assert_eq!((limiter.live_keys(), limiter.try_acquire(&'b', 1)), (1, Ok(())));
    limiter.resume();
    assert_eq!(limiter.try_acquire(&'a', 1), Err(Denied::RetryAfter(ms(20_000))));
    limiter.for_key(&'a').resume();
    assert_eq!(limiter.try_acquire(&'a', 1), Ok(()));
}

#[test]
fn a_permit_that_outlives_its_key_frees_nothing() {
    let (limiter, clock) = keyed(Rate::per_second(10));
    let old = limiter.for_key(&'a').try_reserve(10).unwrap();
    clock.advance(ms(1000));
    assert_eq!(limiter.live_keys(), 0);
    let new = limiter.for_key(&'a').try_reserve(10).unwrap();
    old.settle(0);
    assert_eq!(limiter.stats(&'a').remaining(), 0);
    new.settle(4);
    assert_eq!(limiter.stats(&'a').remaining(), 6);
}

#[tokio::test(start_paused = true)]
async fn closing_a_key_ends_its_streams_only() {
    let limiter = KeyedRateLimiter::new(Rate::per_second(1));
    let idle =
        |key| tokio::spawn(stream::pending::<()>().rate_limit_with(limiter.for_key(&key)).count());
    let (a, mut b) = (idle('a'), idle('b'));
    tokio::time::sleep(ms(1)).await;
    limiter.for_key(&'a').close();
    assert_eq!(a.await.unwrap(), 0);
    tokio::time::sleep(ms(1)).await;
    assert!((&mut b).now_or_never().is_none());
    assert_eq!(limiter.try_acquire(&'a', 1), Err(Denied::Closed));
    limiter.reset_key(&'a');
    assert_eq!(limiter.try_acquire(&'a', 1), Ok(()));
    limiter.close();
    assert_eq!(b.await.unwrap(), 0);
}

#[tokio::test(start_paused = true)]
async fn an_item_waits_for_room_in_a_full_table() {
    let limiter = KeyedRateLimiter::new(Rate::new(1, ms(250))).max_keys(1);
    limiter.try_acquire(&'a', 1).unwrap();
    let start = tokio::time::Instant::now();
    assert_eq!(limiter.for_key(&'b').acquire(1).await, Err(Denied::TooManyKeys));
    assert_eq!(stream::iter([7]).rate_limit_with(limiter.for_key(&'b')).next().await, Some(7));
    assert_eq!(start.elapsed(), ms(300));
}

#[cfg(feature = "quanta")]
#[test]
fn the_fast_clock_is_never_early() {
    let limiter =
        KeyedRateLimiter::new(Rate::new(1, ms(20))).with_clock(streampace::FastClock::default());
    let start = std::time::Instant::now();
    limiter.acquire_blocking(&1, 1).unwrap();
    futures::executor::block_on(limiter.acquire(&1, 1)).unwrap();
    limiter.acquire_blocking(&1, 1).unwrap();
    // Less the drift that its docs allow.
    assert!(start.elapsed() >= ms(40).mul_f64(0.9995));
}

#[tokio::test(start_paused = true)]
async fn a_smooth_overall_limit_is_not_capped_by_the_timer() {
    let (start, all) = (tokio::time::Instant::now(), Rate::per_second(10_000).smooth(1));
    stream::iter(0..=1000)
        .rate_limit_by_key(Rate::per_second(1), |n| *n)
        .overall(all)
        .count()
        .await;
    assert_eq!(start.elapsed(), ms(100));
}

#[tokio::test(start_paused = true)]
async fn waiting_behind_another_key_is_not_made_up_for() {
    let (start, each) = (tokio::time::Instant::now(), Rate::new(1, ms(5)).smooth(1).unweighted());
    let items = stream::iter([('a', 1), ('a', 0), ('a', 0), ('b', 1)])
        .rate_limit_by_key(each, |item| item.0);
    let items = items.weighted(|item| item.1).overall(Rate::new(1, ms(10)));
    let came: Vec<_> = items.map(|(key, _)| (key, start.elapsed().as_millis())).collect().await;
    assert_eq!(came, [('a', 0), ('b', 10), ('a', 10), ('a', 15)]);
}

#[test]
fn a_stream_keeps_its_place_when_given_another_handle_to_its_key() {
    for (key, first) in [('a', (Some(Some(1)), None)), ('b', (Some(Some(1)), Some(Ok(()))))] {
        let (limiter, clock) = keyed(Rate::new(1, ms(100)));
        limiter.try_acquire(&'a', 1).unwrap();
        let mut items = stream::iter([1]).rate_limit_with(limiter.for_key(&'a'));
        let mut behind = limiter.for_key(&'a').acquire(1);
        assert_eq!((items.next().now_or_never(), (&mut behind).now_or_never()), (None, None));
        items.control().set_policy(limiter.for_key(&key));
        clock.advance(ms(100));
        assert_eq!((items.next().now_or_never(), behind.now_or_never()), first);
    }
}

#[tokio::test(start_paused = true)]
async fn a_refund_from_another_key_gets_past_a_waiter_that_is_not_polled() {
    for (last_polled, refund, passes) in [(0, 1000, 1100), (400, 500, 1100)] {
        let limiter = KeyedRateLimiter::new(Rate::per_second(1000)).overall(Rate::per_hour(100));
        let (start, a) = (tokio::time::Instant::now(), limiter.for_key(&'a'));
        let permit = limiter.for_key(&'b').try_reserve(100).unwrap();
        let mut absent = Box::pin(a.acquire(1));
        assert!(tokio::time::timeout(ms(last_polled), &mut absent).await.is_err());
        let behind = tokio::spawn(a.acquire(1));
        tokio::time::sleep_until(start + ms(refund)).await;
        permit.settle(0);
        behind.await.unwrap().unwrap();
        assert_eq!(start.elapsed(), ms(passes));
    }
}

#[tokio::test(start_paused = true)]
async fn beside_another_limit_a_burst_of_two_milliseconds_gets_a_smooth_rate() {
    let (fast, loose) = (Rate::new(10, ms(1)).smooth(20), Rate::per_second(1_000_000));
    for (own, overall, items) in [(fast, loose, 4040), (loose, fast, 2020)] {
        let start = tokio::time::Instant::now();
        stream::iter(0..items).rate_limit_by_key(own, |n| n % 2).overall(overall).count().await;
        assert_eq!(start.elapsed(), ms(200));
        let limiter = KeyedRateLimiter::<u32>::new(own).overall(overall);
        let tasks = (0..items).map(|n| tokio::spawn(limiter.for_key(&(n % 2)).acquire(1)));
        futures::future::try_join_all(tasks).await.unwrap();
        assert_eq!(start.elapsed(), ms(400));
    }
    let (start, both) = (tokio::time::Instant::now(), streampace::RateLimiter::all([fast, loose]));
    futures::future::try_join_all((0..2020).map(|_| tokio::spawn(both.acquire(1)))).await.unwrap();
    assert_eq!(start.elapsed(), ms(200));
}

#[tokio::test(start_paused = true)]
async fn a_waiter_that_returns_before_its_overall_turn_has_its_place_and_holds_up_no_other_key() {
    for away in (50..1000).step_by(100) {
        let limiter =
            KeyedRateLimiter::new(Rate::per_minute(100)).overall(Rate::new(100, ms(10_000)));
        let (a, c) = (limiter.for_key(&'a'), limiter.for_key(&'c'));
        limiter.try_acquire(&'b', 100).unwrap();
        let (start, mut first) = (tokio::time::Instant::now(), Box::pin(a.acquire(60)));
        assert_eq!((&mut first).now_or_never(), None);
        let first = async {
            tokio::time::sleep(ms(away)).await;
            first.await.map(|()| start.elapsed())
        };
        let others = granted_at([(&a, 200, 60), (&c, 300, 40), (&c, 1000, 1)]);
        assert_eq!(
            tokio::join!(first, others),
            (Ok(ms(10_000)), vec![70_000, 10_000, 20_000]),
            "{away}"
        );
    }
}
