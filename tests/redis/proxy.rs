//! A TCP proxy on loopback that can close, stall and delay connections to a server.

use crate::server::Server;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

#[derive(Default)]
pub struct Rules {
    /// The port that new connections go to.
    pub target: u16,
    pub connections: usize,
    /// So many of the first connections stay open and pass nothing.
    pub silent: usize,
    /// Closes the connection in place of the next reply to a script.
    pub cuts_a_reply: bool,
    /// For replies to scripts.
    pub delay: Duration,
}

pub struct Proxy(u16, Arc<Mutex<Rules>>);

impl Proxy {
    /// It ends with the test's runtime.
    pub async fn to(server: &Server) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let rules = Arc::new(Mutex::new(Rules { target: server.port, ..Rules::default() }));
        let proxy = Self(listener.local_addr().unwrap().port(), rules.clone());
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(relay(client, rules.clone()));
            }
        });
        proxy
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.0)
    }

    pub fn rules(&self) -> MutexGuard<'_, Rules> {
        self.1.lock().unwrap()
    }
}

async fn relay(mut client: TcpStream, rules: Arc<Mutex<Rules>>) -> std::io::Result<()> {
    let rules = || rules.lock().unwrap();
    let (number, target) = {
        let mut rules = rules();
        rules.connections += 1;
        (rules.connections, rules.target)
    };
    let mut server = TcpStream::connect(("127.0.0.1", target)).await?;
    let (mut up, mut down) = ([0; 4096], [0; 4096]);
    loop {
        let (length, is_reply) = tokio::select! {
            length = client.read(&mut up) => (length?, false),
            length = server.read(&mut down) => (length?, true),
        };
        if length == 0 {
            return Ok(());
        } else if number <= rules().silent {
            continue;
        } else if !is_reply {
            server.write_all(&up[..length]).await?;
            continue;
        }
        // Only a script answers with an integer.
        if down[..length].split(|byte| *byte == b'\n').any(|line| line.starts_with(b":")) {
            if std::mem::take(&mut rules().cuts_a_reply) {
                return Ok(());
            }
            let delay = rules().delay;
            tokio::time::sleep(delay).await;
        }
        client.write_all(&down[..length]).await?;
    }
}
