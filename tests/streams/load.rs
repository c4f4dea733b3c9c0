//! Sources that are always ready, and consumers that are slow.

use crate::common::{Wakes, ms};
use futures::stream::LocalBoxStream;
use futures::{FutureExt, Stream, StreamExt, channel::mpsc, stream};
use std::cell::Cell;
use std::future::ready;
use std::task::{Context, Poll};
use std::time::Duration;
use streampace::{Batch, Debounce, Edges, ManualClock, Rate, Throttle, prelude::*};

/// An endless source in which item `n` takes `cost(n)` to make.
fn busy(clock: &ManualClock, cost: impl Fn(u64) -> Duration) -> impl Stream<Item = u64> {
    let clock = clock.clone();
    stream::iter(0..).inspect(move |&n| clock.advance(cost(n)))
}

/// The times of the first outputs, for a consumer that spends `work` on each.
fn times<S: Stream>(adapter: S, clock: &ManualClock, count: usize, work: u64) -> Vec<Duration> {
    let timed = adapter.take(count).map(|_| {
        let at = clock.elapsed();
        clock.advance(ms(work));
        at
    });
    futures::executor::block_on(timed.collect())
}

#[test]
fn one_poll_does_bounded_work() {
    fn check<S: Stream + Unpin>(mut adapter: S, reads: &Cell<u64>) {
        let (wakes, waker) = Wakes::new();
        for _ in 0..5 {
            reads.set(0);
            let polled = adapter.poll_next_unpin(&mut Context::from_waker(&waker));
            assert!(polled.is_ready() || wakes.take() > 0, "it gave way without asking to go on");
            assert!(reads.get() <= 1200, "{} items in one poll", reads.get());
        }
    }
    let reads = Cell::new(0);
    let source = || stream::iter(0_u64..).inspect(|_| reads.set(reads.get() + 1));
    let frozen = ManualClock::new;
    for edges in [Edges::Leading, Edges::Trailing, Edges::Both] {
        check(source().throttle(Throttle::new(ms(9)).edges(edges)).with_clock(frozen()), &reads);
        check(source().debounce(Debounce::new(ms(9)).edges(edges)).with_clock(frozen()), &reads);
    }
    check(source().batch(usize::MAX, ms(9)).with_clock(frozen()), &reads);
    check(source().batch(usize::MAX, ms(0)).with_clock(frozen()), &reads);
    check(source().rate_limit(Rate::per_hour(1)).drop_excess().with_clock(frozen()), &reads);
}

#[test]
fn a_slow_source_gives_way_after_16_items() {
    let clock = ManualClock::new();
    let mut calm = busy(&clock, |_| ms(5)).debounce(ms(100)).with_clock(clock.clone());
    assert_eq!((calm.next().now_or_never(), calm.take_held()), (None, Some(16)));
}

#[test]
fn a_consumer_that_never_waits_still_gives_way() {
    fn gives_way<S: Stream + Unpin>(mut adapter: S) -> bool {
        (0..70_000).any(|_| adapter.next().now_or_never().is_none())
    }
    assert!(gives_way(stream::iter(0..).batch(8, ms(9)).with_clock(ManualClock::new())));
    assert!(gives_way(stream::iter(0..).rate_limit(Rate::per_second(u64::MAX))));
    assert!(gives_way(stream::iter(0..).throttle(ms(0))));
    assert!(gives_way(stream::repeat(Err::<u8, _>(())).try_debounce(ms(9))));
}

#[test]
fn a_batch_with_no_wait_is_bounded_on_an_endless_source() {
    let mut batches = stream::iter(0..).batch(usize::MAX, ms(0));
    let batch = futures::executor::block_on(batches.next()).unwrap();
    assert!((65_536..=65_600).contains(&batch.len()), "{}", batch.len());
}

#[test]
fn items_of_no_size_fill_their_batches() {
    let batches = stream::repeat(()).batch(100, ms(9)).with_clock(ManualClock::new());
    let sizes: Vec<_> =
        futures::executor::block_on(batches.map(|batch| batch.len()).take(50).collect());
    assert_eq!(sizes, [100; 50]);
}

#[test]
fn a_source_that_panics_leaves_the_open_batch_whole() {
    for last in 1000..1100 {
        let source = stream::iter(0..).inspect(|n| {
            if *n > last {
                // Unlike `panic!`, it prints nothing.
                std::panic::resume_unwind(Box::new(()));
            }
        });
        let mut batches = source.batch(200, ms(9)).with_clock(ManualClock::new());
        let drain = std::panic::AssertUnwindSafe(batches.by_ref().count());
        assert!(futures::executor::block_on(drain.catch_unwind()).is_err());
        assert!(batches.take_held().into_iter().eq(1000..=last));
    }
}

