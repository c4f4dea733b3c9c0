//! Cost per message of a limited sink and per write of a limited writer, beside their peers, and
//! the share of its rate that each writer delivers.

mod support;

use futures::{Sink, SinkExt, sink};
use governor::prelude::SinkRateLimitExt;
use governor::{Quota, RateLimiter};
use std::fmt::Debug;
use std::hint::black_box;
use std::num::NonZeroU32;
use std::pin::pin;
use std::time::{Duration, Instant};
use streampace::{Rate, io::limit_writes, prelude::*};
use support::Contest;
use tokio::io::{AsyncWrite, AsyncWriteExt};

/// Bytes a second that no writer reaches.
const UNREACHED: u64 = 1 << 50;

fn main() {
    let runtime = support::runtime();
    let _context = runtime.enter();
    let mut contest = Contest::new();

    let billion = NonZeroU32::new(1_000_000_000).unwrap();
    let (rate, quota) = (Rate::per_second(billion.get().into()), Quota::per_second(billion));
    contest.row(
        "rate_limit_sends",
        Some(1.0),
        &mut [
            ("streampace", &mut |n| {
                runtime.block_on(send(sink::drain().rate_limit_sends(rate), n))
            }),
            ("governor", &mut |n| {
                let limiter = RateLimiter::direct(quota);
                runtime.block_on(send(sink::drain().ratelimit_sink(&limiter), n))
            }),
        ],
    );
    #[cfg(feature = "quanta")]
    contest.row(
        "rate_limit_sends on FastClock",
        Some(1.0),
        &mut [
            ("streampace", &mut |n| {
                let limiter = streampace::RateLimiter::new(rate);
                let limiter = limiter.with_clock(streampace::FastClock::default());
                runtime.block_on(send(sink::drain().rate_limit_sends(limiter), n))
            }),
            ("governor", &mut |n| {
                let limiter = RateLimiter::direct(quota);
                runtime.block_on(send(sink::drain().ratelimit_sink(&limiter), n))
            }),
        ],
    );
    for size in [64, 16 << 10] {
        contest.row(
            &format!("limit_writes, {size} bytes"),
            Some(1.0),
            &mut [
                ("streampace", &mut |n| runtime.block_on(write(ours(UNREACHED), size, n))),
                ("async-speed-limit", &mut |n| runtime.block_on(write(peer(UNREACHED), size, n))),
            ],
        );
    }
    contest.report();

    println!("\n| Bytes a second | Chunk | streampace | async-speed-limit |\n|---|---|---|---|");
    for (rate, size) in [(40_000, 100), (40_000, 16 << 10), (10_000_000, 64 << 10)] {
        let both =
            async { tokio::join!(share(ours(rate), rate, size), share(peer(rate), rate, size)) };
        let (ours, peer) = runtime.block_on(both);
        println!("| {rate} | {size} | {ours:.1}% | {peer:.1}% |");
    }
}

fn ours(rate: u64) -> impl AsyncWrite {
    limit_writes(tokio::io::sink(), Rate::per_second(rate))
}

fn peer(rate: u64) -> impl AsyncWrite {
    <async_speed_limit::Limiter>::new(rate as f64).limit(tokio::io::sink())
}

async fn send(sink: impl Sink<u64, Error: Debug>, messages: u64) -> Duration {
    let mut sink = pin!(sink);
    let start = Instant::now();
    for message in 0..messages {
        black_box(&mut sink).send(black_box(message)).await.unwrap();
    }
    start.elapsed()
}

async fn write(writer: impl AsyncWrite, size: usize, writes: u64) -> Duration {
    let (mut writer, chunk) = (pin!(writer), vec![0; size]);
    let start = Instant::now();
    for _ in 0..writes {
        black_box(&mut writer).write_all(black_box(&chunk)).await.unwrap();
    }
    start.elapsed()
}

/// The percentage of `rate` that is written in chunks of `size`, over about five seconds.
///
/// Both writers move bytes in bursts, so it is measured from the end of one wait to the end of
/// another. That also leaves out the head start of a full budget.
async fn share(writer: impl AsyncWrite, rate: u64, size: usize) -> f64 {
    let (mut writer, chunk) = (pin!(writer), vec![0; size]);
    let (mut written, mut first) = (0, None);
    loop {
        let asked = Instant::now();
        let count = writer.write(&chunk[written % size..]).await.unwrap();
        let now = Instant::now();
        if now - asked >= Duration::from_millis(1) {
            let (start, before) = *first.get_or_insert((now, written));
            let seconds = (now - start).as_secs_f64();
            if seconds >= 5.0 {
                return 100.0 * (written - before) as f64 / (rate as f64 * seconds);
            }
        }
        written += count;
    }
}
