//! Cost per item of the four adapters, beside their peers.

mod support;

use governor::prelude::StreamRateLimitExt;
use governor::{Quota, RateLimiter};
use std::num::NonZeroU32;
use streampace::{Rate, prelude::*};
use support::{Contest, HOUR, drive, source};

fn main() {
    let runtime = support::runtime();
    let _context = runtime.enter();
    let mut contest = Contest::new();
    let hour = futures_time::time::Duration::from(HOUR);
    let shapes =
        [("trickle", 1, [4.0, 3.0, 3.0, 2.0, 2.0]), ("burst", 64, [30.0, 3.0, 1.3, 1.1, 0.7])];
    for (shape, burst, [debounce, rate_limit, batch_8, batch_256, throttle]) in shapes {
        // These hold the last item for an hour, so they are polled once per burst, not to the end.
        let endless = || source(u64::MAX, burst);
        let bursts = |items: u64| items.div_ceil(burst);
        contest
            .row(format!("debounce, {shape}"), debounce)
            .ours(|n| drive(endless().debounce(HOUR), bursts(n)))
            // It reads the source once per poll.
            .peer("futures-time", |n| {
                drive(futures_time::stream::StreamExt::debounce(endless(), hour), n + bursts(n))
            })
            .peer("debounced", |n| drive(debounced::debounced(endless(), HOUR), bursts(n)));
        contest
            .row(format!("throttle, {shape}"), throttle)
            .ours(|n| drive(endless().throttle(HOUR), bursts(n) + 1))
            .peer("futures-time", |n| {
                drive(futures_time::stream::StreamExt::throttle(endless(), hour), bursts(n))
            });
        contest
            .row(format!("rate_limit, {shape}"), rate_limit)
            .ours(|n| drive(source(n, burst).rate_limit(Rate::per_second(1_000_000_000)), u64::MAX))
            .peer("governor", |n| {
                let limiter =
                    RateLimiter::direct(Quota::per_second(NonZeroU32::new(1_000_000_000).unwrap()));
                drive(source(n, burst).ratelimit_stream(&limiter), u64::MAX)
            });
        for (size, target) in [(8, batch_8), (256, batch_256)] {
            contest
                .row(format!("batch of {size}, {shape}"), target)
                .ours(|n| drive(source(n, burst).batch(size, HOUR), u64::MAX))
                .peer("tokio-stream", |n| {
                    drive(
                        tokio_stream::StreamExt::chunks_timeout(source(n, burst), size, HOUR),
                        u64::MAX,
                    )
                })
                .peer("futures-batch", |n| {
                    drive(
                        futures_batch::ChunksTimeoutStreamExt::chunks_timeout(
                            source(n, burst),
                            size,
                            HOUR,
                        ),
                        u64::MAX,
                    )
                });
        }
    }
    contest.report();
}