#[test]
fn a_source_of_5_ms_an_item_is_on_time() {
    let clock = ManualClock::new();
    let batches = busy(&clock, |_| ms(5)).batch(100, ms(20)).with_clock(clock.clone());
    assert_eq!(times(batches, &clock, 3, 0), [25, 45, 65].map(ms));

    for work in [0, 60] {
        let clock = ManualClock::new();
        let kept = busy(&clock, |_| ms(5)).throttle(ms(100)).with_clock(clock.clone());
        assert_eq!(times(kept, &clock, 6, work), [5, 105, 205, 305, 405, 505].map(ms));
    }

    let clock = ManualClock::new();
    let calm = busy(&clock, |_| ms(5)).debounce(Debounce::new(ms(10)).max_wait(ms(20)));
    assert_eq!(times(calm.with_clock(clock.clone()), &clock, 3, 0), [25, 45, 65].map(ms));

    let clock = ManualClock::new();
    let singles = busy(&clock, |_| ms(5)).batch_with(Batch::new(100, Duration::MAX).idle(ms(3)));
    assert_eq!(times(singles.with_clock(clock.clone()), &clock, 3, 0), [10, 15, 20].map(ms));
}

#[test]
fn a_steady_source_of_any_speed_overruns_by_two_items_at_most() {
    for micros in [1, 3, 10, 70, 400, 999, 1000, 7000] {
        for period in [7, 50, 1000, 20_000].map(Duration::from_micros) {
            let (clock, item) = (ManualClock::new(), Duration::from_micros(micros));
            let kept = busy(&clock, |_| item).throttle(period).with_clock(clock.clone());
            for pair in times(kept, &clock, 5, 0).windows(2) {
                assert!(
                    (period..=period + 2 * item).contains(&(pair[1] - pair[0])),
                    "{item:?} {period:?} {pair:?}"
                );
            }
        }
    }
}

#[test]
fn a_source_that_turns_slow_overruns_by_64_items_at_most() {
    for turn in 1000..1070 {
        let clock = ManualClock::new();
        let source = busy(&clock, |n| if n < turn { ms(0) } else { ms(5) });
        let closed =
            times(source.batch(usize::MAX, ms(1)).with_clock(clock.clone()), &clock, 1, 0)[0];
        assert!((ms(5)..=ms(5 * 64)).contains(&closed), "{closed:?}");
    }
}

#[test]
fn skipping_to_the_newest_stops_after_one_period() {
    let clock = ManualClock::new();
    let kept = busy(&clock, |_| ms(5)).throttle(ms(100)).with_clock(clock.clone());
    assert_eq!(times(kept, &clock, 3, 500), [5, 605, 1205].map(ms));
}

#[test]
fn a_consumer_that_dropped_its_future_gets_the_newest() {
    let clock = ManualClock::new();
    let (sender, receiver) = mpsc::unbounded();
    let mut kept = receiver.throttle(ms(100)).with_clock(clock.clone());
    (0..2).for_each(|n| sender.unbounded_send(n).unwrap());
    assert_eq!(kept.next().now_or_never(), Some(Some(0)));
    assert_eq!(kept.poll_next_unpin(&mut Context::from_waker(&Wakes::new().1)), Poll::Pending);
    clock.advance(ms(500));
    (2..=5000).for_each(|n| sender.unbounded_send(n).unwrap());
    assert_eq!(futures::executor::block_on(kept.next()), Some(5000));
}

