//! Per-key adapters and the keyed limiter, beside what people use today.

mod support;

use futures::{Stream, StreamExt};
use governor::clock::{Clock, MonotonicClock};
use std::collections::hash_map::{Entry, HashMap};
use std::num::NonZeroU32;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;
use streampace::{KeyedRateLimiter, Rate, prelude::*};
use support::{Contest, HOUR, drive, hammer, source};
use tokio_util::time::{DelayQueue, delay_queue};

/// A per-key debounce as it is written by hand.
struct ByHand<S> {
    source: S,
    quiet: Duration,
    held: HashMap<u64, (u64, delay_queue::Key)>,
    timers: DelayQueue<u64>,
}

fn by_hand<S>(source: S, quiet: Duration) -> ByHand<S> {
    ByHand { source, quiet, held: HashMap::new(), timers: DelayQueue::new() }
}

impl<S: Stream<Item = u64> + Unpin> Stream for ByHand<S> {
    type Item = u64;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<u64>> {
        let Self { source, quiet, held, timers } = self.get_mut();
        loop {
            match source.poll_next_unpin(cx) {
                Poll::Ready(Some(item)) => match held.entry(item) {
                    Entry::Vacant(entry) => _ = entry.insert((item, timers.insert(item, *quiet))),
                    Entry::Occupied(mut entry) => {
                        entry.get_mut().0 = item;
                        timers.reset(&entry.get().1, *quiet);
                    }
                },
                polled => {
                    return match timers.poll_expired(cx) {
                        Poll::Ready(Some(due)) => {
                            Poll::Ready(held.remove(due.get_ref()).map(|held| held.0))
                        }
                        Poll::Ready(None) => polled,
                        Poll::Pending => Poll::Pending,
                    };
                }
            }
        }
    }
}

/// Every key once, and then keys at random.
fn key(n: u64, keys: u64) -> u64 {
    let mixed = n.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    if n < keys { n } else { ((u128::from(mixed ^ (mixed << 29)) * u128::from(keys)) >> 64) as u64 }
}

/// Items for keys that are all live.
fn updates(contest: &mut Contest, keys: u64, shape: &str, burst: u64) {
    let items = || source(u64::MAX, burst).map(move |n| key(n, keys));
    let (mut ours, mut theirs) = (items().debounce_by_key(HOUR, |n| *n), by_hand(items(), HOUR));
    let warm_up = 2 * keys / burst;
    let _ = (drive(&mut ours, warm_up), drive(&mut theirs, warm_up));
    contest.row(
        &format!("debounce_by_key, {keys} keys, {shape}"),
        Some(2.0),
        &mut [
            ("streampace", &mut |n| drive(&mut ours, n.div_ceil(burst))),
            ("DelayQueue", &mut |n| drive(&mut theirs, n.div_ceil(burst))),
        ],
    );
}

/// A key's whole life: it is added, falls due, comes out and is forgotten.
fn lives(keys: u64) {
    fn per_key<S: Stream>(keys: u64, build: impl Fn(support::Source) -> S) -> f64 {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
        let rounds = (0..5).map(|_| {
            let cpu = cpu_time::ThreadTime::now();
            runtime.block_on(async {
                build(source(keys, u64::MAX)).take(keys as usize).count().await
            });
            cpu.elapsed().as_nanos() as f64 / keys as f64
        });
        support::median(rounds.collect())
    }
    // Long enough for all the keys to be live at once.
    let quiet = Duration::from_micros(keys);
    let ours = per_key(keys, |items| {
        items.chain(futures::stream::pending()).debounce_by_key(quiet, |n| *n)
    });
    let theirs = per_key(keys, |items| by_hand(items, quiet));
    println!("| {keys} | {ours:.0} ns | {theirs:.0} ns | {:.2}x |", theirs / ours);
}

/// `clock` gives our limiter the clock that matches `theirs`, which has only the smooth kind.
fn limiters<C: Clock + Clone + Sync>(
    contest: &mut Contest,
    name: &str,
    clock: fn(KeyedRateLimiter<u64>) -> KeyedRateLimiter<u64>,
    theirs: C,
) {
    fn timed(
        threads: u64,
        keys: u64,
        from: &mut u64,
        count: u64,
        check: impl Fn(&u64) -> bool + Sync,
    ) -> Duration {
        *from += count;
        hammer(threads, *from - count..*from, |n| check(&key(n, keys)))
    }
    let (rate, quota) =
        (Rate::per_hour(100), governor::Quota::per_hour(NonZeroU32::new(100).unwrap()));
    for (kind, rate, target) in [("smooth", rate.smooth(100), 1.2), ("sliding", rate, 0.8)] {
        for (keys, threads) in
            [1000, 200_000, 1_000_000].into_iter().flat_map(|keys| [(keys, 1), (keys, 2)])
        {
            let (ours, theirs) = (
                clock(KeyedRateLimiter::new(rate)),
                governor::RateLimiter::dashmap_with_clock(quota, theirs.clone()),
            );
            let (ours, theirs) = (
                |key: &u64| ours.try_acquire(key, 1).is_ok(),
                |key: &u64| theirs.check_key(key).is_ok(),
            );
            let (mut a, mut b) = (0, 0);
            let _ = (timed(1, keys, &mut a, keys, ours), timed(1, keys, &mut b, keys, theirs));
            contest.row(
                &format!("keyed limiter, {name}, {kind}, {keys} keys, {threads} thread(s)"),
                Some(target),
                &mut [
                    ("streampace", &mut |n| timed(threads, keys, &mut a, n, ours)),
                    ("governor", &mut |n| timed(threads, keys, &mut b, n, theirs)),
                ],
            );
        }
    }
}

fn main() {
    const SIZES: [u64; 3] = [1000, 100_000, 1_000_000];
    let mut contest = Contest::new();
    for keys in SIZES {
        let runtime = support::runtime();
        let _context = runtime.enter();
        updates(&mut contest, keys, "trickle", 1);
        updates(&mut contest, keys, "burst", 64);
    }
    limiters(&mut contest, "system clock", |limiter| limiter, MonotonicClock);
    #[cfg(feature = "quanta")]
    limiters(
        &mut contest,
        "FastClock",
        |limiter| limiter.with_clock(streampace::FastClock::default()),
        governor::clock::QuantaClock::default(),
    );
    contest.report();
    println!("\n| Keys | CPU for a key's life | DelayQueue | Ratio |\n|---|---|---|---|");
    SIZES.into_iter().for_each(lives);
}
