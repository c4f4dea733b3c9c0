//! A websocket feed on a free loopback port, for the examples to connect to.

use futures::{SinkExt, Stream, TryStreamExt};
use std::error::Error;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, sleep_until};
use tokio_tungstenite::tungstenite::{self, Message};

pub type Failure = Box<dyn Error + Send + Sync>;

/// Starts a server that sends each text at its time in milliseconds and closes at `end`.
/// Returns the texts as its one client receives them.
pub async fn connect(
    script: Vec<(u64, String)>,
    end: u64,
) -> Result<impl Stream<Item = Result<String, tungstenite::Error>>, Failure> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    tokio::spawn(async move {
        if let Err(error) = serve(listener, script, end).await {
            eprintln!("the server failed: {error}");
        }
    });
    let tcp = TcpStream::connect(address).await?;
    let (socket, _) = tokio_tungstenite::client_async(format!("ws://{address}"), tcp).await?;
    Ok(socket.try_filter_map(|message| {
        std::future::ready(Ok(if let Message::Text(text) = message {
            Some(text.to_string())
        } else {
            None
        }))
    }))
}

async fn serve(listener: TcpListener, script: Vec<(u64, String)>, end: u64) -> Result<(), Failure> {
    let (tcp, _) = listener.accept().await?;
    tcp.set_nodelay(true)?;
    let mut socket = tokio_tungstenite::accept_async(tcp).await?;
    let start = Instant::now();
    for (at, text) in script {
        sleep_until(start + Duration::from_millis(at)).await;
        socket.send(Message::text(text)).await?;
    }
    sleep_until(start + Duration::from_millis(end)).await;
    Ok(socket.close(None).await?)
}
