//! `RateLimiter` beside governor and leaky-bucket.

mod support;

use futures::future::poll_fn;
use std::hint::black_box;
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Barrier};
use std::time::{Duration, Instant};
use streampace::{Rate, RateLimiter};
use support::{Contest, HOUR};

const BILLION: u32 = 1_000_000_000;

/// The time for each of `threads` to make `calls` calls.
fn hammer(threads: usize, calls: u64, call: impl Fn() -> bool + Sync) -> Duration {
    let start = Barrier::new(threads);
    let work = || {
        start.wait();
        let begun = Instant::now();
        (0..calls).for_each(|_| _ = black_box(call()));
        begun.elapsed()
    };
    std::thread::scope(|scope| {
        let others: Vec<_> = (1..threads).map(|_| scope.spawn(work)).collect();
        let own = work();
        others.into_iter().map(|other| other.join().unwrap()).fold(own, Duration::max)
    })
}

fn decisions(contest: &mut Contest) {
    let high = (
        Rate::per_second(BILLION.into()),
        governor::Quota::per_second(NonZeroU32::new(BILLION).unwrap()),
        BILLION as usize,
    );
    let spent = (Rate::per_hour(1), governor::Quota::per_hour(NonZeroU32::MIN), 0);
    // Like a limit under 2,048, a fixed window takes the lock and reads the clock every time.
    let fixed = (high.0.fixed_window(), high.1, high.2);
    let smooth = (high.0.smooth(BILLION.into()), high.1, high.2);
    for (case, (rate, quota, tokens)) in [
        ("sliding, granted", high),
        ("smooth, granted", smooth),
        ("fixed, granted", fixed),
        ("refused", spent),
    ] {
        for threads in [1, 2] {
            let ours = RateLimiter::new(rate);
            let governor = governor::RateLimiter::direct(quota);
            let bucket = || {
                leaky_bucket::RateLimiter::builder()
                    .initial(tokens)
                    .max(tokens.max(1))
                    .interval(HOUR)
                    .build()
            };
            contest.row(
                &format!("try_acquire, {case}, {threads} thread(s)"),
                Some(1.0),
                &mut [
                    ("streampace", &mut |n| hammer(threads, n, || ours.try_acquire(1).is_ok())),
                    ("governor", &mut |n| hammer(threads, n, || governor.check().is_ok())),
                    ("leaky-bucket", &mut |n| {
                        let bucket = bucket();
                        hammer(threads, n, || bucket.try_acquire(1))
                    }),
                ],
            );
        }
    }
}

/// Time and wake-ups per waiter, on paused tokio time so that only the work is measured.
fn drain<F: Future<Output: Send> + Send + 'static>(
    waiters: u64,
    build: impl FnOnce() -> Box<dyn Fn() -> F>,
) -> String {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap();
    let (polls, start) = (Arc::new(AtomicU64::new(0)), Instant::now());
    runtime.block_on(async {
        let acquire = build();
        let spawn = |_| {
            let (mut future, polls) = (Box::pin(acquire()), polls.clone());
            tokio::spawn(poll_fn(move |cx| {
                polls.fetch_add(1, Ordering::Relaxed);
                future.as_mut().poll(cx).map(drop)
            }))
        };
        for task in (0..waiters).map(spawn).collect::<Vec<_>>() {
            task.await.unwrap();
        }
    });
    let wakes = polls.load(Ordering::Relaxed) as f64 / waiters as f64 - 1.0;
    format!("{:.0} ns, {wakes:.2} wake-ups", start.elapsed().as_nanos() as f64 / waiters as f64)
}

fn main() {
    let mut contest = Contest::new();
    decisions(&mut contest);
    contest.report();

    println!("\n| Waiters at 100/s | sliding | smooth(1) | leaky-bucket |\n|---|---|---|---|");
    for waiters in [10_000, 100_000, 1_000_000] {
        let ours = |rate| {
            drain(waiters, || {
                let limiter = RateLimiter::new(rate);
                Box::new(move || limiter.acquire(1))
            })
        };
        let bucket = drain(waiters, || {
            let bucket = leaky_bucket::RateLimiter::builder()
                .max(100)
                .refill(100)
                .interval(Duration::from_secs(1))
                .build();
            let bucket = Arc::new(bucket);
            Box::new(move || bucket.clone().acquire_owned(1))
        });
        let rate = Rate::per_second(100);
        println!("| {waiters} | {} | {} | {bucket} |", ours(rate), ours(rate.smooth(1)));
    }
}
