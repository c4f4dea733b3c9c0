//! `RateLimiter` beside governor and leaky-bucket.

mod support;

use futures::future::poll_fn;
use governor::Quota;
use governor::clock::{Clock, MonotonicClock};
use std::hint::black_box;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};
use streampace::{Rate, RateLimiter};
use support::{Contest, hammer};

const BILLION: u32 = 1_000_000_000;

/// `clock` gives our limiter the clock that matches `theirs`.
fn decisions<C: Clock + Clone + Sync>(
    contest: &mut Contest,
    name: &str,
    clock: fn(RateLimiter) -> RateLimiter,
    theirs: C,
) {
    let (high, plenty) =
        (Rate::per_second(BILLION.into()), Quota::per_second(NonZeroU32::new(BILLION).unwrap()));
    let (spent, none) = (Rate::per_hour(1), Quota::per_hour(NonZeroU32::MIN));
    for (case, rate, quota, cost, target) in [
        ("smooth, granted", high.smooth(BILLION.into()), plenty, 1, 0.9),
        ("smooth, granted, cost 5", high.smooth(BILLION.into()), plenty, 5, 0.9),
        ("smooth, refused", spent.smooth(1), none, 1, 0.9),
        ("sliding, granted", high, plenty, 1, 0.7),
        ("sliding, refused", spent, none, 1, 0.7),
        ("fixed, granted", high.fixed_window(), plenty, 1, 0.7),
    ] {
        for threads in [1, 2] {
            let ours = clock(RateLimiter::new(rate));
            let governor = governor::RateLimiter::direct_with_clock(quota, theirs.clone());
            let units = black_box(NonZeroU32::new(cost).unwrap());
            let check = |_| {
                if cost == 1 {
                    governor.check().is_ok()
                } else {
                    matches!(governor.check_n(units), Ok(Ok(_)))
                }
            };
            contest.row(
                &format!("{name}, {case}, {threads} thread(s)"),
                Some(target),
                &mut [
                    ("streampace", &mut |n| {
                        hammer(threads, 0..n, |_| ours.try_acquire(cost.into()).is_ok())
                    }),
                    ("governor", &mut |n| hammer(threads, 0..n, check)),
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
    decisions(&mut contest, "system clock", |limiter| limiter, MonotonicClock);
    #[cfg(feature = "quanta")]
    decisions(
        &mut contest,
        "FastClock",
        |limiter| limiter.with_clock(streampace::FastClock::default()),
        governor::clock::QuantaClock::default(),
    );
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
