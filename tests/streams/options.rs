//! `bypass`, `flush_on`, `merge`, `policy_for`, `pull_on_turn` and `sample_every`.

use crate::common::ms;
use futures::{FutureExt, Stream, StreamExt, stream};
use std::fmt::Debug;
use streampace::{Batch, Rate, RateLimiter, prelude::*};
use tokio::time::{Instant, sleep, sleep_until};

/// Each item at its millisecond. It ends with the last.
fn timed<T, const N: usize>(items: [(T, u64); N]) -> impl Stream<Item = T> {
    let start = Instant::now();
    stream::iter(items).then(move |(item, at)| sleep_until(start + ms(at)).map(|()| item))
}

async fn timeline(items: impl Stream<Item: Debug>) -> String {
    let start = Instant::now();
    let each = items.map(|item| format!("{item:?}@{}", start.elapsed().as_millis()));
    each.collect::<Vec<_>>().await.join(" ").replace(['\'', '"'], "")
}

#[tokio::test(start_paused = true)]
async fn a_bypassed_item_leaves_the_timer_and_the_held_item_alone() {
    let frames = || timed([('a', 0), ('b', 30), ('P', 60)]);
    assert_eq!(
        timeline(frames().throttle(ms(200)).bypass(|frame| *frame == 'P')).await,
        "a@0 P@60 b@200"
    );
    let open = frames().chain(timed([('c', 500)]));
    assert_eq!(
        timeline(open.debounce(ms(100)).bypass(|frame| *frame == 'P')).await,
        "P@60 b@130 c@500"
    );
}

#[tokio::test(start_paused = true)]
async fn a_flushing_item_follows_what_was_held() {
    let frames = timed([('a', 0), ('b', 30), ('C', 60), ('d', 70)]).map(Ok::<_, ()>);
    let kept = frames.try_throttle(ms(200)).bypass(|_| false).flush_on(|frame| *frame == Ok('C'));
    assert_eq!(timeline(kept.map(Result::unwrap)).await, "a@0 b@60 C@60 d@260");

    let results = timed([(Ok(1), 0), (Ok(2), 10), (Err('e'), 20)]);
    let kept = results.try_debounce_by_key(ms(100), |n| *n).flush_on(Result::is_err);
    assert_eq!(timeline(kept).await, "Ok(1)@20 Ok(2)@20 Err(e)@20");
}

#[tokio::test(start_paused = true)]
async fn an_item_that_waits_behind_a_flush_can_be_taken_back() {
    let mut kept = stream::iter("abC".chars()).debounce(ms(100)).flush_on(char::is_ascii_uppercase);
    assert_eq!(
        (kept.next().await, kept.take_held(), kept.next().await),
        (Some('b'), Some('C'), None)
    );

    let mut kept = stream::iter([Ok(1), Err('e')]).try_debounce(ms(100)).flush_on(Result::is_err);
    assert_eq!(
        (kept.next().await, kept.take_held(), kept.next().await),
        (Some(Ok(1)), None, Some(Err('e')))
    );
}

#[tokio::test(start_paused = true)]
async fn on_a_batch_the_flushing_item_is_the_last() {
    let rows = || timed([(1, 0), (2, 10), (9, 20), (4, 30)]);
    assert_eq!(
        timeline(rows().batch(10, ms(100)).flush_on(|row| *row == 9)).await,
        "[1, 2, 9]@20 [4]@30"
    );
    let by_key =
        rows().batch_by_key(Batch::new(10, ms(100)), |row| row % 2).flush_on(|row| *row == 9);
    assert_eq!(timeline(by_key).await, "(1, [1, 9])@20 (0, [2, 4])@30");
}

#[tokio::test(start_paused = true)]
async fn merging_loses_nothing_for_a_slow_consumer() {
    let deltas = || timed([((), 0); 1]).flat_map(|()| stream::iter(1..=5000_u64));
    let add = |held: &mut u64, new| *held += new;
    for kept in [
        deltas().throttle(ms(100)).merge(add).boxed(),
        deltas().debounce(ms(100)).merge(add).boxed(),
        deltas().sample_every(ms(100)).merge(add).boxed(),
        deltas().throttle_by_key(ms(100), |n| n % 7).merge(add).boxed(),
    ] {
        let outputs: Vec<u64> = kept.then(|sum| sleep(ms(500)).map(move |()| sum)).collect().await;
        assert_eq!(outputs.iter().sum::<u64>(), 5000 * 5001 / 2);
        assert!(outputs.len() <= 14);
    }
}

#[tokio::test(start_paused = true)]
async fn an_empty_merge_keeps_the_first_of_a_burst() {
    let burst = timed([('a', 0), ('b', 30), ('c', 400)]);
    assert_eq!(timeline(burst.debounce(ms(100)).merge(|_, _| ())).await, "a@130 c@400");
}

