//! Decisions per second beside a bare script, and how much of a limit four processes deliver.

#[path = "../tests/redis/fleet.rs"]
mod fleet;
#[path = "../tests/redis/old.rs"]
mod old;
#[path = "../tests/redis/server.rs"]
mod server;
#[path = "../tests/redis/spy.rs"]
mod spy;
mod support;

use fleet::Plan;
use futures::future::try_join_all;
use futures::{StreamExt, stream};
use redis::aio::ConnectionManager;
use std::sync::Arc;
use std::time::{Duration, Instant};
use streampace::Rate;
use streampace::redis::{Error, RedisLimiter};

const IN_FLIGHT: usize = 256;
const REQUESTS: usize = 20_000;
const HIGH: u64 = 1_000_000_000;
/// The least that any script must do: read the time, read the state and write it.
const BARE: &str =
    "redis.call('TIME') redis.call('GET', KEYS[1]) redis.call('SET', KEYS[1], '1') return 1";

/// Each request is told which of the `IN_FLIGHT` places it takes.
async fn per_second<F: Future>(request: impl Fn(usize) -> F) -> f64 {
    let start = Instant::now();
    let requests = stream::iter(0..REQUESTS).map(|n| request(n % IN_FLIGHT));
    requests.buffer_unordered(IN_FLIGHT).count().await;
    REQUESTS as f64 / start.elapsed().as_secs_f64()
}

async fn per_second_in_tasks<F: Future<Output = ()> + Send>(
    request: impl Fn() -> F + Clone + Send + 'static,
) -> f64 {
    let (start, each) = (Instant::now(), REQUESTS / IN_FLIGHT);
    let tasks = std::iter::repeat_n(request, IN_FLIGHT).map(|request| {
        tokio::spawn(async move {
            for _ in 0..each {
                request().await;
            }
        })
    });
    try_join_all(tasks).await.unwrap();
    (each * IN_FLIGHT) as f64 / start.elapsed().as_secs_f64()
}

/// The two take turns, so that both meet the same noise.
async fn row(name: &str, target: f64, ours: impl AsyncFn() -> f64, base: impl AsyncFn() -> f64) {
    let mut turns = Vec::new();
    for _ in 0..15 {
        let (ours, base) = (ours().await, base().await);
        turns.push([ours, base, ours / base]);
    }
    let [ours, base, ratio] =
        [0, 1, 2].map(|column| support::median(turns.iter().map(|turn| turn[column]).collect()));
    println!("| {name} | {ours:.0} | {base:.0} | {ratio:.2}x | {target}x |");
}

/// A command that runs `script` on `key`.
async fn loaded(connection: &ConnectionManager, script: &str, key: &str) -> redis::Cmd {
    let digest = redis::Script::new(script).load_async(&mut connection.clone()).await.unwrap();
    let mut command = redis::cmd("EVALSHA");
    command.arg(digest).arg(1).arg(key);
    command
}

async fn decide(limiter: &RedisLimiter) {
    assert!(matches!(limiter.try_acquire(1).await, Ok(()) | Err(Error::Denied(_))));
}

async fn throughput(server: &server::Server) {
    let connection = server.connect().await;
    let limiter = |name: &str, rate| {
        RedisLimiter::new(connection.clone(), name, rate).unwrap().timeout(Duration::from_secs(10))
    };
    let high = Rate::per_second(HIGH);
    println!("| Decision | Per second | Bare script | Ratio | Target |\n|---|---|---|---|---|");
    for (keys, spread) in [(1, "one key"), (IN_FLIGHT, "256 keys")] {
        let mut bare = Vec::new();
        for key in 0..keys {
            bare.push(loaded(&connection, BARE, &format!("bare:{key}")).await);
        }
        let run =
            async |n: usize| bare[n % keys].exec_async(&mut connection.clone()).await.unwrap();
        for (kind, rate) in [
            ("sliding", high),
            ("fixed", high.fixed_window()),
            ("smooth", high.smooth(HIGH)),
            ("sliding, refused", Rate::per_hour(10)),
        ] {
            let name = format!("{kind}, {spread}");
            let whole = limiter(&name, rate);
            let each: Vec<_> = (0..keys).map(|key| whole.for_key(key.to_string())).collect();
            let ours = async || per_second(|n| decide(&each[n % keys])).await;
            row(&name, 0.75, ours, async || per_second(&run).await).await;
        }
    }

    println!("\n| 256 tasks, one key | Per second | One by one | Ratio | Target |");
    println!("|---|---|---|---|---|");
    for (name, kind, rate) in [
        ("sliding", b'S', high),
        ("fixed", b'F', high.fixed_window()),
        ("smooth", b'G', high.smooth(HIGH)),
    ] {
        let mut command = loaded(&connection, old::SCRIPT, name).await;
        command.arg(old::request(kind, HIGH, 1_000_000, 1));
        let (limiter, command, connection) =
            (limiter(name, rate), Arc::new(command), connection.clone());
        let together = move || {
            let limiter = limiter.clone();
            async move { decide(&limiter).await }
        };
        let alone = move || {
            let (command, mut connection) = (command.clone(), connection.clone());
            async move { assert!(command.query_async::<i64>(&mut connection).await.unwrap() < 0) }
        };
        let ours = async || per_second_in_tasks(together.clone()).await;
        row(name, 2.0, ours, async || per_second_in_tasks(alone.clone()).await).await;
    }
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