#[test]
fn what_passes_as_a_skip_ends_does_not_start_the_next_ahead_of_what_is_due() {
    /// The first odd items and their times. Making an item takes 60 ms, and using one 100 ms.
    fn odd<S: Stream<Item = u64>>(
        adapt: impl FnOnce(LocalBoxStream<'static, u64>, ManualClock) -> S,
    ) -> Vec<(u64, u128)> {
        let clock = ManualClock::new();
        let maker = clock.clone();
        let source = stream::iter(0..200).inspect(move |_| maker.advance(ms(60))).boxed_local();
        let timed = adapt(source, clock.clone()).map(|n| (n, clock.elapsed().as_millis()));
        let odd = timed.inspect(|_| clock.advance(ms(100))).filter(|it| ready(it.0 % 2 == 1));
        futures::executor::block_on(odd.take(3).collect())
    }
    let period = ms(100);
    let by_key = odd(|source, clock| source.throttle_by_key(period, |n| n % 2).with_clock(clock));
    assert_eq!(by_key, [(1, 380), (3, 700), (5, 1020)]);
    let bypassed =
        odd(|source, clock| source.throttle(period).bypass(|n| n % 2 == 0).with_clock(clock));
    assert_eq!(bypassed, by_key);
    let among_errors = odd(|source, clock| {
        let results = source.map(|n| if n % 2 == 0 { Err(n) } else { Ok(n) });
        results.try_throttle(period).with_clock(clock).map(|(Ok(n) | Err(n))| n)
    });
    assert_eq!(among_errors, by_key);
}

#[test]
fn a_flood_of_errors_does_not_keep_an_item_back() {
    /// When each item comes out, if the consumer backs off after every error.
    fn items(
        adapter: impl Stream<Item = Result<u8, ()>>,
        clock: &ManualClock,
        back_off: u64,
    ) -> Vec<(u8, u128)> {
        let timed = adapter.filter_map(|result| {
            let item = result.map(|item| (item, clock.elapsed().as_millis()));
            ready(item.map_err(|()| clock.advance(ms(back_off))).ok())
        });
        futures::executor::block_on(timed.collect())
    }
    let source = |items: &[u8]| {
        stream::iter(items.to_vec()).map(Ok).chain(stream::repeat(Err(())).take(1000))
    };
    // The consumer is slow once it has been away for a period, and reading on lasts another.
    for (back_off, at) in [(1, 200), (30, 240), (150, 300)] {
        let clock = ManualClock::new();
        let kept = source(&[0, 1]).try_throttle(ms(100)).with_clock(clock.clone());
        assert_eq!(items(kept, &clock, back_off), [(0, 0), (1, at)]);

        let clock = ManualClock::new();
        let kept = source(&[0, 1, 2, 3]).try_throttle_by_key(ms(100), |n| n % 2);
        let kept = kept.with_clock(clock.clone());
        assert_eq!(items(kept, &clock, back_off), [(0, 0), (1, 0), (2, at), (3, at)]);
    }
}

#[test]
fn an_adapter_that_gives_way_is_not_taken_for_an_empty_source() {
    let (clock, (sender, receiver)) = (ManualClock::new(), mpsc::unbounded());
    let batches = receiver.batch(5000, Duration::MAX).map(|batch| batch[4999]);
    let mut kept =
        futures::executor::block_on_stream(batches.throttle(ms(100)).with_clock(clock.clone()));
    (1..=5000).for_each(|n| sender.unbounded_send(n).unwrap());
    assert_eq!(kept.next(), Some(5000));
    (5001..=50_000).for_each(|n| sender.unbounded_send(n).unwrap());
    clock.advance(ms(500));
    assert_eq!(kept.next(), Some(50_000));
}

#[test]
fn a_batch_with_no_wait_does_not_wait_for_a_source_that_is_only_busy() {
    let once = stream::iter(0_u64..).throttle(Duration::MAX);
    assert_eq!(futures::executor::block_on(once.batch(9, ms(0)).next()), Some(vec![0]));
}

#[cfg(feature = "tokio")]
mod on_tokio {
    use super::*;
    use tokio::sync::mpsc::unbounded_channel;
    use tokio::time::{Instant, sleep};
    use tokio_stream::wrappers::UnboundedReceiverStream;

    async fn skips_to_5000<S: Stream<Item = u32> + Unpin>(
        build: impl FnOnce(UnboundedReceiverStream<u32>) -> S,
    ) {
        let (sender, receiver) = unbounded_channel();
        let mut adapter = build(receiver.into());
        let start = Instant::now();
        sender.send(0).unwrap();
        assert_eq!(adapter.next().await, Some(0));
        (1..=5000).for_each(|n| sender.send(n).unwrap());
        sleep(ms(500)).await;
        assert_eq!((adapter.next().await, start.elapsed()), (Some(5000), ms(500)));
    }

    #[tokio::test(start_paused = true)]
    async fn a_slow_consumer_gets_the_newest_despite_the_task_budget() {
        for edges in [Edges::Both, Edges::Leading] {
            skips_to_5000(|source| source.throttle(Throttle::new(ms(100)).edges(edges))).await;
            skips_to_5000(|source| source.debounce(Debounce::new(ms(100)).edges(edges))).await;
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_slow_consumer_gets_the_newest_though_most_of_a_channel_is_filtered_out() {
        skips_to_5000(|source| {
            source.filter(|n| std::future::ready(n % 1000 == 0)).throttle(ms(100))
        })
        .await;
    }

    #[tokio::test(start_paused = true)]
    async fn a_batch_with_no_wait_takes_all_of_a_channel() {
        let (sender, receiver) = unbounded_channel();
        (0..1000).for_each(|n| sender.send(n).unwrap());
        let mut batches = UnboundedReceiverStream::new(receiver).batch(5000, ms(0));
        assert_eq!(batches.next().await.unwrap().len(), 1000);
    }

    #[tokio::test]
    async fn other_tasks_run_beside_an_endless_source() {
        let other = tokio::spawn(sleep(ms(5)));
        let start = Instant::now();
        let kept: Vec<u64> = stream::iter(0..).throttle(ms(10)).take_until(other).collect().await;
        assert!(kept.is_sorted() && start.elapsed() >= ms(10) * (kept.len() as u32 - 1));
    }
}
