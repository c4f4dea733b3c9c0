// A `redis-server` of our own on a free loopback port, for tests, doc examples and benchmarks.

use redis::aio::{ConnectionManager, ConnectionManagerConfig};
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

pub struct Server {
    pub port: u16,
    /// For a cluster's nodes to talk on.
    pub bus_port: u16,
    options: Vec<String>,
    directory: PathBuf,
    process: Option<Child>,
}

/// Below the range that outgoing connections use, so that nothing takes it during a restart.
fn free_port() -> u16 {
    use std::hash::{BuildHasher, RandomState};
    let random =
        std::iter::repeat_with(|| 15_000 + (RandomState::new().hash_one(()) % 15_000) as u16);
    random
        .take(1000)
        .find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .expect("no free port")
}

#[allow(dead_code, reason = "each user needs its own part")]
impl Server {
    pub fn start() -> Self {
        Self::start_with(&[])
    }

    pub fn start_with(options: &[&str]) -> Self {
        Self::start_from(None, options)
    }

    /// It watches `primary` under the name `main`.
    pub fn sentinel(primary: &Self) -> Self {
        let config = format!(
            "sentinel monitor main 127.0.0.1 {} 1\nsentinel down-after-milliseconds main 1000\n\
             sentinel failover-timeout main 5000\n",
            primary.port
        );
        Self::start_from(Some(&config), &["sentinel.conf", "--sentinel"])
    }

    fn start_from(sentinel_config: Option<&str>, options: &[&str]) -> Self {
        let port = free_port();
        let directory =
            std::env::temp_dir().join(format!("streampace-redis-{}-{port}", std::process::id()));
        std::fs::create_dir_all(&directory).unwrap();
        if let Some(config) = sentinel_config {
            std::fs::write(directory.join("sentinel.conf"), config).unwrap();
        }
        let options = options.iter().map(|option| option.to_string()).collect();
        let mut server = Self { port, bus_port: free_port(), options, directory, process: None };
        server.restart();
        server
    }

    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = (process.kill(), process.wait());
        }
    }

    pub fn restart(&mut self) {
        self.kill();
        let log = self.directory.join("log");
        let process = Command::new("redis-server")
            .args(&self.options)
            .args(["--bind", "127.0.0.1", "--save", "", "--port", &self.port.to_string()])
            .args(["--cluster-port", &self.bus_port.to_string()])
            .current_dir(&self.directory)
            .stdout(Stdio::from(std::fs::File::create(&log).unwrap()))
            .spawn()
            .expect("these tests need `redis-server` 7 or later; install it, on Debian with `apt-get install redis-server`");
        let (process, start) = (self.process.insert(process), Instant::now());
        // Its own word that it listens, so that we never talk to a stranger on that port.
        loop {
            let said = std::fs::read_to_string(&log).unwrap();
            if said.contains("Ready to accept connections") || said.contains("+monitor master") {
                return;
            }
            assert!(
                process.try_wait().unwrap().is_none() && start.elapsed().as_secs() < 60,
                "redis-server did not start:\n{said}"
            );
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    pub fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }

    pub async fn connect(&self) -> ConnectionManager {
        connect(&self.url()).await
    }
}

/// It reconnects quickly, and leaves timeouts to the limiter.
pub async fn connect(url: &str) -> ConnectionManager {
    let config = ConnectionManagerConfig::new()
        .set_response_timeout(None)
        .set_connection_timeout(None)
        .set_number_of_retries(0);
    ConnectionManager::new_with_config(redis::Client::open(url).unwrap(), config).await.unwrap()
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        let _ = std::fs::remove_dir_all(&self.directory);
    }
}
