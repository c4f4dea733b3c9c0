//! Rate-limits an endless stream on Redis, and prints when each item was admitted, in
//! microseconds of Unix time. Copies that run at the same time share the limit.

use futures::{StreamExt, stream};
use std::error::Error;
use std::io::Write;
use std::process::ExitCode;
use std::time::{Duration, SystemTime};
use streampace::redis::{Outage, RedisLimiter};
use streampace::{Rate, prelude::*};

const USAGE: &str = "usage: fleet <redis-url> <limit> <window-ms> <seconds>";

fn number(name: &str, text: &str) -> Result<u64, String> {
    text.parse().map_err(|_| format!("<{name}> must be a whole number, but is {text:?}\n{USAGE}"))
}

async fn run() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [url, limit, window, seconds] = &arguments[..] else { return Err(USAGE.into()) };
    let rate = Rate::try_new(
        number("limit", limit)?,
        Duration::from_millis(number("window-ms", window)?),
    )?;
    let duration = Duration::from_secs(number("seconds", seconds)?);

    let limiter = RedisLimiter::from_url(url, "fleet", rate)?
        .outage(Outage::Wait)
        .on_outage(|error| eprintln!("{error}"));

    let admitted =
        stream::repeat(()).rate_limit_redis(limiter).take_until(tokio::time::sleep(duration));
    let mut admitted = std::pin::pin!(admitted);
    while let Some(item) = admitted.next().await {
        item?;
        let micros = SystemTime::UNIX_EPOCH.elapsed()?.as_micros();
        writeln!(std::io::stdout(), "{micros}")?;
    }
    Ok(())
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    run()
        .await
        .inspect_err(|error| eprintln!("{error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
