//! When requests are granted, on paused tokio time.

use std::time::Duration;
use streampace::RateLimiter;
use tokio::time::{Instant, sleep};

/// Each request is a limiter, the millisecond at which it asks, and a cost.
pub async fn granted_at<const N: usize>(requests: [(&RateLimiter, u64, u64); N]) -> Vec<u128> {
    let start = Instant::now();
    let ask = |(limiter, at, cost): (&RateLimiter, u64, u64)| {
        let acquire = limiter.acquire(cost);
        async move {
            if at > 0 {
                sleep(Duration::from_millis(at)).await;
            }
            acquire.await.unwrap();
            start.elapsed().as_millis()
        }
    };
    let tasks = requests.map(|request| tokio::spawn(ask(request)));
    futures::future::try_join_all(tasks).await.unwrap()
}
