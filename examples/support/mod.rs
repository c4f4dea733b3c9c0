//! Websocket servers on free loopback ports, for the examples to connect to.
#![allow(dead_code, reason = "each example uses its own part")]

use futures::{SinkExt, Stream, TryStreamExt};
use std::error::Error;
use std::future::ready;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, sleep_until};
use tokio_tungstenite::tungstenite::{self, Message};
use tokio_tungstenite::{WebSocketStream, accept_async, client_async};

pub type Failure = Box<dyn Error + Send + Sync>;
pub type Socket = WebSocketStream<TcpStream>;

/// The client's and the server's end of a new connection.
pub async fn pair() -> Result<(Socket, Socket), Failure> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    let (client, (server, _)) = tokio::try_join!(TcpStream::connect(address), listener.accept())?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let ((client, _), server) =
        tokio::try_join!(client_async(format!("ws://{address}"), client), accept_async(server))?;
    Ok((client, server))
}

/// Starts a server that sends each frame at its time in milliseconds and closes at `end`.
/// Returns its one client.
pub async fn connect_frames(script: Vec<(u64, Message)>, end: u64) -> Result<Socket, Failure> {
    let (client, server) = pair().await?;
    tokio::spawn(async move {
        if let Err(error) = serve(server, script, end).await {
            eprintln!("the server failed: {error}");
        }
    });
    Ok(client)
}

/// The same for texts alone.
pub async fn connect(
    script: Vec<(u64, String)>,
    end: u64,
) -> Result<impl Stream<Item = Result<String, tungstenite::Error>>, Failure> {
    let frames = script.into_iter().map(|(at, text)| (at, Message::text(text))).collect();
    Ok(connect_frames(frames, end).await?.try_filter_map(|message| {
        ready(Ok(if let Message::Text(text) = message { Some(text.to_string()) } else { None }))
    }))
}

async fn serve(mut socket: Socket, script: Vec<(u64, Message)>, end: u64) -> Result<(), Failure> {
    let start = Instant::now();
    for (at, frame) in script {
        sleep_until(start + Duration::from_millis(at)).await;
        socket.send(frame).await?;
    }
    sleep_until(start + Duration::from_millis(end)).await;
    socket.close(None).await?;
    // Leaving a Pong unread would reset the connection.
    while socket.try_next().await?.is_some() {}
    Ok(())
}
