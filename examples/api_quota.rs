//! Several tasks share one quota at a loopback server that enforces it and counts violations.

use std::collections::VecDeque;
use std::error::Error;
use std::net::SocketAddr;
use std::time::{Duration, Instant};
use streampace::{Rate, RateLimiter};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

type Failure = Box<dyn Error + Send + Sync>;

const LIMIT: usize = 10;
const WINDOW: Duration = Duration::from_millis(500);
/// The server counts arrivals, and requests take uneven time to arrive.
const JITTER: Duration = Duration::from_millis(100);
const TASKS: usize = 5;
const CALLS_EACH: usize = 10;

/// Answers 200 or 429 to each connection, and returns how many were over the limit.
async fn server(listener: TcpListener) -> Result<usize, Failure> {
    let (mut recent, mut violations) = (VecDeque::<Instant>::new(), 0);
    for _ in 0..TASKS * CALLS_EACH {
        let (mut client, _) = listener.accept().await?;
        recent.retain(|arrival| arrival.elapsed() < WINDOW);
        let is_over = recent.len() >= LIMIT;
        recent.push_back(Instant::now());
        violations += usize::from(is_over);
        client.write_u16(if is_over { 429 } else { 200 }).await?;
    }
    Ok(violations)
}

async fn worker(
    id: usize,
    api: SocketAddr,
    quota: RateLimiter,
    start: Instant,
) -> Result<(), Failure> {
    for _ in 0..CALLS_EACH {
        quota.acquire(1).await?;
        if TcpStream::connect(api).await?.read_u16().await? == 429 {
            quota.pause_for(WINDOW);
        }
    }
    println!("task {id} finished its {CALLS_EACH} calls after {:.1?}", start.elapsed());
    Ok(())
}

#[tokio::main]
async fn main() -> Result<(), Failure> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let api = listener.local_addr()?;
    let server = tokio::spawn(server(listener));

    let quota = RateLimiter::new(Rate::new(LIMIT as u64, WINDOW + JITTER));
    let start = Instant::now();
    let workers: Vec<_> =
        (0..TASKS).map(|id| tokio::spawn(worker(id, api, quota.clone(), start))).collect();
    for worker in workers {
        worker.await??;
    }

    let (stats, violations) = (quota.stats(), server.await??);
    println!("{} calls, {} of them delayed", stats.granted(), stats.delayed());
    println!("violations of {LIMIT} per {WINDOW:?} at the server: {violations}");
    if violations > 0 { Err("the quota was exceeded".into()) } else { Ok(()) }
}
