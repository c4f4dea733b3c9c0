//! A client of an API that limits both requests and tokens, and whose calls have a cost that is
//! known only from the answer. The API is a loopback server that counts violations.

use std::error::Error;
use std::net::SocketAddr;
use std::time::{Duration, Instant};
use streampace::{Rate, RateLimiter};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

type Failure = Box<dyn Error + Send + Sync>;

const REQUESTS: u64 = 10;
const TOKENS: u64 = 1000;
const WINDOW: Duration = Duration::from_millis(500);
/// The server counts arrivals, and requests take uneven time to arrive.
const JITTER: Duration = Duration::from_millis(100);
/// The most tokens that one call may use.
const MAX_TOKENS: u64 = 250;
const TASKS: u64 = 5;
const CALLS_EACH: u64 = 8;

#[tokio::main]
async fn main() -> Result<(), Failure> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let api = listener.local_addr()?;
    let server = tokio::spawn(serve(listener));

    let quota = RateLimiter::all([
        Rate::new(REQUESTS, WINDOW + JITTER).unweighted(),
        Rate::new(TOKENS, WINDOW + JITTER),
    ]);
    let start = Instant::now();
    let tasks: Vec<_> = (0..TASKS).map(|_| tokio::spawn(work(api, quota.clone()))).collect();
    let mut tokens = 0;
    for task in tasks {
        tokens += task.await??;
    }

    let (stats, violations) = (quota.stats(), server.await??);
    println!("{} requests, {} of them delayed", stats.granted(), stats.delayed());
    println!("{tokens} tokens in {:.1?}", start.elapsed());
    println!("violations at the server: {violations}");
    if violations > 0 { Err("the quota was exceeded".into()) } else { Ok(()) }
}

/// Returns how many tokens its calls used.
async fn work(api: SocketAddr, quota: RateLimiter) -> Result<u64, Failure> {
    let mut tokens = 0;
    for _ in 0..CALLS_EACH {
        tokens += call(api, &quota).await?;
    }
    Ok(tokens)
}

async fn call(api: SocketAddr, quota: &RateLimiter) -> Result<u64, Failure> {
    loop {
        // If the request fails the permit is dropped and stays charged: the server may have run it.
        let permit = quota.reserve(MAX_TOKENS).await?;
        match request(api).await? {
            Reply::Done { tokens } => {
                permit.settle(tokens);
                return Ok(tokens);
            }
            Reply::TooManyRequests { retry_after } => {
                println!("429: every task pauses for {retry_after:?}");
                // Pause first, or the refund would let a waiting task through.
                quota.pause_for(retry_after);
                // It used no tokens, but still counts as a request.
                permit.settle(0);
            }
        }
    }
}

enum Reply {
    Done { tokens: u64 },
    TooManyRequests { retry_after: Duration },
}

async fn request(api: SocketAddr) -> Result<Reply, Failure> {
    let mut server = TcpStream::connect(api).await?;
    Ok(match (server.read_u16().await?, server.read_u64().await?) {
        (429, wait) => Reply::TooManyRequests { retry_after: Duration::from_millis(wait) },
        (_, tokens) => Reply::Done { tokens },
    })
}

/// Answers until every call is done, and returns how many requests were over a limit.
async fn serve(listener: TcpListener) -> Result<u64, Failure> {
    let mut recent = Vec::<(Instant, u64)>::new();
    let (mut seen, mut done, mut violations) = (0, 0, 0);
    while done < TASKS * CALLS_EACH {
        let (mut client, _) = listener.accept().await?;
        seen += 1;
        let tokens = 1 + seen * 37 % MAX_TOKENS;
        recent.retain(|(arrival, _)| arrival.elapsed() < WINDOW);
        let spent: u64 = recent.iter().map(|(_, tokens)| tokens).sum();
        let is_over = recent.len() as u64 >= REQUESTS || spent + tokens > TOKENS;
        violations += u64::from(is_over);

        // A busy service also refuses clients that keep to their quota.
        let is_refused = is_over || seen == 15;
        recent.push((Instant::now(), if is_refused { 0 } else { tokens }));
        done += u64::from(!is_refused);
        let (status, value) = if is_refused { (429, 800) } else { (200, tokens) };
        client.write_u16(status).await?;
        client.write_u64(value).await?;
    }
    Ok(violations)
}