#[tokio::test(start_paused = true)]
async fn each_key_follows_its_own_policy() {
    let items = || timed([("a1", 0), ("b1", 0), ("a2", 10), ("b2", 10), ("z1", 900)]);
    let key = |item: &&str| item.starts_with('a');
    let wait = |is_a: &bool| ms(if *is_a { 300 } else { 100 });
    assert_eq!(
        timeline(items().throttle_by_key(ms(1), key).policy_for(wait)).await,
        "a1@0 b1@0 b2@100 a2@300 z1@900"
    );
    assert_eq!(
        timeline(items().debounce_by_key(ms(1), key).policy_for(wait)).await,
        "b2@110 a2@310 z1@900"
    );
    let limited =
        items().rate_limit_by_key(Rate::per_hour(9), key).policy_for(|key| Rate::new(1, wait(key)));
    assert_eq!(timeline(limited).await, "a1@0 b1@0 b2@100 a2@300 z1@900");
    let batches =
        items().batch_by_key(Batch::new(1, ms(1)), key).policy_for(|key| Batch::new(9, wait(key)));
    assert_eq!(
        timeline(batches.map(|(_, batch)| batch)).await,
        "[b1, b2]@100 [a1, a2]@300 [z1]@900"
    );
}

#[tokio::test(start_paused = true)]
async fn a_new_answer_changes_the_policy_of_a_live_key() {
    let mut periods = [100, 100, 300].into_iter().map(ms);
    let kept = timed([('a', 0), ('b', 10), ('c', 20)]).throttle_by_key(ms(1), |_| ());
    assert_eq!(timeline(kept.policy_for(|()| periods.next().unwrap())).await, "a@0 c@300");
}

#[tokio::test(start_paused = true)]
async fn a_key_that_passes_everything_loses_nothing_to_a_slow_consumer() {
    let kept =
        stream::iter(0..10).throttle_by_key(ms(1), |n| n % 2).policy_for(|odd| ms(*odd * 100));
    let outputs: Vec<u64> = kept.then(|n| sleep(ms(500)).map(move |()| n)).collect().await;
    assert!(outputs.iter().copied().filter(|n| n % 2 == 0).eq([0, 2, 4, 6, 8]), "{outputs:?}");
    assert!(outputs.contains(&9));
}

#[tokio::test(start_paused = true)]
async fn pulling_on_turn_reads_nothing_early() {
    let rate = Rate::per_second(1);
    let readings = || {
        let start = Instant::now();
        stream::repeat_with(move || start.elapsed().as_millis()).take(3)
    };
    assert_eq!(timeline(readings().rate_limit(rate)).await, "0@0 0@1000 1000@2000");
    assert_eq!(
        timeline(readings().rate_limit(rate).pull_on_turn()).await,
        "0@0 1000@1000 2000@2000"
    );
    let shared = readings().rate_limit_with(RateLimiter::new(rate)).pull_on_turn();
    assert_eq!(timeline(shared).await, "0@0 1000@1000 2000@2000");
}

#[tokio::test(start_paused = true)]
async fn an_idle_source_spends_nothing_and_keeps_no_turn() {
    let limiter = RateLimiter::new(Rate::per_second(1));
    limiter.try_acquire(1).unwrap();
    let idle = timeline(timed([('a', 5000)]).rate_limit_with(limiter.clone()).pull_on_turn());
    let other = timeline(timed([('x', 10)]).rate_limit_with(limiter.clone()));
    assert_eq!(tokio::join!(idle, other), ("a@5000".into(), "x@1000".into()));
    assert_eq!(limiter.stats().granted(), 3);
}

#[tokio::test(start_paused = true)]
async fn pulling_on_turn_keeps_a_rate_that_is_finer_than_the_timer() {
    let start = Instant::now();
    let items = stream::iter(0..10_001).rate_limit(Rate::per_second(10_000).smooth(1));
    assert_eq!((items.pull_on_turn().count().await, start.elapsed()), (10_001, ms(1000)));
}

#[tokio::test(start_paused = true)]
async fn samples_come_on_a_grid_that_starts_at_the_first_poll() {
    let items = timed([('a', 10), ('b', 20), ('c', 130), ('d', 450)]);
    assert_eq!(timeline(items.sample_every(ms(100))).await, "b@100 c@200 d@500");
    let on_ticks = timed([('a', 0), ('b', 100), ('c', 300)]);
    assert_eq!(timeline(on_ticks.sample_every(ms(100))).await, "b@100 c@300");
}

#[tokio::test(start_paused = true)]
async fn samples_do_not_drift() {
    let start = Instant::now();
    let samples = streampace::Pace::every(ms(1))
        .ticks()
        .into_stream()
        .sample_every(streampace::Pace::hz(30.0));
    assert_eq!((samples.take(300).count().await, start.elapsed()), (300, ms(10_000)));
}
