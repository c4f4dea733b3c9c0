//! Decisions per second beside a bare `INCR`, and how much of a limit four processes deliver.

#[path = "../tests/redis/fleet.rs"]
mod fleet;
#[path = "../tests/redis/server.rs"]
mod server;
#[path = "../tests/redis/spy.rs"]
mod spy;
mod support;

use fleet::Plan;
use futures::{StreamExt, stream};
use redis::aio::ConnectionManager;
use std::time::{Duration, Instant};
use streampace::Rate;
use streampace::redis::{Error, RedisLimiter};

const IN_FLIGHT: usize = 256;
const REQUESTS: usize = 20_000;

async fn per_second<F: Future>(request: impl Fn() -> F) -> f64 {
    let start = Instant::now();
    stream::repeat_with(request).take(REQUESTS).buffer_unordered(IN_FLIGHT).count().await;
    REQUESTS as f64 / start.elapsed().as_secs_f64()
}

async fn row<F: Future>(name: &str, connection: &ConnectionManager, request: impl Fn() -> F) {
    let incr =
        async || redis::cmd("INCR").arg("n").exec_async(&mut connection.clone()).await.unwrap();
    let mut turns = Vec::new();
    for _ in 0..15 {
        let (ours, incr) = (per_second(&request).await, per_second(incr).await);
        turns.push([ours, incr, ours / incr]);
    }
    let [ours, incr, ratio] =
        [0, 1, 2].map(|column| support::median(turns.iter().map(|turn| turn[column]).collect()));
    println!("| {name} | {ours:.0} | {incr:.0} | {ratio:.2}x |");
}

async fn throughput(server: &server::Server) {
    let connection = server.connect().await;
    let high = Rate::per_second(1_000_000_000);
    println!("| Decision | Per second | `INCR` per second | Ratio |\n|---|---|---|---|");
    for (name, rate) in [
        ("sliding", high),
        ("fixed", high.fixed_window()),
        ("smooth", high.smooth(1_000_000_000)),
        ("sliding, refused", Rate::per_hour(1000)),
    ] {
        let limiter = RedisLimiter::new(connection.clone(), name, rate)
            .unwrap()
            .timeout(Duration::from_secs(10));
        let decide = async || {
            assert!(matches!(limiter.try_acquire(1).await, Ok(()) | Err(Error::Denied(_))))
        };
        row(name, &connection, decide).await;
    }
    // The least that any script must do: read the time, read the state and write it.
    let least = redis::Script::new(
        "redis.call('TIME') redis.call('GET', KEYS[1]) redis.call('SET', KEYS[1], '1') return 1",
    );
    least.load_async(&mut connection.clone()).await.unwrap();
    let mut command = redis::cmd("EVALSHA");
    command.arg(least.get_hash()).arg(1).arg("least");
    let run = async || command.exec_async(&mut connection.clone()).await.unwrap();
    row("a script of only `TIME`, `GET`, `SET`", &connection, run).await;
}

fn delivery(server: &server::Server) {
    println!("\n| Four processes | Delivered | Busiest window |\n|---|---|---|");
    for (limit, window_ms, smooth) in
        [(50, 100, false), (100, 1000, false), (5000, 1000, false), (1000, 1000, true)]
    {
        let grants = fleet::run(
            &server.url(),
            Plan { limit, window_ms, smooth, items: u64::MAX, millis: 5500 },
            &[],
        );
        // Whole windows, from the first grant to the one that ends them.
        let windows = 4000 / window_ms;
        let taken = grants[(windows * limit) as usize] - grants[0];
        let share = 100.0 * (windows * window_ms * 1000) as f64 / taken as f64;
        let kind = if smooth { "smooth(1)" } else { "sliding" };
        println!(
            "| {limit} per {window_ms} ms, {kind} | {share:.1}% | {} |",
            fleet::busiest(&grants, window_ms)
        );
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    if !fleet::serve_if_member().await {
        let server = server::Server::start();
        throughput(&server).await;
        delivery(&server);
    }
}
