//! One bursty websocket feed through each of the four adapters, drawn as timelines.

mod support;

use futures::{Stream, TryStreamExt};
use std::time::{Duration, Instant};
use streampace::{Rate, prelude::*};
use support::Failure;

/// When the server sends `a`, `b`, `c`…, in milliseconds.
const FEED: [u64; 12] = [0, 80, 160, 240, 320, 480, 560, 1400, 2000, 2080, 2160, 2240];
const END: u64 = 2800;
const MS_PER_COLUMN: u64 = 40;

#[tokio::main]
async fn main() -> Result<(), Failure> {
    let ms = Duration::from_millis;
    let feed = || {
        support::connect(FEED.into_iter().zip('a'..).map(|(at, c)| (at, c.into())).collect(), END)
    };

    let rows = tokio::try_join!(
        async { timeline(feed().await?).await },
        async { timeline(feed().await?.try_throttle(ms(400))).await },
        async { timeline(feed().await?.try_debounce(ms(400))).await },
        async { timeline(feed().await?.rate_limit(Rate::new(2, ms(400)))).await },
        async {
            timeline(
                feed().await?.try_batch(4, ms(400)).map_ok(|batch| format!("[{}]", batch.concat())),
            )
            .await
        },
    )?;

    let axis: String = (0..END).step_by(400).map(|at| format!("{at:<10}")).collect();
    println!("{:<22}{}", "ms", axis.trim_end());
    println!("{:<22}{}\n", "websocket", rows.0);
    println!("{:<22}{}", "throttle 400", rows.1);
    println!("{:<22}{}", "debounce 400", rows.2);
    println!("{:<22}{}", "rate_limit 2 per 400", rows.3);
    println!("{:<22}{}\n", "batch 4 or 400", rows.4);
    println!("throttle    the first at once, then the newest every 400 ms");
    println!("debounce    the last of each burst, after 400 ms of quiet");
    println!("rate_limit  all of them, never more than 2 in any 400 ms");
    println!("batch       all of them, in groups of 4 or 400 ms after the first");
    Ok(())
}

/// Writes each item in the column for the time at which it came out.
async fn timeline<E: Into<Failure>>(
    items: impl Stream<Item = Result<String, E>>,
) -> Result<String, Failure> {
    let start = Instant::now();
    let draw = items.map_err(Into::into).try_fold(String::new(), async |line, text| {
        let column = (start.elapsed().as_millis() as u64 + MS_PER_COLUMN / 2) / MS_PER_COLUMN;
        Ok(format!("{line:·<width$}{text}", width = column as usize))
    });
    Ok(format!("{:·<width$}", draw.await?, width = (END / MS_PER_COLUMN) as usize))
}
