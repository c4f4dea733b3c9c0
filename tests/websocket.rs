//! Both directions of a real websocket on the loopback interface.
//!
//! The clock is real, so these assert order, counts, and that nothing is early.

#[path = "../examples/support/mod.rs"]
mod support;

use futures::{SinkExt, Stream, StreamExt, TryStreamExt, stream};
use std::time::{Duration, Instant};
use streampace::{Rate, RateLimiter, prelude::*, sink::SendError};
use support::{Socket, connect_frames, pair};
use tokio_tungstenite::tungstenite::{Error, Message};

type Frame = Result<Message, Error>;

/// No test outlasts it, so whatever is held comes out for another reason.
const HOUR: Duration = Duration::from_secs(3600);
const WINDOW: Duration = Duration::from_millis(40);

fn is_ping(frame: &Frame) -> bool {
    matches!(frame, Ok(Message::Ping(_)))
}

fn is_last(frame: &Frame) -> bool {
    matches!(frame, Ok(Message::Close(_)) | Err(_))
}

fn name(frame: &Message) -> String {
    match frame {
        Message::Ping(_) => "Ping".into(),
        Message::Pong(_) => "Pong".into(),
        Message::Close(_) => "Close".into(),
        frame => frame.to_string(),
    }
}

async fn in_time<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(60), future).await.expect("it hangs")
}

async fn names(frames: impl Stream<Item = Frame>) -> String {
    let names = frames.map_ok(|frame| name(&frame)).try_collect::<Vec<_>>();
    in_time(names).await.unwrap().join(" ")
}

/// `a b Ping c`, and then Close.
async fn feed() -> Socket {
    let frames = ["a".into(), "b".into(), Message::Ping("there?".into()), "c".into()];
    connect_frames(frames.map(|frame| (0, frame)).into(), 0).await.unwrap()
}

#[tokio::test]
async fn a_throttle_loses_neither_control_frames_nor_the_last_text() {
    let frames = feed().await.try_throttle(HOUR).bypass(is_ping).flush_on(is_last);
    assert_eq!(names(frames).await, "a Ping c Close");
}

#[tokio::test]
async fn a_merging_debounce_loses_nothing() {
    let join = |held: &mut Message, new: Message| *held = format!("{held}{new}").into();
    let frames = feed().await.try_debounce(HOUR).bypass(is_ping).flush_on(is_last).merge(join);
    assert_eq!(names(frames).await, "Ping abc Close");
}

#[tokio::test]
async fn a_ping_closes_a_batch() {
    let batches = feed().await.try_batch(100, HOUR).flush_on(is_ping);
    let batches = batches.map_ok(|batch| batch.iter().map(name).collect::<Vec<_>>().join(" "));
    assert_eq!(in_time(batches.try_collect::<Vec<_>>()).await.unwrap(), ["a b Ping", "c Close"]);
}

#[tokio::test]
async fn a_broken_connection_does_not_overtake_the_held_text() {
    let (client, mut server) = pair().await.unwrap();
    server.send("a".into()).await.unwrap();
    drop(server);
    let frames = client.try_debounce(HOUR).flush_on(is_last).take(2).collect::<Vec<_>>();
    let frames = in_time(frames).await;
    assert!(matches!(&frames[..], [Ok(a), Err(_)] if name(a) == "a"), "{frames:?}");
}

/// Reads to the end, and checks each text against `per_window` since `start`. The network can
/// bring two messages closer together, but it cannot make one early.
async fn check_pace(server: Socket, start: Instant, per_window: u32) -> String {
    let mut texts = 0;
    let checked = server.inspect_ok(|frame| {
        if frame.is_text() {
            assert!(start.elapsed() >= WINDOW * (texts / per_window), "{frame} came early");
            texts += 1;
        }
    });
    names(checked).await
}

#[tokio::test]
async fn the_server_gets_every_message_and_none_early() {
    let (client, server) = pair().await.unwrap();
    let start = Instant::now();
    let orders = stream::iter(0..9).map(|n| Ok(Message::text(n.to_string())));
    let (sent, received) = tokio::join!(
        in_time(orders.forward(client.rate_limit_sends(Rate::new(2, WINDOW)))),
        check_pace(server, start, 2),
    );
    sent.unwrap();
    assert_eq!(received, "0 1 2 3 4 5 6 7 8 Close");
}

#[tokio::test]
async fn a_paced_message_does_not_wait_in_the_sockets_buffer() {
    let (client, mut server) = pair().await.unwrap();
    let mut client = client.rate_limit_sends(Rate::new(1, WINDOW));
    for text in ["a", "b", "c"] {
        in_time(client.feed(text.into())).await.unwrap();
    }
    // Nothing was flushed, and only `c` can still be held.
    assert_eq!(names(server.by_ref().take(2)).await, "a b");
    in_time(client.close()).await.unwrap();
    assert_eq!(names(server).await, "c Close");
}

#[tokio::test]
async fn a_free_ping_passes_a_spent_limit_and_its_pong_is_read() {
    let (client, server) = pair().await.unwrap();
    let cost = |frame: &Message| u64::from(frame.is_text());
    let mut client = client.rate_limit_sends(Rate::new(1, HOUR)).weighted(cost);
    let talk = async {
        client.send("a".into()).await.unwrap();
        client.send(Message::Ping("there?".into())).await.unwrap();
        assert_eq!(client.next().await.unwrap().unwrap(), Message::Pong("there?".into()));
        client.close().await.unwrap();
    };
    assert_eq!(tokio::join!(in_time(talk), names(server)).1, "a Ping Close");
}

#[tokio::test]
async fn a_closed_limiter_is_an_error() {
    let (client, _server) = pair().await.unwrap();
    let limiter = RateLimiter::new(Rate::new(1, HOUR));
    let mut client = client.rate_limit_sends(limiter.clone());
    client.send("a".into()).await.unwrap();
    let (sent, _) =
        tokio::join!(biased; in_time(client.send("b".into())), async { limiter.close() });
    assert!(matches!(sent, Err(SendError::Closed)), "{sent:?}");
}
