//! One bursty websocket feed through each of the four adapters, drawn as timelines. Then a
//! feed with Ping and Close frames, and paced sending to a server that checks the pace.

mod support;

use futures::{SinkExt, Stream, TryStreamExt};
use std::future::ready;
use std::time::{Duration, Instant};
use streampace::{Rate, prelude::*};
use support::{Failure, Socket};
use tokio_tungstenite::tungstenite::{Error, Message};

/// When the server sends `a`, `b`, `c`…, in milliseconds.
const FEED: [u64; 12] = [0, 80, 160, 240, 320, 480, 560, 1400, 2000, 2080, 2160, 2240];
const END: u64 = 2800;
const MS_PER_COLUMN: u64 = 40;

#[tokio::main]
async fn main() -> Result<(), Failure> {
    let axis: String = (0..END).step_by(400).map(|at| format!("{at:<10}")).collect();
    println!("{:<22}{}", "ms", axis.trim_end());
    adapters().await?;
    control_frames().await?;
    sending().await
}

async fn adapters() -> Result<(), Failure> {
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

/// To a plain throttle a Ping or a Close is one more item, and replaces the text that is held.
async fn control_frames() -> Result<(), Failure> {
    let period = Duration::from_millis(800);
    let feed = || {
        let texts = [(0, "a"), (200, "b"), (2000, "c"), (2200, "d")];
        let mut frames = Vec::from(texts.map(|(at, text)| (at, Message::text(text))));
        frames.insert(2, (400, Message::Ping("".into())));
        support::connect_frames(frames, 2400)
    };
    let (all, plain, careful) = tokio::try_join!(
        async { timeline(feed().await?.map_ok(symbol)).await },
        async { timeline(feed().await?.try_throttle(period).map_ok(symbol)).await },
        async {
            let frames = (feed().await?.try_throttle(period))
                .bypass(|frame: &Result<Message, Error>| matches!(frame, Ok(Message::Ping(_))))
                .flush_on(|frame: &Result<Message, Error>| {
                    matches!(frame, Ok(Message::Close(_)) | Err(_))
                });
            timeline(frames.map_ok(symbol)).await
        },
    )?;
    println!("\n{:<22}{all}", "with Ping ? Close #");
    println!("{:<22}{plain}", "throttle 800");
    println!("{:<22}{careful}", "+ bypass, flush_on");
    Ok(())
}

fn symbol(frame: Message) -> String {
    match frame {
        Message::Ping(_) => "?".into(),
        Message::Close(_) => "#".into(),
        frame => frame.to_string(),
    }
}

/// Sends ten orders as fast as it can, without and with a limit.
async fn sending() -> Result<(), Failure> {
    let orders = || ('a'..='j').map(|order| Message::text(order.to_string()));

    let (mut client, server) = support::pair().await?;
    for order in orders() {
        client.send(order).await?;
    }
    client.close(None).await?;
    println!("\n{:<22}{}", "send", exchange(server).await);

    let (client, server) = support::pair().await?;
    // A little under the server's limit, because the network can bring messages closer together.
    let mut client = client.rate_limit_sends(Rate::new(2, Duration::from_millis(520)));
    let send = async {
        for order in orders() {
            client.send(order).await?;
        }
        client.close().await
    };
    let (sent, received) = tokio::join!(send, exchange(server));
    println!("{:<22}{received}", "rate_limit_sends");
    Ok(sent?)
}

/// A server that hangs up on a client that sends more than 2 messages in 400 ms.
async fn exchange(socket: Socket) -> String {
    let mut arrivals = Vec::new();
    let orders = socket.map_err(Failure::from).and_then(|frame| {
        arrivals.extend(frame.is_text().then(Instant::now));
        ready(match arrivals[..] {
            [.., first, _, third] if third - first < Duration::from_millis(400) => {
                Err(format!("the server hung up at `{frame}`: over 2 in 400 ms").into())
            }
            _ => Ok(symbol(frame)),
        })
    });
    timeline::<Failure>(orders).await.unwrap_or_else(|reason| reason.to_string())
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
