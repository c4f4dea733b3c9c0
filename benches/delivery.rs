//! How much of its limit `rate_limit` delivers on the real clock, beside tokio-stream's throttle.

use futures::{Stream, StreamExt, stream};
use std::time::{Duration, Instant};
use streampace::{Rate, prelude::*};

const SECONDS: u64 = 3;

/// Items per second, from the first item to the one that is due `SECONDS` later. Gives up at
/// twice that time.
async fn delivered(limited: impl Stream, limit: u64) -> f64 {
    let mut limited = std::pin::pin!(limited);
    limited.next().await;
    let (start, mut count) = (Instant::now(), 0);
    while count < limit * SECONDS && start.elapsed().as_secs() < 2 * SECONDS {
        limited.next().await;
        count += 1;
    }
    count as f64 / start.elapsed().as_secs_f64()
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    println!("| Limit | sliding | smooth(1) | tokio-stream's throttle |\n|---|---|---|---|");
    for limit in [100, 5_000, 100_000] {
        let (rate, source) = (Rate::per_second(limit), || stream::repeat(()));
        let share = |delivered: f64| format!("{:.2}%", 100.0 * delivered / limit as f64);
        let sliding = share(delivered(source().rate_limit(rate), limit).await);
        let smooth = share(delivered(source().rate_limit(rate.smooth(1)), limit).await);
        let spacing = Duration::from_secs(1) / limit as u32;
        let peer =
            share(delivered(tokio_stream::StreamExt::throttle(source(), spacing), limit).await);
        println!("| {limit}/s | {sliding} | {smooth} | {peer} |");
    }
}
