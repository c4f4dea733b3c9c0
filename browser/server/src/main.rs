//! Serves the example page and its feed on 127.0.0.1: `server <wasm-bindgen's output> [port]`.

use std::error::Error;
use std::io::{BufRead, BufReader, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fs, thread};
use tungstenite::handshake::derive_accept_key;
use tungstenite::protocol::{Role, WebSocket};

type Outcome = Result<(), Box<dyn Error>>;

fn main() -> Outcome {
    let mut arguments = env::args().skip(1);
    let built = PathBuf::from(arguments.next().ok_or("usage: server <directory> [port]")?);
    let port = arguments.next().map_or(Ok(0), |port| port.parse())?;
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
    println!("http://{}/", listener.local_addr()?);
    loop {
        let (connection, built) = (listener.accept()?.0, built.clone());
        thread::spawn(move || serve(connection, &built).unwrap_or_else(|why| eprintln!("{why}")));
    }
}

fn serve(mut connection: TcpStream, built: &Path) -> Outcome {
    let lines = BufReader::new(&connection).lines().map_while(Result::ok);
    let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let (status, kind, body) = match head.first().and_then(|line| line.split(' ').nth(1)) {
        // Browsers open spare connections, and close them unused.
        None => return Ok(()),
        Some("/feed") => return feed(connection, &head),
        Some("/") => ("200 OK", "text/html", include_bytes!("../../index.html").to_vec()),
        Some("/page.js") => ("200 OK", "text/javascript", fs::read(built.join("page.js"))?),
        Some("/page_bg.wasm") => {
            ("200 OK", "application/wasm", fs::read(built.join("page_bg.wasm"))?)
        }
        Some(_) => ("404 Not Found", "text/plain", Vec::new()),
    };
    write!(connection, "HTTP/1.1 {status}\r\nContent-Type: {kind}\r\n")?;
    write!(connection, "Content-Length: {}\r\nConnection: close\r\n\r\n", body.len())?;
    Ok(connection.write_all(&body)?)
}

fn feed(mut connection: TcpStream, head: &[String]) -> Outcome {
    let (_, key) = (head.iter().filter_map(|line| line.split_once(':')))
        .find(|(name, _)| name.eq_ignore_ascii_case("Sec-WebSocket-Key"))
        .ok_or("/feed is a websocket")?;
    let accept = derive_accept_key(key.trim().as_bytes());
    write!(connection, "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\n")?;
    write!(connection, "Connection: Upgrade\r\nSec-WebSocket-Accept: {accept}\r\n\r\n")?;

    let mut socket = WebSocket::from_raw_socket(connection, Role::Server, None);
    for number in 1..=500 {
        socket.send(number.to_string().into())?;
        thread::sleep(Duration::from_millis(10));
    }
    socket.close(None)?;
    // Hanging up before the page has answered could lose the last messages.
    while socket.read().is_ok() {}
    Ok(())
}
