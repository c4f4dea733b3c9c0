//! Cost per item of the four adapters, beside their peers.

mod support;

use futures_batch::ChunksTimeoutStreamExt as FuturesBatch;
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
        [("trickle", 1, [4.0, 3.0, 3.0, 2.0, 2.0]), ("burst", 64, [30.0, 3.0, 1.3, 1.2, 1.0])];
    for (shape, burst, [debounce, rate_limit, batch_8, batch_256, throttle]) in shapes {
        // These hold the last item for an hour, so they are polled once per burst, not to the end.
        let endless = || source(u64::MAX, burst);
        let bursts = |items: u64| items.div_ceil(burst);

        contest.row(
            &format!("debounce, {shape}"),
            Some(debounce),
            &mut [
                ("streampace", &mut |n| drive(endless().debounce(HOUR), bursts(n))),
                // It reads the source once per poll.
                ("futures-time", &mut |n| {
                    let peer = futures_time::stream::StreamExt::debounce(endless(), hour);
                    drive(peer, n + bursts(n))
                }),
                ("debounced", &mut |n| drive(debounced::debounced(endless(), HOUR), bursts(n))),
            ],
        );
        #[cfg(feature = "quanta")]
        contest.row(
            &format!("debounce on FastClock, {shape}"),
            (burst == 1).then_some(6.0),
            &mut [
                ("streampace", &mut |n| {
                    drive(
                        endless().debounce(HOUR).with_clock(streampace::FastClock::default()),
                        bursts(n),
                    )
                }),
                ("futures-time", &mut |n| {
                    let peer = futures_time::stream::StreamExt::debounce(endless(), hour);
                    drive(peer, n + bursts(n))
                }),
            ],
        );
        contest.row(
            &format!("throttle, {shape}"),
            Some(throttle),
            &mut [
                ("streampace", &mut |n| drive(endless().throttle(HOUR), bursts(n) + 1)),
                ("futures-time", &mut |n| {
                    let peer = futures_time::stream::StreamExt::throttle(endless(), hour);
                    drive(peer, bursts(n))
                }),
            ],
        );
        let billion = NonZeroU32::new(1_000_000_000).unwrap();
        let (rate, quota) = (Rate::per_second(billion.get().into()), Quota::per_second(billion));
        contest.row(
            &format!("rate_limit, {shape}"),
            Some(rate_limit),
            &mut [
                ("streampace", &mut |n| drive(source(n, burst).rate_limit(rate), u64::MAX)),
                ("governor", &mut |n| {
                    let limiter = RateLimiter::direct(quota);
                    drive(source(n, burst).ratelimit_stream(&limiter), u64::MAX)
                }),
            ],
        );
        #[cfg(feature = "quanta")]
        contest.row(
            &format!("rate_limit on FastClock, {shape}"),
            None,
            &mut [
                ("streampace", &mut |n| {
                    let clock = streampace::FastClock::default();
                    drive(source(n, burst).rate_limit(rate).with_clock(clock), u64::MAX)
                }),
                ("governor", &mut |n| {
                    let limiter = RateLimiter::direct(quota);
                    drive(source(n, burst).ratelimit_stream(&limiter), u64::MAX)
                }),
            ],
        );
        for (size, target) in [(8, batch_8), (256, batch_256)] {
            contest.row(
                &format!("batch of {size}, {shape}"),
                Some(target),
                &mut [
                    ("streampace", &mut |n| drive(source(n, burst).batch(size, HOUR), u64::MAX)),
                    ("tokio-stream", &mut |n| {
                        let peer =
                            tokio_stream::StreamExt::chunks_timeout(source(n, burst), size, HOUR);
                        drive(peer, u64::MAX)
                    }),
                    ("futures-batch", &mut |n| {
                        let peer = FuturesBatch::chunks_timeout(source(n, burst), size, HOUR);
                        drive(peer, u64::MAX)
                    }),
                ],
            );
        }
    }
    contest.report();
}
